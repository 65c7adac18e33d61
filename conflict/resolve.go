package conflict

import (
	"context"
	"slices"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// Take closes c in favour of one side. It does nothing if tx no longer has c. As
// with every resolution, what has arrived since c was listed stays a conflict.
func (c Conflict) Take(ctx context.Context, tx *tree.Txn, side int) error {
	if side < 0 || side >= len(c.Sides) {
		return fault.Usage.Errorf("%s: the conflict has %d sides", c.Path, len(c.Sides))
	}
	if open, err := c.OpenIn(tx.State); !open {
		return err
	}
	return resolution{c, ctx, tx}.take(side)
}

// Replace closes a conflict about the bytes of a file by giving it these.
func (c Conflict) Replace(ctx context.Context, tx *tree.Txn, content objects.Content) error {
	claims := fold.BasisOf(c.clash.Entry).Claims
	i := slices.IndexFunc(claims, func(claim fold.Claim) bool { return claim.Ino.Type() == tree.File })
	if i < 0 || !slices.Contains([]Kind{EditEdit, Merged, DeleteEdit, CreateCreate}, c.Kind) {
		return fault.Precondition.Errorf("%s: this %s conflict is not about the bytes of a file", c.Path, c.Kind).
			WithHint("use `ivy resolve --take WHO` or `--keep-both`")
	}
	return resolution{c, ctx, tx}.keepOnly(claims[i], content, nil)
}

// resolution writes the operations that close one conflict.
type resolution struct {
	Conflict
	ctx context.Context
	tx  *tree.Txn
}

// take closes the conflict in favour of side i.
func (r resolution) take(i int) error {
	side := r.clash.Sides[i]
	switch r.Kind {
	case FileDir:
		return r.takeType(side.Claim.Ino.Type() == tree.Dir)
	case MoveCycle:
		return r.takeMove(side)
	case AttrAttr:
		return r.takeAttrs(i, fold.BasisOf(r.clash.Entry).Claims)
	case DeleteEdit, DeleteRename, RenameRename:
		switch {
		case side.Place == nil:
			return r.keep(side.Claim)
		case side.Place.Gone:
			return r.remove(side.Claim, side.Claim.PlacesOf(side.Claim.Here.Link))
		}
		return r.move(side.Claim, side.Place.At, side.Place.Exclusive)
	}
	switch side.Claim.Ino.Type() {
	case tree.Dir:
		return r.join(side.Claim)
	case tree.Symlink:
		if err := r.dropNamesakes(side.Claim); err != nil {
			return err
		}
		return r.keep(side.Claim)
	}
	content, err := r.contentThrough(r.ctx, r.tx.State, i)
	if err != nil {
		return err
	}
	mtime, err := r.mtime(i)
	if err == nil {
		err = r.keepOnly(side.Claim, content, &mtime)
	}
	if err != nil {
		return err
	}
	return r.takeAttrs(i, []fold.Claim{side.Claim})
}

// mtime returns the time that goes with a side's bytes.
func (r resolution) mtime(i int) (int64, error) {
	body := r.clash.Sides[i].Body
	if body == nil || i == 0 {
		return r.clash.Entry.Mtime.UnixNano(), nil
	}
	op, _, err := r.state.Folded().Op(body.Version())
	if op != nil && op.Mtime != nil {
		return *op.Mtime, nil
	}
	return body.Time, err
}

// keepOnly leaves one file under the name, with content as its only version.
func (r resolution) keepOnly(keeper fold.Claim, content objects.Content, mtime *int64) error {
	if err := r.dropNamesakes(keeper); err != nil {
		return err
	}
	now, err := r.tx.Folded().Node(keeper.Ino)
	if err != nil {
		return err
	}
	write := record.Op{Kind: record.Write, Ino: keeper.Ino, Content: &content, Mtime: mtime, Supersedes: named(keeper.Bodies, now.Bodies)}
	if err := r.apply(write); err != nil || !keeper.Here.Revived {
		return err
	}
	return r.keep(keeper)
}

// dropNamesakes removes all that shares the name of keeper.
func (r resolution) dropNamesakes(keeper fold.Claim) error {
	for _, c := range fold.BasisOf(r.clash.Entry).Claims {
		if c.Ino != keeper.Ino || c.Here != keeper.Here {
			if err := r.remove(c, placesHere(c)); err != nil {
				return err
			}
		}
	}
	return nil
}

// join lets directories that were each meant to be the first go on as one. The
// entries of all stay.
func (r resolution) join(first fold.Claim) error {
	for _, side := range r.clash.Sides {
		c := side.Claim
		op := record.Op{Kind: record.Link, At: c.Here.At, Exclusive: c.Ino == first.Ino}
		if err := r.place(c, op, placesHere(c)); err != nil {
			return err
		}
	}
	return nil
}

// takeType gives the name to the directories or to the files.
func (r resolution) takeType(dir bool) error {
	b := fold.BasisOf(r.clash.Entry)
	winners, losers := b.Claims, b.Rivals
	if !dir {
		winners, losers = losers, winners
	}
	for _, c := range losers {
		if err := r.remove(c, placesHere(c)); err != nil {
			return err
		}
	}
	for _, c := range winners {
		if err := r.keep(c); err != nil {
			return err
		}
	}
	return nil
}

// takeMove carries out one move of a cycle, and takes back the last of the others.
func (r resolution) takeMove(winner fold.Side) error {
	rivals := slices.DeleteFunc(slices.Clone(r.clash.Sides), func(s fold.Side) bool { return s.Claim.Ino == winner.Claim.Ino })
	pin := func(s fold.Side, at tree.Slot) error {
		op := record.Op{Kind: record.Rename, At: at, From: s.Claim.LastPlace(), Exclusive: s.Place.Exclusive}
		if s.Place.Gone {
			op = record.Op{Kind: record.Unlink, At: at, Saw: seenBy([]fold.Place{*s.Place})}
		}
		return r.place(s.Claim, op, s.Claim.Places)
	}
	if len(rivals) == 0 { // a directory moved into itself
		return pin(winner, winner.Claim.Detour)
	}
	loser := rivals[len(rivals)-1]
	top := tree.Slot{Dir: record.Root, Name: loser.Place.At.Name}
	back := loser.Claim.Detour
	if back.Name == "" {
		back = loser.Place.From
	}
	if back.Name == "" {
		back = top
	}
	if err := pin(loser, back); err != nil {
		return err
	}
	if err := pin(winner, winner.Place.At); err != nil {
		return err
	}
	cycle, err := r.tx.Folded().Cycle(loser.Claim.Ino)
	if len(cycle) == 0 {
		return err
	}
	return pin(loser, top) // where it came from has since moved under it
}

// takeAttrs gives claims the mode and owner that a side set, where those are disputed.
func (r resolution) takeAttrs(i int, claims []fold.Claim) error {
	side := r.clash.Sides[i]
	mode, owner := chosen(side.Claim.Modes, side, r.Sides[i]), chosen(side.Claim.Owners, side, r.Sides[i])
	for _, c := range claims {
		now, err := r.tx.Folded().Node(c.Ino)
		if err != nil {
			return err
		}
		var ops []record.Op
		if mode != nil && (len(c.Modes) > 1 || len(claims) > 1) {
			ops = append(ops, record.Op{Mode: mode, Supersedes: named(c.Modes, now.Modes)})
		}
		if owner != nil && len(c.Owners) > 1 {
			ops = append(ops, record.Op{Owner: owner, Supersedes: named(c.Owners, now.Owners)})
		}
		for _, op := range ops {
			op.Kind, op.Ino = record.SetAttrs, c.Ino
			if err := r.apply(op); err != nil {
				return err
			}
		}
	}
	return nil
}

// chosen returns the value in register that a side set or, failing that, its authors.
func chosen[T comparable](register []fold.Attr[T], side fold.Side, who Side) (value *T) {
	for _, a := range slices.Backward(register) {
		if slices.ContainsFunc(side.Stamps, func(s fold.Stamp) bool { return s.Compare(a.Stamp) == 0 }) {
			return &a.Value
		}
		if slices.Contains(who.Authors, a.Log.Member) {
			value = &a.Value
		}
	}
	return value
}
