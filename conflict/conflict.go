// Package conflict lists what members did to the same thing at the same time,
// and closes it.
//
// Members who hold the same records list the same conflicts, with the same sides
// in the same order. A resolution is a record that supersedes every side: if two
// members resolve alike the conflict stays closed, and if they do not it opens
// again. The package reaches no network, clock or random source.
//
// Errors have kinds: see [example.org/ivy/objects.ErrorKindOf].
package conflict

import (
	"slices"
	"time"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Kind says what members did. Its text is fit for scripts.
type Kind string

// The kinds of conflict.
const (
	EditEdit     = Kind(fold.EditEdit)     // different contents under one name
	Merged       = Kind(fold.Merged)       // different ranges of a file, which all show
	DeleteEdit   = Kind(fold.DeleteEdit)   // a removal, and a change to or in what it removed
	DeleteRename = Kind(fold.DeleteRename) // a removal, and a new name
	RenameRename = Kind(fold.RenameRename) // different new names
	MoveCycle    = Kind(fold.MoveCycle)    // directories moved into each other
	FileDir      = Kind(fold.FileDir)      // a file and a directory under one name
	CreateCreate = Kind(fold.CreateCreate) // each meant to be the first with the name
	AttrAttr     = Kind(fold.AttrAttr)     // different modes or owners
)

// Conflict is an open conflict, as one state shows it.
type Conflict struct {
	Path tree.Path
	Kind Kind
	// Before is the state that the sides share.
	Before refs.Historic
	// Sides has the one that shows first.
	Sides []Side

	state *tree.State
	clash fold.Clash
	base  ancestry
}

// Side is one outcome that members asked for.
type Side struct {
	// View is the state in which the side was last changed without knowledge of the
	// others. Later edits leave it as it is.
	View refs.Historic
	// Authors made the side what it is in View, the latest first.
	Authors []refs.Key
	// Editors have changed it since, knowing of another side.
	Editors []refs.Key
	// Time is that of the side's last record in View, by its author's clock.
	Time time.Time
	// Path is where the side puts the entry. It is empty for a removal.
	Path tree.Path
	Type tree.Type
	// Resolution is set if the side's last change was itself meant to close a conflict.
	Resolution bool
}

// List returns the open conflicts at or under a path, sorted by path.
func List(s *tree.State, under tree.Path) ([]Conflict, error) {
	clashes, err := clashes(s, under)
	if err != nil {
		return nil, err
	}
	list, p := make([]Conflict, len(clashes)), newPast(s.Folded())
	for i, clash := range clashes {
		list[i] = Conflict{Path: clash.Entry.Path, Kind: Kind(clash.Kind), state: s, clash: clash}
		if err := p.describe(&list[i]); err != nil {
			return nil, err
		}
	}
	return list, nil
}

// Count is the length of [List] for the whole view, without reading any history.
func Count(s *tree.State) (int, error) {
	clashes, err := clashes(s, "/")
	return len(clashes), err
}

// clashes returns the open conflicts at or under a path, without their history.
func clashes(s *tree.State, under tree.Path) (list []fold.Clash, err error) {
	entries, err := s.Conflicted()
	if err != nil {
		return nil, err
	}
	for _, e := range entries {
		if !under.Contains(e.Path) {
			continue
		}
		found, err := s.Folded().Clashes(e)
		if err != nil {
			return nil, err
		}
		for _, clash := range found {
			// A file that yields its name to a directory shares one conflict with it.
			if clash.Kind == fold.FileDir && !e.IsDir() {
				dirs, err := s.Find(clash.Sides[1].Claim.Ino)
				if err != nil {
					return nil, err
				}
				if len(dirs) == 0 || under.Contains(dirs[0].Path) {
					continue
				}
				clash.Entry, clash.Sides = dirs[0], []fold.Side{clash.Sides[1], clash.Sides[0]}
			}
			if clash.Kind == fold.MoveCycle {
				clash.Sides = loserLast(clash.Sides)
			}
			list = append(list, clash)
		}
	}
	return list, nil
}

// loserLast moves the side whose move was not carried out to the end.
func loserLast(sides []fold.Side) []fold.Side {
	if i := slices.IndexFunc(sides, func(s fold.Side) bool { return s.Claim.Detour != tree.Slot{} }); i >= 0 {
		return slices.Concat(sides[:i], sides[i+1:], sides[i:i+1])
	}
	return sides
}

// OpenIn reports whether a later state, or a transaction, still has the conflict.
func (c Conflict) OpenIn(s *tree.State) (bool, error) {
	entries, err := s.Find(c.clash.Entry.Ino)
	if err != nil {
		return false, err
	}
	for _, e := range entries {
		found, err := s.Folded().Clashes(e)
		if err != nil {
			return false, err
		}
		if slices.ContainsFunc(found, func(clash fold.Clash) bool { return clash.Kind == c.clash.Kind }) {
			return true, nil
		}
	}
	return false, nil
}
