package fold

import (
	"slices"

	"example.org/ivy/internal/view/record"
)

// ClashKind says what members did at the same time.
type ClashKind string

// The kinds of clash.
const (
	EditEdit     ClashKind = "edit-edit"
	Merged       ClashKind = "merged" // they wrote different ranges, and all show
	DeleteEdit   ClashKind = "delete-edit"
	DeleteRename ClashKind = "delete-rename"
	RenameRename ClashKind = "rename-rename"
	MoveCycle    ClashKind = "move-cycle"
	FileDir      ClashKind = "file-dir"
	CreateCreate ClashKind = "create-create" // each meant to be the only one with the name
	AttrAttr     ClashKind = "attr-attr"
)

// Clash is an open conflict, as the registers show it.
type Clash struct {
	Kind  ClashKind
	Entry Entry
	// Sides has the one that shows first.
	Sides []Side
}

// Side is one outcome that members asked for.
type Side struct {
	// Stamps are the operations that ask for it, the latest first.
	Stamps []Stamp
	// Claim is the node concerned. In a cycle, its Here is zero if it does not show.
	Claim Claim
	// Body is the content that a side of an edit asks for.
	Body *Body
	// Place is the name, or the removal, that a side asks for.
	Place *Place
}

// sides groups values that ask for the same thing.
type sides[K comparable] struct {
	keys []K
	list []Side
}

func (s *sides[K]) add(key K, stamp Stamp, side Side) {
	i := slices.Index(s.keys, key)
	if i < 0 {
		i = len(s.keys)
		s.keys = append(s.keys, key)
		s.list = append(s.list, side)
	}
	if !stamp.IsZero() && !slices.ContainsFunc(s.list[i].Stamps, func(old Stamp) bool { return old.Compare(stamp) == 0 }) {
		s.list[i].Stamps = insert(s.list[i].Stamps, stamp)
	}
}

// Clashes returns the open conflicts at e.
func (s *State) Clashes(e Entry) ([]Clash, error) { return s.clashes(e, true) }

// clashes returns the open conflicts at e. It finds every side only if thorough is set.
func (s *State) clashes(e Entry, thorough bool) (clashes []Clash, err error) {
	add := func(kind ClashKind, sides []Side) bool {
		if len(sides) > 1 {
			clashes = append(clashes, Clash{kind, e, sides})
		}
		return len(sides) > 1
	}
	b := e.basis
	if len(b.Rivals) > 0 {
		add(FileDir, []Side{claimsSide(b.Claims), claimsSide(b.Rivals)})
	}
	edits := !e.IsDir() && add(EditEdit, editSides(b))
	if !edits {
		merged, err := s.mergedSides(b)
		if err != nil {
			return nil, err
		}
		add(Merged, merged)
		add(CreateCreate, createSides(b))
		add(AttrAttr, attrSides(b))
	}
	for _, c := range b.Claims {
		if c.Here.Revived && !edits && revivalCounts(b, c) {
			revived, err := s.revivedSides(c, thorough)
			if err != nil {
				return nil, err
			}
			add(DeleteEdit, revived)
		}
		if c.Detour != (record.Slot{}) {
			cycle, err := s.cycleSides(c)
			if err != nil {
				return nil, err
			}
			clashes = append(clashes, Clash{MoveCycle, e, cycle})
		}
		add(placeSides(c))
	}
	return clashes, nil
}

// claimsSide returns the one side that all of claims make together.
func claimsSide(claims []Claim) Side {
	side := Side{Claim: claims[0], Place: new(claims[0].Place())}
	for _, c := range claims {
		side.Stamps = insert(side.Stamps, later(c.latest(), c.Place().Stamp))
	}
	return side
}

// editSides groups the contents under a name by their bytes.
func editSides(b Basis) []Side {
	type outcome struct {
		shows  bool
		sum    [32]byte
		target string
	}
	var s sides[outcome]
	for _, c := range b.Claims {
		live := c.Live()
		if len(live) == 0 {
			s.add(outcome{shows: b.Shows(c), target: c.Target}, later(c.Birth, c.Place().Stamp), Side{Claim: c})
		}
		for i, body := range live {
			key := outcome{shows: true}
			if !b.Has(body) {
				key = outcome{sum: body.Content.Sum}
			}
			stamp := body.Stamp
			if len(b.Claims) > 1 && len(live) == 1 && !c.Here.Revived {
				stamp = later(stamp, c.Place().Stamp) // it may have come here by a rename
			}
			s.add(key, stamp, Side{Claim: c, Body: &live[i]})
		}
	}
	return s.list
}

// mergedSides returns a side for each ranged write that was merged and is not resolved.
func (s *State) mergedSides(b Basis) (list []Side, err error) {
	for _, v := range b.Unreviewed() {
		op, stamp, err := s.Op(v)
		if err != nil {
			return nil, err
		}
		if op != nil && op.Kind == record.Write {
			list = append(list, Side{Stamps: []Stamp{stamp}, Claim: b.Claims[0], Body: &Body{Stamp: stamp, Content: *op.Content}})
		}
	}
	slices.SortFunc(list, func(a, b Side) int { return b.Stamps[0].Compare(a.Stamps[0]) })
	return list, nil
}

