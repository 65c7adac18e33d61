package cache

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/view/policy"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// proofRate is the slowest that a holder may read blocks to prove that it has them.
const proofRate = 4 << 20 // bytes a second

// Released is the outcome of a drop.
type Released struct {
	// Files were freed, and Bytes is the size of what they show.
	Files int
	Bytes int64
	// Pinned counts the files that stay for a pin further down.
	Pinned int
	// Refused are the files that stay for want of other copies.
	Refused []Refusal
}

// Refusal is a file that too few other machines proved to hold.
type Refusal struct {
	Path tree.Path
	Need int
}

// releasing says what to give up under some roots, and how.
type releasing struct {
	timeout time.Duration
	picks   func(tree.Entry) bool
	demote  bool // to the cache, instead of freeing at once
	past    bool // earlier versions too
	mark    residency.Mark
}

// unit is a version of a file, which goes whole or not at all.
type unit struct {
	entry  tree.Entry // zero for an earlier version
	need   int
	size   int64
	blocks []objects.ID
}

// Drop frees the contents at or under e, earlier versions included, that enough
// other machines hold. They come back only when they are read or pinned.
func (s *Service) Drop(ctx context.Context, v *home.View, state *tree.State, e tree.Entry, timeout time.Duration) (out Released, err error) {
	r, err := s.share(v)
	if err != nil {
		return out, err
	}
	release, err := r.claim(ctx)
	if err != nil {
		return out, err
	}
	defer release()
	pins, err := r.pinned(state)
	if err != nil {
		return out, err
	}
	for _, p := range pins {
		if p.Path.Contains(e.Path) {
			return out, fault.Precondition.Errorf("%s is pinned", e.Path).WithHint("`ivy unpin` ends the pin on %s", p.Path)
		}
	}
	how := releasing{timeout: timeout, past: true, picks: func(tree.Entry) bool { return true }}
	if !r.lazy() {
		how.mark = residency.Dropped
	}
	return r.release(ctx, state, []tree.Entry{e}, how)
}

// release needs the turn.
func (r *share) release(ctx context.Context, s *tree.State, roots []tree.Entry, how releasing) (out Released, err error) {
	units, leaving, pinned, err := r.units(ctx, s, roots, how)
	out.Pinned = pinned
	if err != nil || len(units) == 0 {
		return out, err
	}
	stay, err := r.needed(ctx, s, leaving)
	if err != nil {
		return out, err
	}
	groups := map[int][]unit{}
	for _, u := range units {
		groups[u.need] = append(groups[u.need], u)
	}
	// A block that two files share must meet the stricter rule.
	for _, need := range slices.Backward(slices.Sorted(maps.Keys(groups))) {
		if err := r.releaseGroup(ctx, groups[need], stay, how, &out); err != nil {
			return out, err
		}
	}
	slices.SortFunc(out.Refused, func(a, b Refusal) int { return cmp.Compare(a.Path, b.Path) })
	return out, ctx.Err()
}

// units returns the versions that have something to give up, and the paths picked.
func (r *share) units(ctx context.Context, s *tree.State, roots []tree.Entry, how releasing) (units []unit, picked paths, pinned int, err error) {
	rules, err := policy.Load(s)
	if err != nil {
		return nil, nil, 0, err
	}
	pins, err := r.pinned(s)
	if err != nil {
		return nil, nil, 0, err
	}
	vault, covered, picked := r.view.Tree.Vault().WithFetch(nil), pathsOf(pins), paths{}
	add := func(u unit, seen idSet, contents ...objects.Content) {
		u.blocks = slices.DeleteFunc(known(vault, seen, contents...), func(id objects.ID) bool {
			p := r.store.Priority(id)
			return p != objects.Ordinary && (how.demote || p != objects.Cache) || r.node.Storage.Holds(id)
		})
		if len(u.blocks) > 0 {
			units = append(units, u)
		}
	}
	for e, err := range (changes{all: true}).entries(s, roots) {
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return nil, nil, 0, err
		}
		if e.Type != tree.File || !how.picks(e) {
			continue
		}
		if covered.cover(e.Path) {
			pinned++
			continue
		}
		need, seen := copiesFor(rules.For(e.Path)), idSet{}
		picked[e.Path] = true
		add(unit{entry: e, need: need, size: e.Size}, seen, contentsOf(e)...)
		if !how.past {
			continue
		}
		for b, err := range s.Folded().Ancestry(e) {
			if err != nil {
				return nil, nil, 0, err
			}
			add(unit{need: need, size: b.Content.Size}, seen, b.Content)
		}
	}
	return units, picked, pinned, nil
}

