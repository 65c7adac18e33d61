package fold

import (
	"iter"
	"slices"
	"strings"

	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/record"
)

// slot is a name in a directory, with all that claims it.
type slot struct {
	name      string
	claimants []placed
	aliased   bool // the name is an alias, and stands for the files among them
}

// placed is a claimant and where it was found.
type placed struct {
	claimant
	at record.Slot
}

// mixed reports whether both files and directories claim the name.
func (s slot) mixed() bool {
	isDir := func(p placed) bool { return p.ino.Type() == record.Dir }
	return slices.ContainsFunc(s.claimants, func(p placed) bool { return isDir(p) != isDir(s.claimants[0]) })
}

func (s *slot) add(at record.Slot, claimants []claimant) {
	for _, c := range claimants {
		s.claimants = append(s.claimants, placed{c, at})
	}
}

// Root returns the top directory.
func (s *State) Root() (Entry, error) {
	n, err := s.Node(record.Root)
	if err != nil {
		return Entry{}, err
	}
	return s.Derive("/", []Claim{{Node: n}}, nil)
}

// entry derives what shows at a slot. Directories win the name, unless it is an alias.
func (s *State) entry(dir Entry, sl slot) (Entry, error) {
	var dirs, files []Claim
	for _, p := range sl.claimants {
		n, err := s.Node(p.ino)
		if err != nil {
			return Entry{}, err
		}
		c := Claim{n, Shown{Link: p.link, At: p.at, Revived: p.revived}}
		dirWithTwoNames := p.ino.Type() == record.Dir && len(n.Shown) > 1
		switch {
		case !slices.Contains(n.Shown, c.Here) || p.ino == record.Root || dirWithTwoNames:
			return Entry{}, damaged(slotKey(keySlot, p.at))
		case p.ino.Type() == record.Dir:
			dirs = append(dirs, c)
		default:
			files = append(files, c)
		}
	}
	if len(dirs) == 0 || sl.aliased {
		return s.Derive(dir.Path.Join(sl.name), files, dirs)
	}
	return s.Derive(dir.Path.Join(sl.name), dirs, files)
}

// Child returns what shows under name in dir, or the zero Entry.
func (s *State) Child(dir Entry, name string) (Entry, error) {
	sl, err := s.slot(dir, name)
	if err == nil && len(sl.claimants) == 0 {
		sl, err = s.aliasSlot(dir, name)
	}
	if err != nil || len(sl.claimants) == 0 {
		return Entry{}, err
	}
	return s.entry(dir, sl)
}

func (s *State) slot(dir Entry, name string) (slot, error) {
	sl := slot{name: name}
	for _, c := range dir.basis.Claims {
		at := record.Slot{Dir: c.Ino, Name: name}
		claimants, err := s.claimants(at)
		if err != nil {
			return sl, err
		}
		sl.add(at, claimants)
	}
	return sl, nil
}

// slots yields, in order, the names in dir that start with prefix.
func (s *State) slots(dir Entry, prefix string) iter.Seq2[slot, error] {
	if claims := dir.basis.Claims; len(claims) > 1 {
		return s.mergedSlots(claims, prefix)
	}
	return s.ownSlots(dir.Ino, prefix)
}

func (s *State) ownSlots(dir record.Ino, prefix string) iter.Seq2[slot, error] {
	return func(yield func(slot, error) bool) {
		for p, err := range kv.Prefix(s.kv, inoKey(keySlot, dir)+prefix) {
			var sl slot
			if err == nil {
				var claimants []claimant
				sl.name = p.Key[1+len(dir):]
				claimants, err = decodeSlot(p.Key, p.Value)
				if err == nil && record.CheckName(sl.name) != nil {
					err = damaged(p.Key)
				}
				sl.add(record.Slot{Dir: dir, Name: sl.name}, claimants)
			}
			if !yield(sl, err) || err != nil {
				return
			}
		}
	}
}

// mergedSlots yields the names in directories that show as one, in order.
func (s *State) mergedSlots(dirs []Claim, prefix string) iter.Seq2[slot, error] {
	return func(yield func(slot, error) bool) {
		type cursor struct {
			slot
			next func() (slot, error, bool)
		}
		cursors := make([]cursor, len(dirs))
		for i, c := range dirs {
			next, stop := iter.Pull2(s.ownSlots(c.Ino, prefix))
			defer stop()
			cursors[i].next = next
		}
		for done := ""; ; {
			var least slot
			for i := range cursors {
				c := &cursors[i]
				if c.name == done {
					var err error
					c.slot, err, _ = c.next()
					if err != nil {
						yield(slot{}, err)
						return
					}
				}
				if c.name != "" && (least.name == "" || c.name < least.name) {
					least = slot{name: c.name, claimants: slices.Clone(c.claimants)}
				} else if c.name == least.name {
					least.claimants = append(least.claimants, c.claimants...)
				}
			}
			done = least.name
			if done == "" || !yield(least, nil) {
				return
			}
		}
	}
}

// listing yields the names in dir, aliases among them.
func (s *State) listing(dir Entry) iter.Seq2[slot, error] {
	return func(yield func(slot, error) bool) {
		var aliases []slot
		for sl, err := range s.slots(dir, "") {
			for ; err == nil && len(aliases) > 0 && aliases[0].name < sl.name; aliases = aliases[1:] {
				if !yield(aliases[0], nil) {
					return
				}
			}
			if !yield(sl, err) || err != nil {
				return
			}
			if !sl.mixed() {
				continue
			}
			sl, err = s.aliased(dir, sl)
			if err != nil {
				yield(slot{}, err)
				return
			}
			aliases = append(aliases, sl)
			slices.SortFunc(aliases, func(a, b slot) int { return strings.Compare(a.name, b.name) })
		}
		for _, sl := range aliases {
			if !yield(sl, nil) {
				return
			}
		}
	}
}

// List yields the entries of dir, sorted by name.
func (s *State) List(dir Entry) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		for sl, err := range s.listing(dir) {
			var e Entry
			if err == nil {
				e, err = s.entry(dir, sl)
			}
			if !yield(e, err) || err != nil {
				return
			}
		}
	}
}

// Name is an entry as far as its directory knows it.
type Name struct {
	Name string
	Ino  record.Ino
}

// Names is [State.List] without reading the inodes.
func (s *State) Names(dir Entry) iter.Seq2[Name, error] {
	return func(yield func(Name, error) bool) {
		for sl, err := range s.listing(dir) {
			name := Name{Name: sl.name}
			if err == nil && len(sl.claimants) == 1 {
				name.Ino = sl.claimants[0].ino
			} else if err == nil {
				var e Entry
				e, err = s.entry(dir, sl)
				name.Ino = e.Ino
			}
			if !yield(name, err) || err != nil {
				return
			}
		}
	}
}
