package conflict

import (
	"context"
	"fmt"
	"slices"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// ancestry is how the sides of a conflict descend from one version.
type ancestry struct {
	// content is that of the common version, if there is one and it is a write.
	content *objects.Content
	// at is the operation that wrote content. It is zero if no single one did.
	at fold.Stamp
	// diverging are the operations since, the newest first.
	diverging []fold.Stamp
}

// step is an operation on the way back from the sides.
type step struct {
	fold.Stamp
	op    *record.Op
	sides uint64 // those that build on it
}

// trace follows what the sides superseded until all lead to one version. Where they
// first meet in several, as rival resolutions do, it goes on: to take either of
// those for the base would drop the other's changes.
func (p *past) trace(clash fold.Clash) (a ancestry, err error) {
	if len(clash.Sides) > 64 {
		return a, nil
	}
	var frontier []step // oldest first
	all := ^uint64(0) >> (64 - len(clash.Sides))
	resolved := map[objects.Sum]uint64{} // resolutions that agree count as one version
	var agreed *objects.Content
	reach := func(v record.Version, from step) (bool, error) {
		op, stamp, err := p.Op(v)
		if op == nil || !from.IsZero() && stamp.Compare(from.Stamp) >= 0 {
			return false, err
		}
		if from.op != nil && from.op.Kind == record.Unlink && clash.Kind == fold.DeleteEdit && op.Kind != record.Write {
			return false, nil
		}
		i, found := slices.BinarySearchFunc(frontier, stamp, step.Compare)
		if !found {
			frontier = slices.Insert(frontier, i, step{Stamp: stamp, op: op})
		}
		frontier[i].sides |= from.sides
		if op.Resolves && op.Content != nil {
			resolved[op.Content.Sum] |= from.sides
			if resolved[op.Content.Sum] == all && frontier[i].sides != all {
				agreed = op.Content
			}
		}
		return true, nil
	}
	for i, side := range clash.Sides {
		if len(side.Stamps) == 0 {
			return a, nil
		}
		start := side.Stamps[0]
		if side.Body != nil {
			start = side.Body.Stamp
		}
		if ok, err := reach(start.Version(), step{sides: 1 << i}); !ok {
			return a, err
		}
	}
	for range maxSteps {
		if agreed != nil {
			return ancestry{content: agreed}, nil
		}
		newest := frontier[len(frontier)-1]
		if !slices.ContainsFunc(frontier, func(s step) bool { return s.sides != all || !sameOutcome(s.op, newest.op) }) {
			a.content = newest.op.Content
			a.at = newest.Stamp
			return a, nil
		}
		frontier = frontier[:len(frontier)-1]
		if newest.sides == all {
			a.content = &objects.Content{} // unless an older version turns up
		} else {
			a.diverging = append(a.diverging, newest.Stamp)
		}
		older, goesOn := newest.op.Supersedes, false
		if newest.op.Kind == record.Unlink && clash.Kind == fold.DeleteEdit {
			older = newest.op.Saw
		}
		for _, v := range older {
			ok, err := reach(v.In(newest.Record), newest)
			if err != nil {
				return a, err
			}
			goesOn = goesOn || ok
		}
		if !goesOn {
			break
		}
	}
	return ancestry{content: a.content}, nil
}

func sameOutcome(a, b *record.Op) bool {
	return a.Content == nil || b.Content == nil || a.Content.Same(*b.Content)
}

// HasContents reports whether the sides are versions of a regular file, which
// [Conflict.Content] and [Conflict.Base] then return.
func (c Conflict) HasContents() bool {
	return (c.Kind == EditEdit || c.Kind == Merged) &&
		!slices.ContainsFunc(c.clash.Sides, func(s fold.Side) bool { return s.Body == nil })
}

// Content returns the bytes that a side asks for, with any edits made to it since
// the sides met.
func (c Conflict) Content(ctx context.Context, side int) (objects.Content, error) {
	return c.contentThrough(ctx, c.state, side)
}

// contentThrough builds any merged bytes through s. Within a transaction that must be its
// own state, which does not wait for peers.
func (c Conflict) contentThrough(ctx context.Context, s *tree.State, side int) (objects.Content, error) {
	e, body := c.clash.Entry, c.clash.Sides[side].Body
	switch {
	case body != nil && s.Folded().Source.Purged.Hides(body.Stamp):
		return objects.Content{}, fmt.Errorf("%s: %w", c.Path, fold.ErrPurged)
	case body != nil && (c.Kind == Merged || !fold.BasisOf(e).Has(*body)):
		return body.Content, nil
	case e.Type == tree.File && c.Sides[side].Type == tree.File:
		return s.Content(ctx, e)
	}
	return objects.Content{}, fault.Precondition.Errorf("%s: that side of the conflict is not a file", c.Path)
}

// Base returns the bytes that the sides started from: their common version or, if a
// side replaced the file, what had its name in Before. With neither, or if that was purged,
// it is empty. No transaction may be open in the calling goroutine.
func (c Conflict) Base(ctx context.Context, t *tree.Tree) (none objects.Content, err error) {
	purged := c.state.Folded().Source.Purged
	if purged.Hides(c.base.at) {
		return none, nil
	}
	if c.base.content != nil {
		return *c.base.content, nil
	}
	if replaced, err := c.replacedBase(); err != nil {
		return none, err
	} else if replaced != nil {
		return *replaced, nil
	}
	then, err := t.At(ctx, c.Before.Tips)
	if err != nil {
		return none, err
	}
	for _, claim := range fold.BasisOf(c.clash.Entry).Claims {
		dirs, err := then.Find(claim.Here.At.Dir) // it may have had another path
		if err != nil {
			return none, err
		}
		if len(dirs) == 0 {
			continue
		}
		if e, err := then.Child(dirs[0], claim.Here.At.Name); err != nil {
			return none, err
		} else if e.Type == tree.File && !purged.HidesEntry(e) {
			return then.Content(ctx, e)
		}
	}
	return none, nil
}

// BaseFor returns the base against which to merge a side into the sides before it: the
// newest version that it shares with one of them. With two sides that is [Conflict.Base].
// With more it may be later, and Base would count twice what two of them share.
func (c Conflict) BaseFor(ctx context.Context, t *tree.Tree, side int) (objects.Content, error) {
	if side < 1 || side >= len(c.Sides) {
		return objects.Content{}, fault.Usage.Errorf("%s: the conflict has %d sides", c.Path, len(c.Sides))
	}
	var nearest ancestry
	for i := 0; i < side && len(c.Sides) > 2; i++ {
		pair := c.clash
		pair.Sides = []fold.Side{c.clash.Sides[i], c.clash.Sides[side]}
		shared, err := newPast(c.state.Folded()).trace(pair)
		if err != nil {
			return objects.Content{}, err
		}
		if shared.content != nil && !c.state.Folded().Source.Purged.Hides(shared.at) && shared.at.Compare(nearest.at) > 0 {
			nearest = shared
		}
	}
	if nearest.content == nil {
		return c.Base(ctx, t)
	}
	return *nearest.content, nil
}

// Target returns where a side that is a symlink leads, and "" for any other.
func (c Conflict) Target(side int) string { return c.clash.Sides[side].Claim.Target }