// createSides returns a side for each claim that meant to be the only one with its name.
func createSides(b Basis) (list []Side) {
	for _, c := range b.Claims {
		if p := c.Place(); p.Exclusive && !p.Gone {
			list = append(list, Side{Stamps: []Stamp{p.Stamp}, Claim: c, Place: &p})
		}
	}
	return list
}

// attrSides compares the modes and owners given to one inode. Files that were made
// apart with the same bytes differ only if one is meant to be run.
func attrSides(b Basis) []Side {
	var runs sides[bool]
	for _, c := range b.Claims {
		var modes sides[uint32]
		var owners sides[record.Owner]
		for _, a := range c.Modes {
			modes.add(a.Value, a.Stamp, Side{Claim: c})
		}
		for _, a := range c.Owners {
			owners.add(a.Value, a.Stamp, Side{Claim: c})
		}
		switch {
		case len(modes.list) > 1:
			return modes.list
		case len(owners.list) > 1:
			return owners.list
		case len(c.Modes) > 0 && c.Ino.Type() == record.File:
			runs.add(c.Modes[0].Value&0o100 != 0, c.Modes[0].Stamp, Side{Claim: c})
		}
	}
	return runs.list
}

// revivalCounts is false for a removed file whose bytes its remover put at the
// same name anyway, unless it also has a mode that they had not seen.
func revivalCounts(b Basis, c Claim) bool {
	if c.Ino.Type() == record.Dir || !slices.ContainsFunc(b.Claims, func(other Claim) bool { return !other.Here.Revived }) {
		return true
	}
	unseenMode := len(c.Modes) > 0 && !c.seen(c.Modes[0].Stamp)
	if unseenMode && slices.ContainsFunc(b.Claims, func(other Claim) bool { return ModeOf(other.Node) != ModeOf(c.Node) }) {
		return true
	}
	return b.merge != nil && !c.Place().Absorbed
}

// revivedSides sets a removal against what it had not seen. A directory that stays
// only for what is revived in it leaves the report to that.
func (s *State) revivedSides(c Claim, thorough bool) ([]Side, error) {
	kept, removal := Side{Claim: c}, Side{Claim: c, Place: new(c.Place())}
	for _, stamp := range c.Unseen() {
		kept.Stamps = insert(kept.Stamps, stamp)
	}
	if live := c.Live(); len(live) > 0 {
		kept.Body = &live[0]
	}
	latest := map[Origin]Stamp{}
	for sl, err := range s.ownSlots(c.Ino, "") {
		if err != nil {
			return nil, err
		}
		for _, p := range sl.claimants {
			if p.revived {
				continue
			}
			n, err := s.Node(p.ino)
			if err != nil {
				return nil, err
			}
			if won := n.Winner(p.link); !won.IsZero() {
				latest[*won.Origin] = later(latest[*won.Origin], won.Stamp)
			}
		}
		if len(latest) > 0 && !thorough {
			break
		}
	}
	for _, stamp := range latest {
		kept.Stamps = insert(kept.Stamps, stamp)
	}
	if len(kept.Stamps) == 0 {
		return nil, nil
	}
	for _, p := range c.PlacesOf(c.Here.Link) {
		removal.Stamps = append(removal.Stamps, p.Stamp)
	}
	return []Side{kept, removal}, nil
}

// placeSides returns a side for each name or removal that members asked for one link.
func placeSides(c Claim) (ClashKind, []Side) {
	if c.Here.Revived || len(c.Places) < 2 {
		return "", nil
	}
	kind, places := RenameRename, c.PlacesOf(c.Here.Link)
	var s sides[record.Slot]
	s.add(c.Place().At, Stamp{}, Side{Claim: c, Place: new(c.Place())})
	for i, p := range places {
		if p.Gone {
			kind, p.At = DeleteRename, record.Slot{}
		}
		s.add(p.At, p.Stamp, Side{Claim: c, Place: &places[i]})
	}
	return kind, s.list
}

// cycleSides returns the moves of a cycle, the loser's last. It leaves out the
// places that a later move had seen, since those did not compete.
func (s *State) cycleSides(loser Claim) (list []Side, err error) {
	cycle, err := s.Cycle(loser.Ino)
	if err != nil {
		return nil, err
	}
	for _, n := range cycle {
		c, won := Claim{Node: n}, n.Winner(0)
		if len(n.Shown) > 0 {
			c.Here = n.Shown[0]
		}
		list = append(list, Side{Stamps: []Stamp{won.Stamp}, Claim: c, Place: &won})
	}
	slices.SortFunc(list, func(a, b Side) int { return a.Stamps[0].Compare(b.Stamps[0]) })
	var rivals []Side
	for i, side := range list {
		seen := false
		for _, other := range list[i+1:] {
			if !seen && !other.Stamps[0].Record.IsZero() {
				seen, err = s.Saw(other.Stamps[0].Tip, side.Stamps[0].Tip)
				if err != nil {
					return nil, err
				}
			}
		}
		if !seen {
			rivals = append(rivals, side)
		}
	}
	if len(rivals) < 2 { // a move made on a stale base
		return list, nil
	}
	return rivals, nil
}
