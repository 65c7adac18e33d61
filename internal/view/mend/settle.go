package mend

import (
	"slices"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/refs"
)

// register reports whether an operation sets one of an inode's registers.
type register func(*record.Op) bool

func isPlace(op *record.Op) bool {
	return op.Kind == record.Link || op.Kind == record.Unlink || op.Kind == record.Rename
}

func places(link record.LinkID) register {
	return func(op *record.Op) bool { return isPlace(op) && op.Link == link }
}

func bodies(op *record.Op) bool { return op.Kind == record.Write }
func modes(op *record.Op) bool  { return op.Mode != nil }
func owners(op *record.Op) bool { return op.Owner != nil }

// op returns an operation, left out or not, and whether it is of a repair. It returns nil
// for one that cannot be read here.
func (r *repair) op(v record.Version) (op *record.Op, restates bool) {
	if v.Record.IsZero() {
		if int(v.Op) >= len(r.ops) {
			return nil, false
		}
		return &r.ops[v.Op], true
	}
	rec, err := r.local.Source.Get(v.Record)
	if err != nil {
		return nil, false
	}
	op, _ = r.local.Source.Op(rec, v.Op)
	return op, op != nil && rec.Log.Kind() == refs.FixLog && rec.Message == Message
}

// original returns the operation that v restates, or else v.
func (r *repair) original(v record.Version) record.Version {
	if op, restates := r.op(v); restates && len(op.Supersedes) > 0 {
		return op.Supersedes[0].In(v.Record)
	}
	return v
}

// ancestry returns some operations and all that they replaced in a register, step by step.
func (r *repair) ancestry(in register, from ...record.Version) map[record.Version]bool {
	past := map[record.Version]bool{}
	for queue := slices.Clone(from); len(queue) > 0; queue = queue[1:] {
		v := queue[0]
		if past[v] {
			continue
		}
		past[v] = true
		if op, _ := r.op(v); op != nil && in(op) {
			for _, old := range op.Supersedes {
				queue = append(queue, old.In(v.Record))
			}
		}
	}
	return past
}

// settleRestated settles the inodes in which a repair has met other work: all of them, or
// those among inos.
func (r *repair) settleRestated(all bool, inos []record.Ino) {
	if all {
		var err error
		inos, err = r.draft.State().Suspects()
		r.fail(err)
	}
	for _, ino := range inos {
		suspect, err := r.draft.State().Suspect(ino)
		if r.fail(err) || !suspect {
			continue
		}
		n := r.node(ino)
		if slices.ContainsFunc(append(fold.Versions(n.Places), fold.Versions(n.Facts())...), func(v record.Version) bool {
			_, restates := r.op(v)
			return restates
		}) {
			r.settle(ino)
		}
	}
}

// overtaken finds a value of a register that descends from others in it. It returns its
// index, and what an operation that restates it has to supersede, which is nil if there
// is no such value.
func (r *repair) overtaken(in register, values []record.Version) (int, []record.Version) {
	if len(values) < 2 {
		return 0, nil
	}
	originals := make([]record.Version, len(values))
	for i, v := range values {
		originals[i] = r.original(v)
	}
	for i, heir := range originals {
		if !slices.ContainsFunc(originals, func(v record.Version) bool { return v != heir }) {
			break
		}
		past := r.ancestry(in, values[i])
		if !slices.ContainsFunc(originals, func(v record.Version) bool { return v != heir && past[v] }) {
			continue
		}
		named := []record.Version{heir}
		for j, v := range values {
			if past[originals[j]] && v != heir {
				named = append(named, v)
			}
		}
		return i, named
	}
	return 0, nil
}

// settle closes the conflicts of an inode with its own past. Each operation shortens a
// register, so it comes to an end.
func (r *repair) settle(ino record.Ino) {
	for before := -1; before != len(r.ops) && r.err == nil; {
		before = len(r.ops)
		if op, ok := r.restatement(r.node(ino)); ok {
			r.apply(op)
		}
	}
}

// restatement returns the next operation that n needs.
func (r *repair) restatement(n *fold.Node) (op record.Op, ok bool) {
	if len(n.Shown) == 0 && n.Ino != record.Root {
		return op, false
	}
	done := map[record.LinkID]bool{}
	for _, p := range n.Places {
		if done[p.Link] {
			continue
		}
		done[p.Link] = true
		rivals := n.PlacesOf(p.Link)
		if i, named := r.overtaken(places(p.Link), fold.Versions(rivals)); named != nil {
			return restatePlace(n, rivals[i], named), true
		}
	}
	if op, ok := r.completeRemoval(n); ok {
		return op, true
	}
	if i, named := r.overtaken(bodies, fold.Versions(n.Bodies)); named != nil {
		body := n.Bodies[i]
		return record.Op{
			Kind: record.Write, Ino: n.Ino, Content: &body.Content, Mtime: new(n.ShownMtime()),
			Supersedes: named, Unreviewed: outside(body.Unreviewed, body.Stamp),
		}, true
	}
	if i, named := r.overtaken(modes, fold.Versions(n.Modes)); named != nil {
		return record.Op{Kind: record.SetAttrs, Ino: n.Ino, Mode: new(n.Modes[i].Value), Supersedes: named}, true
	}
	if i, named := r.overtaken(owners, fold.Versions(n.Owners)); named != nil {
		return record.Op{Kind: record.SetAttrs, Ino: n.Ino, Owner: new(n.Owners[i].Value), Supersedes: named}, true
	}
	return op, false
}

// completeRemoval extends a removal to the earlier versions of what it removed, and to
// their restatements, which would otherwise bring the inode back.
func (r *repair) completeRemoval(n *fold.Node) (record.Op, bool) {
	unseen := fold.Versions(n.Unseen())
	for _, p := range n.Places {
		if !p.Gone || len(unseen) == 0 {
			continue
		}
		var covered []record.Version
		for _, in := range []register{bodies, modes, owners} {
			past := r.ancestry(in, outside(p.Saw, p.Stamp)...)
			for _, fact := range unseen {
				if op, _ := r.op(fact); op != nil && in(op) && past[r.original(fact)] && !slices.Contains(covered, fact) {
					covered = append(covered, fact)
				}
			}
		}
		if len(covered) > 0 {
			op := restatePlace(n, p, []record.Version{r.original(p.Version()), p.Version()})
			op.Saw = append(op.Saw, covered...)
			return op, true
		}
	}
	return record.Op{}, false
}

func restatePlace(n *fold.Node, p fold.Place, named []record.Version) record.Op {
	op := record.Op{Kind: record.Link, Ino: n.Ino, Link: p.Link, At: p.At, From: p.From, Exclusive: p.Exclusive, Supersedes: named}
	if p.Gone {
		op.Kind = record.Unlink
		op.Saw = outside(p.Saw, p.Stamp)
		op.Absorbed = p.Absorbed
	} else if p.From != (record.Slot{}) {
		op.Kind = record.Rename
	}
	return op
}

// outside returns the versions that an operation names, as another record has to name them.
func outside(versions []record.Version, by fold.Stamp) (out []record.Version) {
	for _, v := range versions {
		out = append(out, v.In(by.Record))
	}
	return out
}
