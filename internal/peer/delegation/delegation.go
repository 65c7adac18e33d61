// Package delegation lets a mount that works alone in a directory tree write there without
// waiting for other members.
//
// The holder asks every connected machine. One that grants it drops what its kernel has
// cached of that tree, and recalls the delegation before it reads or writes there. The answer
// to a recall follows all that the holder wrote. So whoever opens after a close still sees
// it, and an exclusive create still has one winner.
//
// A holder relies on a grant for a term from when it asked, and only on the connection that it
// asked on. A grantor keeps a grant until it has recalled it, so its own clock does not matter.
package delegation

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/peer/overlay"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
	"example.org/ivy/tree"
)

// The periods that docs/protocol.md explains.
const (
	// term is how long a grant counts. It is less than a lease.
	term = 3 * time.Second
	// quiet is how long after its last use here a tree is not granted.
	quiet = 5 * time.Second
	// answerWait is how long a connected machine may take to answer. It is more than a term.
	answerWait = 5 * time.Second
	// shunning is how long a member who left a recall unanswered gets no grant.
	shunning = time.Minute
)

// Mounts are the home's mounts, whose kernel answers programs without asking.
type Mounts interface {
	// OpenFiles returns the files of a view that programs have open.
	OpenFiles(view objects.ID) []tree.Ino
	// Uncache has the kernel ask again about all that is in the directories for which inside
	// is true. It reports false if a mount of the view cannot recall a delegation.
	Uncache(view objects.ID, inside func(dir tree.Ino) bool) bool
	// Announce makes a record of each new file that has none yet.
	Announce(context.Context)
	// Show returns once the mounts show all the records that the home has.
	Show()
}

type noMounts struct{}

func (noMounts) OpenFiles(objects.ID) []tree.Ino              { return nil }
func (noMounts) Uncache(objects.ID, func(tree.Ino) bool) bool { return true }
func (noMounts) Announce(context.Context)                     {}
func (noMounts) Show()                                        {}

// Service is one machine's part in the protocol. It is safe for concurrent use.
type Service struct {
	net      *ivysync.Node
	sessions overlay.Sessions
	work     *worker.Group

	mu      sync.Mutex // guards the fields below
	mounted Mounts
	views   map[*refs.Lineage]*View
}

// Open returns a service that answers calls on net, and does its background work in work.
func Open(net *ivysync.Node, work *worker.Group) *Service {
	s := &Service{net: net, sessions: net.Sessions(), work: work, mounted: noMounts{}, views: map[*refs.Lineage]*View{}}
	net.Handle(callAsk, s.onAsk)
	net.Handle(callRecall, s.onRecall)
	return s
}

// Serve has m take part. Call it before anything is mounted.
func (s *Service) Serve(m Mounts) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.mounted = m
}

func (s *Service) mounts() Mounts {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.mounted
}

func (s *Service) all() []*View {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Values(s.views))
}

// Collect is [View.Collect] for every view.
func (s *Service) Collect(ctx context.Context) {
	for _, v := range s.all() {
		v.Collect(ctx)
	}
}

// Settle is for a machine that is about to hang up. It waits a moment until it has what was
// written under its grants, and its peers have what it wrote under theirs.
func (s *Service) Settle(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, answerWait)
	defer cancel()
	var all sync.WaitGroup
	for _, v := range s.all() {
		all.Go(func() { v.Return(ctx) })
		all.Go(func() { v.Collect(ctx) })
	}
	all.Wait()
}

// View is the delegations that this machine holds and has granted in one view.
type View struct {
	service *Service
	lineage *refs.Lineage

	mu   sync.Mutex // guards the fields below, and each grant and delegation
	tree *tree.Tree // nil while the home does not fold the view, and so does not use it
	grantor
	holder
}

func (s *Service) view(l *refs.Lineage) *View {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.views[l] == nil {
		s.views[l] = &View{service: s, lineage: l, grantor: newGrantor(), holder: newHolder()}
	}
	return s.views[l]
}

// Follow returns the delegations of the view that t folds, until ctx ends.
func (s *Service) Follow(ctx context.Context, t *tree.Tree) *View {
	v := s.view(t.Lineage())
	context.AfterFunc(ctx, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.views, v.lineage)
	})
	v.mu.Lock()
	defer v.mu.Unlock()
	v.tree = t
	return v
}

// state returns the present, or nil if the home does not fold the view.
func (v *View) state(ctx context.Context) (*tree.State, error) {
	v.mu.Lock()
	t := v.tree
	v.mu.Unlock()
	if t == nil {
		return nil, nil
	}
	return t.State(ctx)
}

func (v *View) tips() refs.Vector {
	_, heads := v.lineage.Heads()
	return refs.TipsOf(heads)
}

func (v *View) connected() []overlay.Session { return v.service.sessions.Connected(v.lineage) }
