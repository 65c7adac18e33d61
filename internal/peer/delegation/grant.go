package delegation

import (
	"context"
	"maps"
	"slices"
	"time"

	"example.org/ivy/internal/peer/overlay"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// maxUses bounds the inodes whose last use is kept. Past it, the whole view counts as in use.
const maxUses = 1 << 16

// grantor is a machine's side as one that others ask.
type grantor struct {
	grants []*grant // replaced, never changed
	// used says when each inode was last read or written here, and usedAll when any may have been.
	used    map[tree.Ino]time.Time
	usedAll time.Time
	pruned  time.Time
	shunned map[refs.Key]time.Time // since when
}

func newGrantor() grantor {
	return grantor{used: map[tree.Ino]time.Time{}, shunned: map[refs.Key]time.Time{}}
}

// grant is a delegation that another machine holds.
type grant struct {
	id     ID
	holder overlay.Machine
	// roots are the one that was picked, and those that were asked for below it. The holder may
	// go by any of them, and a rename can take that one out of the first.
	roots []tree.Ino

	renewed  time.Time
	lapse    *time.Timer
	recalled bool          // it is renewed no more
	ended    chan struct{} // closed once all that was written under it shows here
}

// noteUse needs v.mu.
func (g *grantor) noteUse(inos []tree.Ino) {
	now := time.Now()
	if now.Sub(g.pruned) > quiet {
		maps.DeleteFunc(g.used, func(_ tree.Ino, last time.Time) bool { return now.Sub(last) > quiet })
		g.pruned = now
	}
	if len(g.used) >= maxUses {
		clear(g.used)
		g.usedAll = now
	}
	for _, ino := range inos {
		g.used[ino] = now
	}
}

// inUse returns what was used a moment ago. It needs v.mu.
func (g *grantor) inUse() (inos []tree.Ino) {
	for ino, last := range g.used {
		if time.Since(last) < quiet {
			inos = append(inos, ino)
		}
	}
	return inos
}

// decide answers a request.
func (v *View) decide(ctx context.Context, holder overlay.Machine, r request) verdict {
	if !v.reaches(holder) {
		return verdict{}
	}
	// A holder that writes faster than its records travel thus loses its delegation.
	if err := v.service.sessions.Await(ctx, v.lineage, holder, r.Tips); err != nil {
		return verdict{}
	}
	if len(r.Roots) == 0 {
		return verdict{Granted: v.extend(holder, r.ID)}
	}
	s, err := v.state(ctx)
	if err != nil {
		return verdict{}
	}
	mounts := v.service.mounts()
	g := v.grant(s, holder, r, mounts.OpenFiles(v.lineage.ID()))
	if g == nil {
		return verdict{}
	}
	if s != nil {
		places := locate(s)
		inside := func(dir tree.Ino) bool { return places.underAny(g.roots, []tree.Path{places.dir(dir)}) }
		if !mounts.Uncache(v.lineage.ID(), inside) {
			v.recall([]*grant{g})
			return verdict{}
		}
	}
	return verdict{Granted: true, Root: len(r.Roots) - len(g.roots), Tips: v.tips()}
}

func (v *View) reaches(m overlay.Machine) bool {
	return slices.ContainsFunc(v.connected(), func(s overlay.Session) bool { return s.Machine == m })
}

// grant returns nil if it refuses. The state is nil for a view that the home does not fold.
func (v *View) grant(s *tree.State, holder overlay.Machine, r request, open []tree.Ino) *grant {
	v.mu.Lock()
	defer v.mu.Unlock()
	given := 0
	for _, g := range v.grants {
		if g.holder.Member == holder.Member {
			given++
		}
	}
	if given >= maxGrants || time.Since(v.shunned[holder.Member]) < shunning || time.Since(v.usedAll) < quiet {
		return nil
	}
	roots := r.Roots
	if s != nil {
		roots = locate(s).unused(roots, append(open, v.inUse()...))
	}
	if len(roots) == 0 || s == nil && v.tree != nil {
		return nil
	}
	g := &grant{id: r.ID, holder: holder, roots: roots, renewed: time.Now(), ended: make(chan struct{})}
	g.lapse = time.AfterFunc(term, func() { v.recall([]*grant{g}) })
	v.grants = append(slices.Clone(v.grants), g)
	return g
}

// extend reports whether the grant goes on for another term.
func (v *View) extend(holder overlay.Machine, id ID) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, g := range v.grants {
		if g.id == id && g.holder == holder && !g.recalled {
			g.renewed = time.Now()
			g.lapse.Reset(term)
			return true
		}
	}
	return false
}

func (v *View) granted() []*grant {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.grants
}

// covering returns those of the grants under which one of the inodes lies. A grant whose root
// cannot be found covers everything.
func covering(grants []*grant, s *tree.State, inos []tree.Ino) (found []*grant) {
	if len(grants) == 0 {
		return nil
	}
	places := locate(s)
	paths := places.paths(inos)
	for _, g := range grants {
		if places.dir(g.roots[0]) == "" || places.underAny(g.roots, paths) {
			found = append(found, g)
		}
	}
	return found
}

// Granted reports whether another machine may be changing a directory unseen.
func (v *View) Granted(s *tree.State, dir tree.Ino) bool {
	return len(covering(v.granted(), s, []tree.Ino{dir})) > 0
}

// Use notes that inodes are about to be read or written, which keeps their trees from being
// granted for a while. It returns the grants that have to be recalled first.
func (v *View) Use(s *tree.State, inos ...tree.Ino) Grants {
	v.mu.Lock()
	v.noteUse(inos)
	grants := v.grants
	v.mu.Unlock()
	return Grants{v, covering(grants, s, inos)}
}

// UseFor is [View.Use] for a change, which s holds already.
func (v *View) UseFor(s *tree.State, f *Footprint) Grants {
	v.mu.Lock()
	v.noteUse(f.main())
	if f.everything {
		v.usedAll = time.Now()
	}
	grants := v.grants
	v.mu.Unlock()
	if f.everything || len(grants) == 0 {
		return Grants{v, grants}
	}
	return Grants{v, covering(grants, s, f.all())}
}
