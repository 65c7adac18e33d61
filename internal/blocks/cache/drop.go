package cache

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/holders"
	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Dropped is the outcome of a drop.
type Dropped struct {
	// Files were freed, and Bytes is the size of what they show.
	Files int
	Bytes int64
	// Pinned counts the files that stay for a pin further down.
	Pinned int
	// Refused are the files that stay for another reason.
	Refused []Refusal
}

// Refusal is a file that could not be given up.
type Refusal struct {
	Path tree.Path
	// Need is how many other machines had to prove that they hold it.
	Need int
	// View, if set, names another view of the home that has too few of those.
	View string
	// InUse says that it had the copies, and a write or another machine relies on it now.
	InUse bool
}

// givingUp says what to give up under some roots, and how.
type givingUp struct {
	timeout time.Duration
	picks   func(tree.Entry) bool
	toCache bool // instead of freeing at once
	past    bool // earlier versions too
	mark    residency.Mark
}

// version is a version of a file, which goes whole or not at all.
type version struct {
	entry tree.Entry // zero for an earlier version
	need  int
	size  int64
	// blocks are those that the home has and could give up, and lists all its lists.
	blocks, lists []objects.ID
}

// Drop frees the contents at or under e, earlier versions included, that enough
// other machines hold. They come back only when they are read or pinned.
func (s *Service) Drop(ctx context.Context, l *refs.Lineage, state *tree.State, e tree.Entry, timeout time.Duration) (Dropped, error) {
	r, err := s.view(l)
	if err != nil {
		return Dropped{}, err
	}
	release, err := r.takeTurn(ctx)
	if err != nil {
		return Dropped{}, err
	}
	defer release()
	pins, err := r.pinned(state)
	if err != nil {
		return Dropped{}, err
	}
	for _, p := range pins {
		if p.Path.Contains(e.Path) {
			return Dropped{}, fault.Precondition.Errorf("%s is pinned", e.Path).WithHint("`ivy unpin` ends the pin on %s", p.Path)
		}
	}
	how := givingUp{timeout: timeout, past: true, picks: func(tree.Entry) bool { return true }}
	if !r.lazy() {
		how.mark = residency.Dropped
	}
	return r.giveUp(ctx, []tree.Entry{e}, how)
}

// drop is one run of [view.giveUp].
type drop struct {
	*view
	givingUp
	freeing *residency.Freeing
	state   *tree.State

	picked   map[tree.Path]bool
	versions []version
	stay     blocks.Set // for the sake of files that the home keeps
	out      Dropped
}

// giveUp frees or demotes what lies at the paths of roots. It needs the turn.
func (r *view) giveUp(ctx context.Context, roots []tree.Entry, how givingUp) (out Dropped, err error) {
	d := &drop{view: r, givingUp: how, picked: map[tree.Path]bool{}, stay: blocks.Set{}}
	d.freeing = r.Keeper.BeginFreeing(residency.HeldElsewhere)
	defer d.freeing.End()
	// This waits for a change that is under way, which may reuse what is to go.
	d.state, err = r.tree.Retry(ctx)
	if err != nil {
		return out, err
	}
	if err := d.pick(ctx, roots); err != nil || len(d.versions) == 0 {
		return d.out, err
	}
	if err := d.spareKeptFiles(ctx); err != nil {
		return d.out, err
	}
	byNeed := map[int][]version{}
	for _, v := range d.versions {
		byNeed[v.need] = append(byNeed[v.need], v)
	}
	// A block that two files share must meet the stricter rule.
	for _, need := range slices.Backward(slices.Sorted(maps.Keys(byNeed))) {
		if err := d.relinquish(ctx, byNeed[need]); err != nil {
			return d.out, err
		}
	}
	slices.SortFunc(d.out.Refused, func(a, b Refusal) int { return cmp.Compare(a.Path, b.Path) })
	return d.out, ctx.Err()
}

