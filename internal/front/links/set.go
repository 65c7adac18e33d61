package links

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/scope"
	"example.org/ivy/internal/share/token"
	"example.org/ivy/internal/worker"
)

// maxLinks bounds the links of a home.
const maxLinks = 4096

var isID = regexp.MustCompile(`^[0-9a-f]{12}$`)

// Set is the links of a home. It is safe for concurrent use.
type Set struct {
	home    *home.Home
	scopes  *scope.Set
	workers *worker.Group
	broken  error // some links cannot be read

	changing sync.Mutex // held to add, move or remove; before mu

	mu   sync.Mutex // guards byID. The network asks for it under its own lock.
	byID map[token.ID]*issued
}

// Open serves the links that h has.
func Open(h *home.Home, scopes *scope.Set) *Set {
	s := &Set{home: h, scopes: scopes, workers: worker.NewGroup(context.Background()), byID: map[token.ID]*issued{}}
	entries, err := os.ReadDir(s.dir())
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		s.broken = fmt.Errorf("cannot read the links: %w", err)
	}
	for _, e := range entries {
		if !isID.MatchString(e.Name()) {
			continue
		}
		file := filepath.Join(s.dir(), e.Name())
		state, err := load(file)
		if err != nil {
			s.broken = fault.Failure.Errorf("cannot read the link %s: %w", e.Name(), err).
				WithHint("it serves nobody; remove %s, and run `ivy daemon stop`", file)
			continue
		}
		s.byID[state.Hash.ID()] = s.newIssued(state)
	}
	h.Attach(home.Attacher{List: s.attached, Move: s.move, Detach: s.detach, Keeps: s.frozen})
	h.ServeGuests(s.Busy, s.accept)
	return s
}

func (s *Set) dir() string { return filepath.Join(s.home.Dir(), "links") }

// all returns the links, the oldest first.
func (s *Set) all() []*issued {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.SortedFunc(maps.Values(s.byID), func(a, b *issued) int {
		return cmp.Or(cmp.Compare(a.created, b.created), cmp.Compare(a.id, b.id))
	})
}

// Busy reports whether some link has not lapsed.
func (s *Set) Busy() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, l := range s.byID {
		if !l.lapsed() {
			return true
		}
	}
	return false
}

// Close ends the requests in progress.
func (s *Set) Close() (err error) {
	s.workers.Stop()
	for _, l := range s.all() {
		err = errors.Join(err, l.flush())
	}
	return err
}

// List returns the links that have not lapsed, and an error if some cannot be read.
func (s *Set) List() (list []Status, err error) {
	for _, l := range s.all() {
		if !l.lapsed() {
			list = append(list, l.saved().status())
		}
	}
	return list, s.broken
}

// New issues a link to a path of v, which is frozen if v is historic.
func (s *Set) New(ctx context.Context, v *home.View, spec Spec, report home.Reporter) (token.Link, Status, error) {
	state, err := s.describe(ctx, v, spec)
	if err != nil {
		return token.Link{}, Status{}, err
	}
	link := token.Link{Secret: token.NewSecret()}
	link.Peer, link.Addrs, err = s.home.GuestAddrs(report)
	if err != nil {
		return token.Link{}, Status{}, err
	}
	state.Hash = link.Secret.Hash()
	return link, state.status(), s.add(state)
}

func (s *Set) describe(ctx context.Context, v *home.View, spec Spec) (saved, error) {
	if err := spec.check(v.Historic()); err != nil {
		return saved{}, err
	}
	files, err := v.Read(ctx)
	if err == nil && spec.Write {
		err = v.CheckWritable()
	}
	if err != nil {
		return saved{}, err
	}
	root, err := files.Follow(spec.Path)
	if err != nil {
		return saved{}, err
	}
	now := time.Now()
	state := saved{
		Name: spec.Name, View: v.Key(), Path: []byte(root.Path), Type: root.Type, Tips: files.Tips(),
		Frozen: v.Historic(), Write: spec.Write, Created: now.UnixMilli(), MaxSize: spec.MaxSize,
	}
	if spec.Expires > 0 {
		state.Expires = now.Add(spec.Expires).UnixMilli()
	}
	return state, nil
}

func (s *Set) add(state saved) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	count := 0
	for _, l := range s.all() {
		switch {
		case l.lapsed():
			if err := s.remove(l); err != nil {
				return err
			}
		case state.Name != "" && (l.name == state.Name || Name(l.id) == state.Name):
			return fault.Precondition.Errorf("there is a link named %q already", state.Name).
				WithHint("choose another name, or withdraw that one with `ivy link rm`")
		default:
			count++
		}
	}
	if count >= maxLinks {
		return fault.Usage.Errorf("past the limit of %d links", maxLinks)
	}
	if err := os.MkdirAll(s.dir(), 0o700); err != nil {
		return err
	}
	l := s.newIssued(state)
	if err := errors.Join(disk.SyncDir(s.home.Dir()), l.update(func(*saved) {})); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.byID[l.id] = l
	return nil
}

// Remove withdraws a link, given by its name, its ID or as itself. Its requests in progress end.
func (s *Set) Remove(which string) error {
	id := token.ID(strings.ToLower(strings.TrimSpace(which)))
	if token.Looks(which) {
		link, err := token.Parse(which)
		if err != nil {
			return err
		}
		id = link.Secret.Hash().ID()
		which = string(id)
	}
	s.changing.Lock()
	defer s.changing.Unlock()
	for _, l := range s.all() {
		if l.id == id || l.name != "" && l.name == Name(which) {
			return s.remove(l)
		}
	}
	return fault.Missing.Errorf("this home has no link %q", which).WithHint("`ivy link ls` lists them")
}

// remove needs s.changing. The link stops working first, in case the disk fails.
func (s *Set) remove(l *issued) error {
	if err := l.withdraw(); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.byID, l.id)
	return nil
}
