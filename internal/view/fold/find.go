package fold

import (
	"slices"
	"strings"

	"example.org/ivy/internal/view/record"
)

// names returns the way from the root to at, removed directories included. If it
// starts at a directory that has no place, it returns that one too.
func (s *State) names(at record.Slot) (names []string, top record.Ino, err error) {
	seen := map[record.Ino]bool{}
	for {
		names = append(names, at.Name)
		top = at.Dir
		if top == record.Root {
			break
		}
		if seen[top] {
			return nil, top, damaged(inoKey(keyNode, top))
		}
		seen[top] = true
		n, err := s.Node(top)
		if err != nil {
			return nil, top, err
		}
		at = n.LastPlace()
		if at.Name == "" {
			break
		}
	}
	slices.Reverse(names)
	return names, top, nil
}

// PathAt returns the path of a slot, whether or not anything shows there. If no
// way leads to it from the root, the path starts at the directory orphan.
func (s *State) PathAt(at record.Slot) (p Path, orphan record.Ino, err error) {
	names, top, err := s.names(at)
	if top != record.Root {
		orphan = top
	}
	return Path("/" + strings.Join(names, "/")), orphan, err
}

// dirAt returns the directory that holds at, or the zero Entry if it does not show.
func (s *State) dirAt(at record.Slot) (Entry, error) {
	names, top, err := s.names(at)
	if err != nil || top != record.Root {
		return Entry{}, err
	}
	// Finding the conflicts of a removed directory would read all its entries, each time.
	s = new(*s)
	s.skipConflicts = true
	dir, err := s.Root()
	for _, name := range names[:len(names)-1] {
		if err != nil {
			break
		}
		dir, err = s.Child(dir, name)
		if !dir.IsDir() {
			return Entry{}, err
		}
	}
	return dir, err
}

// Find returns the entries that ino is part of, one for each of its names.
func (s *State) Find(ino record.Ino) ([]Entry, error) { return s.find(ino, s.dirAt) }

// Finder is [State.Find] for many inodes, in a state that does not change meanwhile. It
// remembers the last directories, so as not to walk down to each again.
type Finder struct {
	state *State
	dirs  map[record.Ino]Entry
}

// NewFinder returns a finder for one goroutine.
func (s *State) NewFinder() *Finder { return &Finder{s, map[record.Ino]Entry{}} }

// Find is [State.Find].
func (f *Finder) Find(ino record.Ino) ([]Entry, error) { return f.state.find(ino, f.dirAt) }

func (f *Finder) dirAt(at record.Slot) (Entry, error) {
	const maxDirs = 4096
	if dir, ok := f.dirs[at.Dir]; ok {
		return dir, nil
	}
	if len(f.dirs) >= maxDirs {
		clear(f.dirs)
	}
	dir, err := f.state.dirAt(at)
	if err == nil {
		f.dirs[at.Dir] = dir
	}
	return dir, err
}

func (s *State) find(ino record.Ino, dirAt func(record.Slot) (Entry, error)) (entries []Entry, err error) {
	if ino == record.Root {
		root, err := s.Root()
		return []Entry{root}, err
	}
	n, err := s.Node(ino)
	if err != nil {
		return nil, err
	}
	for _, shown := range n.Shown {
		dir, err := dirAt(shown.At)
		if err != nil {
			return nil, err
		}
		if !dir.Exists() {
			continue
		}
		sl, err := s.slot(dir, shown.At.Name)
		if err != nil {
			return nil, err
		}
		if len(sl.claimants) == 0 {
			return nil, damaged(slotKey(keySlot, shown.At))
		}
		if sl.mixed() && ino.Type() != record.Dir {
			sl, err = s.aliased(dir, sl)
			if err != nil {
				return nil, err
			}
		}
		e, err := s.entry(dir, sl)
		if err != nil {
			return nil, err
		}
		entries = append(entries, e)
	}
	return entries, nil
}