// relinquish gives up versions that need the same number of copies. The blocks of those
// that cannot go then have to stay.
func (d *drop) relinquish(ctx context.Context, versions []version) error {
	stays := func(id objects.ID) bool { return d.stay[id] }
	goes := func(id objects.ID) bool { return !d.stay[id] }
	for i, v := range versions { // some have gone with a file under a stricter rule
		versions[i].blocks = slices.DeleteFunc(v.blocks, d.Keeper.Lacks)
	}
	versions = slices.DeleteFunc(versions, func(v version) bool { return !slices.ContainsFunc(v.blocks, goes) })
	if len(versions) == 0 {
		return nil
	}
	// The blocks that stay for another file need their proofs too: once the lists have
	// gone, nothing here says that this version needs them.
	release := holders.Release{Lineage: d.tree.Lineage(), Timeout: d.timeout, Copies: versions[0].need, Place: d.Place}
	asked := blocks.Set{}
	for _, v := range versions {
		maps.Copy(asked, blocks.SetOf(v.blocks))
		release.Versions = append(release.Versions, holders.Version{Blocks: v.blocks, Lists: v.lists})
		release.Bytes += min(v.size, int64(len(v.blocks))*objects.MaxBlockSize)
	}
	release.Blocks = slices.Collect(maps.Keys(asked))
	var gone blocks.Set
	kept, err := d.Holders.Relinquish(ctx, release, func(safe []objects.ID) error {
		safe = slices.DeleteFunc(safe, func(id objects.ID) bool { return !stays(id) && d.freeing.Promised(id) })
		freed, err := d.free(slices.DeleteFunc(wholeVersions(versions, safe), stays))
		gone = blocks.SetOf(freed)
		return err
	})
	if err != nil {
		return err
	}
	left := blocks.Set{}
	for _, v := range versions {
		stuck := slices.DeleteFunc(slices.Clone(v.blocks), func(id objects.ID) bool { return gone[id] || stays(id) || d.Keeper.Lacks(id) })
		maps.Copy(left, blocks.SetOf(stuck))
		switch {
		case !v.entry.Exists():
		case len(stuck) > 0:
			d.out.Refused = append(d.out.Refused, d.refusal(v, kept))
		default:
			d.out.Files++
			d.out.Bytes += v.size
		}
	}
	maps.Copy(d.stay, left)
	return nil
}

func (d *drop) refusal(v version, kept holders.Kept) Refusal {
	r := Refusal{Path: v.entry.Path, Need: v.need}
	for _, id := range v.blocks {
		short, isShort := kept[id]
		if !isShort {
			r.InUse = r.InUse || d.freeing.Promised(id)
			continue
		}
		r.InUse = false
		if short.Lineage != d.tree.Lineage() {
			r.View = short.Name
		}
		break
	}
	return r
}

// wholeVersions leaves out of safe the blocks of each version that is not all safe.
func wholeVersions(versions []version, safe []objects.ID) []objects.ID {
	proved, spoilt := blocks.SetOf(safe), blocks.Set{}
	for _, v := range versions {
		if slices.ContainsFunc(v.blocks, func(id objects.ID) bool { return !proved[id] }) {
			maps.Copy(spoilt, blocks.SetOf(v.blocks))
		}
	}
	return slices.DeleteFunc(slices.Clone(safe), func(id objects.ID) bool { return spoilt[id] })
}

// free returns the blocks that have gone.
func (d *drop) free(ids []objects.ID) ([]objects.ID, error) {
	if len(ids) > 0 && d.mark != residency.None {
		err := d.setIntent(func(o *intent) {
			o.Dropped = o.Dropped || d.mark == residency.Dropped
			o.Demoted = o.Demoted || d.mark == residency.Transparent
		})
		if err != nil {
			return nil, err
		}
	}
	if !d.toCache {
		return d.freeing.Drop(ids, d.mark)
	}
	defer d.Fetch.Fetched.Send()
	return d.freeing.Demote(ids, d.mark)
}
