package mount

import (
	"context"
	"errors"
	"slices"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/tree"
)

var errMovedOn = errors.New("the old file has got yet another name")

// displace restates the steps of a save as [tree.Txn.Displace] under the file's own name.
// An edit that the editor had not seen then brings the file back there, as a conflict with
// the new one, and a conflict that was open stays. A backup becomes a copy.
func (a *aside) displace(ctx context.Context, tx *tree.Txn) error {
	var ops []record.Op
	editedElsewhere := false
	for _, c := range fold.BasisOf(a.before).Claims {
		now, err := tx.Folded().Node(c.Ino)
		if err != nil {
			return err
		}
		var own []fold.Stamp
		for _, fact := range now.Facts() {
			switch {
			case slices.ContainsFunc(c.Facts(), sameStamp(fact)):
			case fact.Log == a.log:
				own = append(own, fact)
			default:
				editedElsewhere = true
			}
		}
		for _, p := range now.Places {
			if slices.ContainsFunc(c.Places, func(old fold.Place) bool { return old.Compare(p.Stamp) == 0 }) {
				continue
			}
			if p.Log != a.log || !p.Gone && p.At.Name != a.to.name {
				return errMovedOn
			}
			ops = append(ops, a.restate(c, p, own))
		}
	}
	if !a.removed {
		if err := a.copyBackup(ctx, tx, editedElsewhere); err != nil {
			return err
		}
	}
	for _, op := range ops {
		if err := tx.Apply(op); err != nil {
			return err
		}
	}
	return nil
}

func sameStamp(s fold.Stamp) func(fold.Stamp) bool {
	return func(other fold.Stamp) bool { return other.Compare(s) == 0 }
}

// restate returns what replaces p, a place that the save gave to c. This mount has added
// the facts in own since.
func (a *aside) restate(c fold.Claim, p fold.Place, own []fold.Stamp) record.Op {
	b := fold.BasisOf(a.before)
	op := record.Op{Ino: c.Ino, Link: p.Link, At: c.Here.At, Supersedes: []record.Version{p.Version()}}
	showed := c.Ino == a.before.Ino || b.Shows(c)
	if !showed && !c.Here.Revived {
		op.Kind = record.Rename
		op.From = p.At
		op.Exclusive = c.Place().Exclusive
		return op
	}
	op.Kind = record.Unlink
	op.Absorbed = p.Absorbed
	if showed {
		hidden := func(fact fold.Stamp) bool {
			return slices.ContainsFunc(c.Live(), func(body fold.Body) bool { return body.Compare(fact) == 0 && !b.Has(body) })
		}
		op.Saw = fold.Versions(append(slices.DeleteFunc(c.Facts(), hidden), own...))
	}
	for _, earlier := range c.PlacesOf(c.Here.Link) { // what removals before the save had seen
		for _, v := range earlier.Saw {
			if seen := v.In(earlier.Record); !slices.Contains(op.Saw, seen) {
				op.Saw = append(op.Saw, seen)
			}
		}
	}
	return op
}

// copyBackup puts a new file under the backup's name, without what others wrote meanwhile.
func (a *aside) copyBackup(ctx context.Context, tx *tree.Txn, editedElsewhere bool) error {
	dir, err := find(tx.State, a.to.dir.ino)
	if err != nil {
		return err
	}
	e, err := tx.Child(dir, a.to.name)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(fold.BasisOf(e).Claims, func(c fold.Claim) bool { return c.Ino == a.before.Ino }) {
		return nil // it has been replaced
	}
	if editedElsewhere {
		e = a.before
	}
	c, err := tx.Content(ctx, e)
	if err != nil {
		return err
	}
	attrs := tree.Attrs{Mode: new(tx.Folded().CopyMode(e)), Owner: e.Owner, Mtime: e.Mtime}
	_, err = tx.Create(tree.New{Dir: dir, Name: a.to.name, Attrs: attrs, Beside: true}, c)
	return err
}
