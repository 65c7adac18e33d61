package conflict

import (
	"slices"

	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
)

// replacedBase returns the version that one side replaced with a new file and the other
// went on editing, or nil. Before may be too late for it: whoever had the old file open
// can have seen any number of the other's saves.
func (c Conflict) replacedBase() (*objects.Content, error) {
	sides := c.clash.Sides
	if len(sides) != 2 || sides[0].Claim.Here.Revived == sides[1].Claim.Here.Revived {
		return nil, nil
	}
	edited := sides[0]
	if !edited.Claim.Here.Revived {
		edited = sides[1]
	}
	if edited.Body == nil {
		return nil, nil
	}
	var seen []record.Version
	for _, removal := range edited.Claim.Places { // one for each name that it had
		if removal.Log != edited.Claim.Places[0].Log {
			return nil, nil
		}
		for _, v := range removal.Saw {
			seen = append(seen, v.In(removal.Record))
		}
	}
	version := edited.Body.Version()
	for range maxSteps {
		op, stamp, err := c.state.Folded().Op(version)
		if op == nil || op.Resolves || c.state.Folded().Source.Purged.Hides(stamp) {
			return nil, err
		}
		if slices.Contains(seen, version) {
			return op.Content, nil
		}
		if len(op.Supersedes) != 1 {
			break
		}
		version = op.Supersedes[0].In(stamp.Record)
	}
	return nil, nil
}
