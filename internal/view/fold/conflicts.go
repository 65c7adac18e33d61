package fold

import (
	"iter"
	"maps"
	"slices"

	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/record"
)

// Conflicted returns the entries with open conflicts, sorted by path. It reads
// only what the fold has marked, and the names in directories that show as one.
func (s *State) Conflicted() ([]Entry, error) {
	c := &collector{State: s, found: map[Path]Entry{}, entered: map[record.Ino]bool{}}
	suspects, err := s.inos(keySuspect)
	if err != nil {
		return nil, err
	}
	for _, ino := range suspects {
		entries, err := s.Find(ino)
		if err != nil {
			return nil, err
		}
		for _, e := range entries {
			c.note(e)
		}
	}
	for p, err := range kv.Prefix(s.kv, keyCrowded) {
		if err == nil {
			err = c.crowded(p.Key)
		}
		if err != nil {
			return nil, err
		}
	}
	var entries []Entry
	for _, path := range slices.Sorted(maps.Keys(c.found)) {
		entries = append(entries, c.found[path])
	}
	return entries, nil
}

// collector gathers the entries that have conflicts.
type collector struct {
	*State
	found   map[Path]Entry
	entered map[record.Ino]bool
}

func (c *collector) note(e Entry) {
	if e.Conflict {
		c.found[e.Path] = e
	}
}

// crowded looks at a slot that several things claim, given its key.
func (c *collector) crowded(key string) error {
	ino, ok := inoOf(key)
	if !ok {
		return damaged(key)
	}
	at := record.Slot{Dir: ino, Name: key[1+len(ino):]}
	dir, err := c.dirAt(at)
	if err != nil || !dir.Exists() {
		return err
	}
	sl, err := c.slot(dir, at.Name)
	if err != nil {
		return err
	}
	return c.visit(dir, sl)
}

// visit looks into merged directories, where names can meet without sharing a slot.
func (c *collector) visit(dir Entry, sl slot) error {
	if len(sl.claimants) < 2 {
		return nil
	}
	e, err := c.entry(dir, sl)
	if err != nil {
		return err
	}
	c.note(e)
	if sl.mixed() {
		files, err := c.aliased(dir, sl)
		if err != nil {
			return err
		}
		file, err := c.entry(dir, files)
		if err != nil {
			return err
		}
		c.note(file)
	}
	if !e.IsDir() || len(e.basis.Claims) < 2 || c.entered[e.Ino] {
		return nil
	}
	c.entered[e.Ino] = true
	names, err := c.outsideLargest(e.basis.Claims)
	for _, name := range names {
		if err == nil {
			sl, err = c.slot(e, name)
		}
		if err == nil {
			err = c.visit(e, sl)
		}
	}
	return err
}

// outsideLargest returns the names in all of dirs but the largest, of which it
// reads no more than of the next. Names that meet are among them.
func (s *State) outsideLargest(dirs []Claim) (names []string, err error) {
	type cursor struct {
		next  func() (slot, error, bool)
		names []string
	}
	var open []cursor
	for _, dir := range dirs {
		next, stop := iter.Pull2(s.ownSlots(dir.Ino, ""))
		defer stop()
		open = append(open, cursor{next: next})
	}
	for i := 0; len(open) > 1; i = (i + 1) % len(open) {
		if sl, err, more := open[i].next(); err != nil {
			return nil, err
		} else if more {
			open[i].names = append(open[i].names, sl.name)
		} else {
			names = append(names, open[i].names...)
			open = slices.Delete(open, i, i+1)
		}
	}
	slices.Sort(names)
	return slices.Compact(names), nil
}
