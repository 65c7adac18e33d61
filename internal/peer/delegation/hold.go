package delegation

import (
	"context"
	"maps"
	"slices"
	"time"

	"example.org/ivy/internal/peer/overlay"
	"example.org/ivy/internal/worker"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

const (
	maxHeld = 32 // delegations of one machine in one view
	// maxUnsent bounds the content that grantors have yet to get, and so the wait of a recall.
	maxUnsent = 32 << 20
	// maxNoticed bounds the inodes of others' changes that wait to be looked at.
	maxNoticed = 1 << 14
)

// holder is a machine's side as one that asks.
type holder struct {
	held    []*delegation
	passes  map[*Pass]struct{}
	noticed []tree.Ino
	// promised covers each change that returned without a wait for other members.
	promised refs.Vector
	// These count bytes of content: written under a delegation, and known to have arrived.
	sent, arrived int64
	asking
}

func newHolder() holder { return holder{passes: map[*Pass]struct{}{}, asking: newAsking()} }

// delegation is one that this machine holds, or is asking for.
type delegation struct {
	id ID
	// roots are those that may yet be granted, and then the one that was.
	roots []tree.Ino
	// asked says when each grantor was asked for its latest grant. It is nil until all have granted.
	asked    map[overlay.Session]time.Time
	renewing bool
}

// age returns the time since the oldest of the peers' grants. It is a whole term if one is missing.
func (d *delegation) age(peers []overlay.Session) (age time.Duration) {
	for _, p := range peers {
		asked, granted := d.asked[p]
		if !granted {
			return term
		}
		age = max(age, worker.Elapsed(asked))
	}
	return age
}

// Peers are the machines that were connected at some moment.
type Peers struct{ sessions []overlay.Session }

// Peers returns the machines whose grants a change needs now.
func (v *View) Peers() Peers { return Peers{v.connected()} }

// Holding reports whether the machine may hold a delegation.
func (v *View) Holding() bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return len(v.held) > 0
}

// Notice is told of each change of state, with the tree locked. One that has a By must have
// come through [View.Admit].
func (v *View) Notice(u tree.Update) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if u.By != "" || len(v.held) == 0 {
		return
	}
	v.noticed = append(v.noticed, u.Inos...)
	for _, slot := range u.Slots {
		v.noticed = withIno(v.noticed, slot.Dir)
	}
	if u.Reset || len(v.noticed) > maxNoticed {
		v.held = nil
		v.noticed = nil
	}
}

// dropRoots ends the delegations of the roots for which lost is true. It needs v.mu.
func (v *View) dropRoots(lost func(root tree.Ino) bool) {
	v.held = slices.DeleteFunc(v.held, func(d *delegation) bool {
		d.roots = slices.DeleteFunc(d.roots, lost)
		return len(d.roots) == 0
	})
}

// Pass lets one change go without a wait. No recall is answered until it ends.
type Pass struct {
	view  *View
	under []*delegation
	done  chan struct{}
}

// Admit is told of each change that s holds and that is about to be recorded. It returns a
// pass if the peers have delegated all that the change touches, and else nil.
func (v *View) Admit(s *tree.State, f *Footprint, peers Peers) *Pass {
	v.mu.Lock()
	defer v.mu.Unlock()
	if len(v.held) == 0 {
		return nil
	}
	places := locate(s)
	// Somebody else is at work in the tree, or has moved something in that grantors may have cached.
	foreign := places.paths(v.noticed)
	v.noticed = nil
	v.dropRoots(func(root tree.Ino) bool { return f.everything || places.under(root, foreign) > 0 })
	paths := places.paths(f.all())
	// The same goes for a change of this machine's that crosses the edge of the tree.
	v.dropRoots(func(root tree.Ino) bool {
		n := places.under(root, paths)
		return n > 0 && n < len(paths)
	})
	if f.shared || len(paths) == 0 || len(peers.sessions) == 0 || v.sent-v.arrived+f.bytes > maxUnsent {
		return nil
	}
	pass := &Pass{view: v, done: make(chan struct{})}
	for _, d := range v.held {
		if d.age(peers.sessions) < term && places.under(d.roots[0], paths) > 0 {
			pass.under = append(pass.under, d)
		}
	}
	if len(pass.under) == 0 {
		return nil
	}
	v.sent += f.bytes
	v.passes[pass] = struct{}{}
	return pass
}

// AdmitName is [View.Admit] for a new name in dir that gets its record later. Call
// [View.Promise] once it has.
func (v *View) AdmitName(s *tree.State, dir tree.Ino) *Pass {
	if !v.Holding() {
		return nil
	}
	return v.Admit(s, &Footprint{dirs: []tree.Ino{dir}}, v.Peers())
}

// Promise has every later recall bring the records so far.
func (v *View) Promise() {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.promised = v.tips()
}

// End is called once the change is made, or has failed. It reports whether the change may still
// go without a wait: a machine can have connected meanwhile. A nil pass gives false.
func (p *Pass) End() (delegated bool) {
	if p == nil {
		return false
	}
	v := p.view
	v.Promise()
	v.service.sessions.Unawaited(v.lineage)
	peers := v.connected()
	v.mu.Lock()
	defer v.mu.Unlock()
	delete(v.passes, p)
	close(p.done)
	for _, d := range p.under {
		age := d.age(peers)
		if age >= term || !slices.Contains(v.held, d) {
			continue
		}
		if age > term/3 || v.sent-v.arrived > maxUnsent/2 {
			v.startRenewal(d, peers)
		}
		return true
	}
	return false
}

// giveBack ends delegations, and returns tips that cover all that was written under any.
func (v *View) giveBack(ctx context.Context, ids []ID) (refs.Vector, error) {
	v.mu.Lock()
	v.held = slices.DeleteFunc(v.held, func(d *delegation) bool { return slices.Contains(ids, d.id) })
	passes := slices.Collect(maps.Keys(v.passes))
	v.mu.Unlock()
	for _, p := range passes {
		select {
		case <-p.done:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	v.service.mounts().Announce(ctx)
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.promised, nil
}

// Return ends all delegations of this machine, and waits a moment until its peers show what was
// written under them. It is for a machine that is about to leave.
func (v *View) Return(ctx context.Context) {
	v.mu.Lock()
	v.held = nil
	unused := v.promised == nil
	v.mu.Unlock()
	if unused {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, answerWait)
	defer cancel()
	if _, err := v.giveBack(ctx, nil); err == nil && len(v.connected()) > 0 {
		v.service.net.Show(ctx, v.lineage)
	}
}
