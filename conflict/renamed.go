package conflict

import (
	"slices"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
)

// withoutJointRenames returns the sides as they were before the renames that moved all
// of their files at once. Such a rename belongs to no side. To count it would give them
// all one view, and the member who renamed as their author.
func (p *past) withoutJointRenames(clash fold.Clash) ([]fold.Side, error) {
	if clash.Kind != fold.EditEdit {
		return clash.Sides, nil
	}
	places := make([]fold.Stamp, len(clash.Sides))
	for i, side := range clash.Sides {
		places[i] = side.Claim.Place().Stamp
	}
	for range maxSteps {
		earlier, err := p.beforeJointRename(places)
		if err != nil {
			return nil, err
		}
		if earlier == nil {
			break
		}
		places = earlier
	}
	sides := slices.Clone(clash.Sides)
	for i, side := range sides {
		if len(side.Stamps) != 1 || side.Stamps[0].Compare(side.Claim.Place().Stamp) != 0 {
			continue
		}
		if side.Body != nil && side.Body.Compare(places[i]) > 0 {
			places[i] = side.Body.Stamp
		}
		sides[i].Stamps = []fold.Stamp{places[i]}
	}
	return sides, nil
}

// beforeJointRename returns what places superseded, if they are renames from one name in
// one record, and else nil.
func (p *past) beforeJointRename(places []fold.Stamp) (earlier []fold.Stamp, err error) {
	var from record.Slot
	for i, place := range places {
		if place.IsZero() || place.Tip != places[0].Tip {
			return nil, nil
		}
		op, _, err := p.Op(place.Version())
		if op == nil || op.Kind != record.Rename || len(op.Supersedes) != 1 || i > 0 && op.From != from {
			return nil, err
		}
		from = op.From
		old, stamp, err := p.Op(op.Supersedes[0].In(place.Record))
		if old == nil || stamp.Compare(place) >= 0 {
			return nil, err
		}
		earlier = append(earlier, stamp)
	}
	return earlier, nil
}
