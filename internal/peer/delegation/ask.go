package delegation

import (
	"context"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/peer/overlay"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

const (
	// run is how many changes in a row call for a delegation. Saving one file takes fewer, and
	// would only make its next reader wait instead.
	run = 3
	// refusalPause is how long a directory is not asked for again.
	refusalPause = 2 * time.Second
)

// asking is what a machine knows of when to ask.
type asking struct {
	waited     int // changes in a row that had to wait
	lastWaited time.Time
	underWay   bool
	refused    map[tree.Ino]time.Time // since when
	// outdated is the last peer that turned out not to know of delegations.
	outdated overlay.Session
}

func newAsking() asking { return asking{refused: map[tree.Ino]time.Time{}} }

// Want is told of a change of a mount's that has to wait for peers. After a few, it asks them in
// the background for a delegation of that place.
func (v *View) Want(s *tree.State, f *Footprint, peers Peers) {
	if len(peers.sessions) == 0 || len(f.main()) == 0 || f.bytes > maxUnsent {
		return
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if time.Since(v.lastWaited) > quiet {
		v.waited = 0
	}
	v.waited++
	v.lastWaited = time.Now()
	if v.waited < run || v.underWay || slices.Contains(peers.sessions, v.outdated) {
		return
	}
	v.held = slices.DeleteFunc(v.held, func(d *delegation) bool { return d.age(peers.sessions) >= term })
	maps.DeleteFunc(v.refused, func(_ tree.Ino, since time.Time) bool { return time.Since(since) > refusalPause })
	roots := locate(s).roots(f.main()[0])
	if len(roots) == 0 || len(v.held) >= maxHeld {
		return
	}
	if _, refused := v.refused[roots[len(roots)-1]]; refused {
		return
	}
	for _, d := range v.held {
		if slices.Contains(roots, d.roots[0]) { // it has to wait for another reason
			v.startRenewal(d, peers.sessions)
			return
		}
	}
	d := &delegation{id: ID(rand.Uint64()), roots: slices.Clone(roots)}
	v.held = append(v.held, d)
	v.waited = 0
	v.underWay = v.service.work.Go(func(ctx context.Context) { v.ask(ctx, d, roots, peers.sessions) })
}

// answer is how a request to one peer went.
type answer struct {
	verdict
	err error
}

// askAll sends a request to all peers at once. It returns once the home has what those who
// grant it had.
func (v *View) askAll(ctx context.Context, peers []overlay.Session, r request) []answer {
	r.Machine = v.service.sessions.Self()
	answers := make([]answer, len(peers))
	var all sync.WaitGroup
	for i, p := range peers {
		all.Go(func() {
			a := &answers[i]
			a.verdict, a.err = call[verdict](ctx, v, p.Machine, callAsk, r)
			if a.err == nil && a.Granted {
				a.err = v.service.sessions.Await(ctx, v.lineage, p.Machine, a.Tips)
			}
		})
	}
	all.Wait()
	return answers
}

func (a answer) refused() bool { return a.err != nil || !a.Granted }

// backlog returns the count of bytes so far, and tips that cover them.
func (v *View) backlog() (sent int64, tips refs.Vector) {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.sent, v.tips()
}

func (v *View) ask(ctx context.Context, d *delegation, roots []tree.Ino, peers []overlay.Session) {
	asked := time.Now()
	sent, tips := v.backlog()
	answers := v.askAll(ctx, peers, request{ID: d.id, Roots: roots, Tips: tips})
	v.mu.Lock()
	defer v.mu.Unlock()
	v.underWay = false
	lowest := 0 // every peer has granted this root, or one above it
	for i, a := range answers {
		lowest = max(lowest, a.Root)
		if a.refused() {
			lowest = len(roots)
		}
		if a.err != nil && fault.KindOf(a.err) == fault.Missing {
			v.outdated = peers[i]
		}
	}
	granted := roots[min(lowest, len(roots)):]
	i := slices.IndexFunc(d.roots, func(root tree.Ino) bool { return slices.Contains(granted, root) })
	if i < 0 {
		v.drop(d)
		v.refused[roots[len(roots)-1]] = time.Now()
		return
	}
	d.roots = d.roots[i : i+1]
	v.noteGrants(d, peers, asked, sent)
}

// noteGrants needs v.mu.
func (v *View) noteGrants(d *delegation, peers []overlay.Session, asked time.Time, sent int64) {
	d.asked = map[overlay.Session]time.Time{}
	for _, p := range peers {
		d.asked[p] = asked
	}
	v.arrived = max(v.arrived, sent)
}

// drop needs v.mu.
func (v *View) drop(d *delegation) {
	v.held = slices.DeleteFunc(v.held, func(other *delegation) bool { return other == d })
}

// startRenewal asks peers, who have all granted d, for another term. It needs v.mu.
func (v *View) startRenewal(d *delegation, peers []overlay.Session) {
	if d.renewing {
		return
	}
	d.renewing = v.service.work.Go(func(ctx context.Context) {
		asked := time.Now()
		sent, tips := v.backlog()
		answers := v.askAll(ctx, peers, request{ID: d.id, Tips: tips})
		v.mu.Lock()
		defer v.mu.Unlock()
		d.renewing = false
		if slices.ContainsFunc(answers, answer.refused) {
			v.drop(d)
			return
		}
		v.noteGrants(d, peers, asked, sent)
	})
}