// copiesFor returns how many other machines must hold a file before this one need not.
func copiesFor(p policy.Policy) int {
	if p.Availability > 0 {
		return max(2, p.Copies, p.Zones)
	}
	return max(1, p.Copies, p.Zones)
}

// needed returns the blocks that must stay for the sake of pins, and of the files
// that the home keeps besides those that are leaving.
func (r *share) needed(ctx context.Context, s *tree.State, leaving paths) (idSet, error) {
	stay := idSet{}
	collect := func(of *share, s *tree.State, roots []tree.Entry, keeps func(tree.Entry) bool) error {
		vault := of.view.Tree.Vault().WithFetch(nil)
		for e, err := range (changes{all: true}).entries(s, roots) {
			if err := cmp.Or(err, ctx.Err()); err != nil {
				return err
			}
			if keeps(e) {
				known(vault, stay, contentsOf(e)...)
			}
		}
		return nil
	}
	views, err := r.active() // a derived view shares blocks with its origin
	if err != nil {
		return nil, err
	}
	for _, other := range views {
		if len(other.ordered().Pins) == 0 {
			continue
		}
		state, err := other.view.Tree.State(ctx)
		if err != nil {
			return nil, err
		}
		pins, err := other.pinned(state)
		if err == nil {
			err = collect(other, state, pins, func(tree.Entry) bool { return true })
		}
		if err != nil {
			return nil, err
		}
	}
	top, err := s.Root()
	if err != nil {
		return nil, err
	}
	lazy := r.lazy()
	return stay, collect(r, s, []tree.Entry{top}, func(e tree.Entry) bool {
		return !leaving[e.Path] && (!lazy || r.own(e)) && !slices.ContainsFunc(contentsOf(e), func(c objects.Content) bool {
			return residency.Has(r.store, c.Block) && r.store.Priority(c.Block) != objects.Ordinary
		})
	})
}

// releaseGroup adds to stay the blocks of the files that it cannot give up.
func (r *share) releaseGroup(ctx context.Context, units []unit, stay idSet, how releasing, out *Released) error {
	asked, gone := idSet{}, idSet{}
	var size int64
	for i, u := range units {
		units[i].blocks = slices.DeleteFunc(u.blocks, func(id objects.ID) bool { return stay[id] })
		for _, id := range units[i].blocks {
			asked[id] = true
		}
		size += min(u.size, int64(len(units[i].blocks))*objects.MaxBlockSize)
	}
	limited, cancel := context.WithTimeout(ctx, r.node.Timeout(how.timeout)+time.Duration(size/proofRate)*time.Second)
	defer cancel()
	_, err := r.node.Placement.Relinquish(limited, r.view.Lineage, slices.Collect(maps.Keys(asked)), units[0].need, func(safe []objects.ID) error {
		ids := wholeUnits(units, safe, gone)
		for _, id := range ids {
			gone[id] = true
		}
		return r.free(ids, how)
	})
	if err != nil {
		return err
	}
	for _, u := range units {
		switch {
		case !u.entry.Exists() || len(u.blocks) == 0:
		case slices.ContainsFunc(u.blocks, func(id objects.ID) bool { return !gone[id] && r.store.Priority(id) != objects.Absent }):
			out.Refused = append(out.Refused, Refusal{u.entry.Path, u.need})
		default:
			out.Files++
			out.Bytes += u.size
		}
		for _, id := range u.blocks {
			stay[id] = stay[id] || !gone[id]
		}
	}
	return nil
}

// wholeUnits leaves out of safe the blocks of each version that is not all safe.
func wholeUnits(units []unit, safe []objects.ID, gone idSet) []objects.ID {
	proved, spoilt := idSet{}, idSet{}
	for _, id := range safe {
		proved[id] = true
	}
	for _, u := range units {
		if slices.ContainsFunc(u.blocks, func(id objects.ID) bool { return !proved[id] && !gone[id] }) {
			for _, id := range u.blocks {
				spoilt[id] = true
			}
		}
	}
	return slices.DeleteFunc(slices.Clone(safe), func(id objects.ID) bool { return spoilt[id] })
}

// free has the marks on disk before the blocks go.
func (r *share) free(ids []objects.ID, how releasing) error {
	if len(ids) == 0 {
		return nil
	}
	if how.mark != residency.None {
		residency.Set(r.store, how.mark, ids...)
		if err := r.store.Index().Flush(); err != nil {
			return err
		}
		if err := r.order(func(o *orders) {
			o.Dropped = o.Dropped || how.mark == residency.Dropped
			o.Demoted = o.Demoted || how.mark == residency.Transparent
		}); err != nil {
			return err
		}
	}
	if !how.demote {
		return r.store.Drop(ids)
	}
	defer r.Fetched()
	return r.store.Demote(ids)
}
