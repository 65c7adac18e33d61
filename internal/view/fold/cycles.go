package fold

import (
	"slices"

	"example.org/ivy/internal/view/record"
)

// Each directory has one place that won, so cycles cannot overlap. The latest
// move of a cycle is not carried out: that directory takes a detour. Removed
// directories count too, because they show again if they gain an entry.

// storeDir is [Applier.storeNode] for a directory whose place has changed.
func (f *Applier) storeDir(n *Node) error {
	if err := f.storeNode(n); err != nil {
		return err
	}
	old, err := f.inos(keyDetour)
	if err != nil {
		return err
	}
	losers := map[record.Ino]*Node{}
	for _, ino := range append(old, n.Ino) {
		cycle, err := f.Cycle(ino)
		if err != nil {
			return err
		}
		if len(cycle) > 0 {
			loser := slices.MaxFunc(cycle, func(a, b *Node) int { return a.Winner(0).Compare(b.Winner(0).Stamp) })
			losers[loser.Ino] = loser
		}
	}
	for _, ino := range old {
		if losers[ino] == nil {
			if err := f.detour(ino, record.Slot{}); err != nil {
				return err
			}
		}
	}
	for ino, loser := range losers {
		at, err := f.detourFor(loser, losers)
		if err == nil {
			err = f.detour(ino, at)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Cycle returns the directories that would contain each other along with dir.
func (s *State) Cycle(dir record.Ino) (cycle []*Node, err error) {
	seen := map[record.Ino]bool{}
	for ino := dir; !seen[ino]; {
		seen[ino] = true
		n, err := s.Node(ino)
		if err != nil || len(n.Places) == 0 {
			return nil, err
		}
		cycle = append(cycle, n)
		ino = n.Winner(0).At.Dir
		if ino == dir {
			return cycle, nil
		}
	}
	return nil, nil
}

// Detoured returns the directories that lost in a cycle.
func (s *State) Detoured() ([]record.Ino, error) { return s.inos(keyDetour) }

// detourFor returns where a directory that lost in a cycle shows: where it came from or,
// if that hangs on a cycle too, in the root.
func (f *Applier) detourFor(loser *Node, losers map[record.Ino]*Node) (record.Slot, error) {
	won := loser.Winner(0)
	if won.From.Name == "" {
		return record.Slot{Dir: record.Root, Name: won.At.Name}, nil
	}
	seen := map[record.Ino]bool{}
	for ino := won.From.Dir; losers[ino] == nil && !seen[ino]; {
		seen[ino] = true
		n, err := f.Node(ino)
		if err != nil || len(n.Places) == 0 {
			return won.From, err
		}
		ino = n.Winner(0).At.Dir
	}
	return record.Slot{Dir: record.Root, Name: won.From.Name}, nil
}

// detour has dir show at a slot other than its own. The zero slot ends that.
func (f *Applier) detour(dir record.Ino, at record.Slot) error {
	old, err := f.Node(dir)
	if err != nil || old.Detour == at {
		return err
	}
	n := *old
	n.Detour = at
	f.mark(inoKey(keyDetour, dir), at != record.Slot{})
	return f.storeNode(&n)
}
