package home

import (
	"cmp"
	"slices"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Conflicts returns the open conflicts of s at or under paths, or all of them. A name
// that has lost to another finds its conflict too.
func Conflicts(s *tree.State, paths []tree.Path) (open []conflict.Conflict, err error) {
	if len(paths) == 0 {
		return conflict.List(s, "/")
	}
	for _, p := range paths {
		found, err := conflictsAt(s, p)
		if err != nil {
			return nil, err
		}
		earlier := map[tree.Path]bool{}
		for _, c := range open {
			earlier[c.Path] = true
		}
		open = append(open, slices.DeleteFunc(found, func(c conflict.Conflict) bool { return earlier[c.Path] })...)
	}
	return open, nil
}

func conflictsAt(s *tree.State, p tree.Path) ([]conflict.Conflict, error) {
	e, missing := s.Lookup(p)
	if missing == nil {
		return conflict.List(s, e.Path)
	}
	if fault.KindOf(missing) != fault.Missing {
		return nil, missing
	}
	found, err := conflict.List(s, "/")
	found = slices.DeleteFunc(found, func(c conflict.Conflict) bool {
		return !slices.ContainsFunc(c.Sides, func(side conflict.Side) bool { return side.Path == p })
	})
	if len(found) == 0 {
		return nil, cmp.Or(err, missing)
	}
	return found, err
}

// ConflictKeys returns the keys of the historic views from before c and of each of its
// sides. It stores them, so that [Home.View] can open them.
func (v *View) ConflictKeys(c conflict.Conflict) (before objects.ID, sides []objects.ID, err error) {
	before, err = v.History.Key(c.Before)
	if err != nil {
		return before, nil, err
	}
	for _, side := range c.Sides {
		key, err := v.History.Key(side.View)
		if err != nil {
			return before, nil, err
		}
		sides = append(sides, key)
	}
	return before, sides, nil
}

// SideOf returns the side that a member wrote last, else wrote, else has edited
// since. It is -1 if there is none, or there are several.
func SideOf(c conflict.Conflict, key refs.Key) (side int, several bool) {
	for _, theirs := range []func(conflict.Side) bool{
		func(s conflict.Side) bool { return len(s.Authors) > 0 && s.Authors[0] == key },
		func(s conflict.Side) bool { return slices.Contains(s.Authors, key) },
		func(s conflict.Side) bool { return slices.Contains(s.Editors, key) },
	} {
		i := slices.IndexFunc(c.Sides, theirs)
		if i < 0 {
			continue
		}
		if slices.ContainsFunc(c.Sides[i+1:], theirs) {
			return -1, true
		}
		return i, false
	}
	return -1, false
}
