package fold

import (
	"cmp"
	"slices"

	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/record"
)

// storeNode stores n, which the caller owns, and brings up to date what shows: n's
// names, and those of removed directories that stay only for its sake.
func (f *Applier) storeNode(n *Node) error {
	for queue := []record.Ino(nil); ; queue = queue[1:] {
		parents, err := f.show(n)
		if err != nil {
			return err
		}
		for _, dir := range parents {
			if parent, err := f.Node(dir); err != nil {
				return err
			} else if parent.Removed() {
				queue = append(queue, dir)
			}
		}
		if len(queue) == 0 {
			return nil
		}
		next, err := f.Node(queue[0])
		if err != nil {
			return err
		}
		n = new(*next)
	}
}

// show stores n, and brings the slots in which it shows up to date. It returns the
// directories that gained or lost an entry.
func (f *Applier) show(n *Node) (parents []record.Ino, err error) {
	old, err := f.Node(n.Ino)
	if err != nil {
		return nil, err
	}
	n.Shown, err = f.shown(n)
	if err != nil {
		return nil, err
	}
	f.dirty[n.Ino] = n
	if suspect := n.suspect(); suspect != old.suspect() {
		f.mark(inoKey(keySuspect, n.Ino), suspect)
	}
	if slices.Equal(old.Shown, n.Shown) {
		return nil, nil
	}
	balance := map[Shown]int{}
	for _, s := range old.Shown {
		balance[s]--
	}
	for _, s := range n.Shown {
		balance[s]++
	}
	for _, list := range [][]Shown{old.Shown, n.Shown} {
		for _, s := range list {
			if balance[s] == 0 {
				continue
			}
			if err := f.claim(s.At, claimant{n.Ino, s.Link, s.Revived}, balance[s] > 0); err != nil {
				return nil, err
			}
			parents = append(parents, s.At.Dir)
		}
	}
	return parents, nil
}

// mark sets or removes a key that has no value.
func (f *Applier) mark(key string, set bool) {
	if set {
		f.changes.Set(key, present)
	} else {
		f.changes.Set(key, nil)
	}
}

// shown derives the names of n.
func (f *Applier) shown(n *Node) (shown []Shown, err error) {
	isDir := n.Ino.Type() == record.Dir
	if !isDir && n.Birth.IsZero() && len(n.Bodies) == 0 {
		return nil, nil // nothing is known of it but a name
	}
	named := map[record.LinkID]bool{}
	for _, p := range n.Places {
		if !p.Gone && !named[p.Link] {
			shown = append(shown, Shown{Link: p.Link, At: p.At})
			named[p.Link] = true
		}
	}
	if len(shown) == 0 && len(n.Places) > 0 {
		revive := len(n.Unseen()) > 0
		if isDir && !revive {
			revive, err = f.stillHasEntries(n.Ino)
			if err != nil {
				return nil, err
			}
		}
		if revive {
			shown = []Shown{{Link: n.Places[0].Link, At: n.Places[0].At, Revived: true}}
		}
	}
	if len(shown) > 0 && n.Detour != (record.Slot{}) {
		shown[0].At = n.Detour
	}
	return shown, nil
}

// HasEntries reports whether anything shows in the directory with this i-number.
func (s *State) HasEntries(dir record.Ino) (bool, error) {
	for _, err := range kv.Prefix(s.kv, inoKey(keySlot, dir)) {
		return err == nil, err
	}
	return false, nil
}

// stillHasEntries is [State.HasEntries] for a directory that is being emptied. It
// starts at the entry that it last found, so as to pass each removed name once.
func (f *Applier) stillHasEntries(dir record.Ino) (bool, error) {
	first := inoKey(keySlot, dir)
	last := cmp.Or(f.lastEntry[dir], first)
	for _, span := range [][2]string{{last, kv.End(first)}, {first, last}} {
		for p, err := range f.kv.Scan(span[0], span[1]) {
			f.lastEntry[dir] = p.Key
			return err == nil, err
		}
	}
	return false, nil
}

func (s *State) claimants(at record.Slot) ([]claimant, error) {
	key := slotKey(keySlot, at)
	b, err := s.kv.Get(key)
	if err != nil {
		return nil, err
	}
	return decodeSlot(key, b)
}

// claim adds c to what shows at a slot, or removes it.
func (f *Applier) claim(at record.Slot, c claimant, add bool) error {
	list, err := f.claimants(at)
	if err != nil {
		return err
	}
	crowded := len(list) > 1
	list = slices.DeleteFunc(list, func(old claimant) bool { return old == c })
	if add {
		list = append(list, c)
		slices.SortFunc(list, func(a, b claimant) int { return cmp.Or(a.ino.Compare(b.ino), cmp.Compare(a.link, b.link)) })
	}
	f.changes.Set(slotKey(keySlot, at), encodeSlot(list))
	if crowded != (len(list) > 1) {
		f.mark(slotKey(keyCrowded, at), !crowded)
	}
	return nil
}
