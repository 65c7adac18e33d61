package cache

import (
	"iter"
	"sync"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/tree"
)

// Past this many changes it is as quick to look at everything.
const maxChanges = 1 << 16

// changeLog gathers what has changed in a tree.
type changeLog struct {
	watching sync.Once

	mu      sync.Mutex
	pending changes
}

// changes is what has changed since some moment.
type changes struct {
	all   bool
	inos  []tree.Ino
	slots []tree.Slot
}

// take returns the changes since the last call. The first returns all.
func (n *changeLog) take(t *tree.Tree) (c changes) {
	first := false
	n.watching.Do(func() {
		first = true
		t.Watch(n.note)
	})
	n.mu.Lock()
	defer n.mu.Unlock()
	c, n.pending = n.pending, changes{}
	c.all = c.all || first
	return c
}

func (n *changeLog) note(u tree.Update) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if p := &n.pending; p.all || u.Reset || len(p.inos)+len(p.slots)+len(u.Inos)+len(u.Slots) > maxChanges {
		*p = changes{all: true}
	} else {
		p.inos = append(p.inos, u.Inos...)
		p.slots = append(p.slots, u.Slots...)
	}
}

// entries yields, at or under roots, what was written and all that lies under a
// name that has changed. The roots must be where they were before the changes.
func (c changes) entries(s *tree.State, roots []tree.Entry) iter.Seq2[tree.Entry, error] {
	return func(yield func(tree.Entry, error) bool) {
		tops, files := roots, []tree.Entry(nil)
		if !c.all {
			var err error
			tops, files, err = c.locate(s)
			if err != nil {
				yield(tree.Entry{}, err)
				return
			}
		}
		inside, walked := blocks.SubtreesOf(roots), blocks.SubtreesOf(tops)
		for _, e := range files {
			if inside.Cover(e.Path) && !walked.Cover(e.Path) && !yield(e, nil) {
				return
			}
		}
		for _, top := range tops {
			if !inside.Cover(top.Path) || top.Path != "/" && walked.Cover(top.Path.Dir()) && inside.Cover(top.Path.Dir()) {
				continue
			}
			for e, err := range s.Walk(top) {
				if !yield(e, err) || err != nil {
					return
				}
			}
		}
	}
}

func (c changes) locate(s *tree.State) (named, written []tree.Entry, err error) {
	found := map[tree.Ino][]tree.Entry{}
	find := func(ino tree.Ino) (fresh bool, err error) {
		if _, ok := found[ino]; !ok {
			found[ino], err = s.Find(ino)
			return true, err
		}
		return false, nil
	}
	for _, ino := range c.inos {
		if ino.Type() != tree.File {
			continue
		}
		if fresh, err := find(ino); err != nil {
			return nil, nil, err
		} else if fresh {
			written = append(written, found[ino]...)
		}
	}
	seen := map[tree.Slot]bool{}
	for _, slot := range c.slots {
		if _, err := find(slot.Dir); err != nil {
			return nil, nil, err
		}
		if dirs := found[slot.Dir]; len(dirs) > 0 && dirs[0].IsDir() && !seen[slot] {
			seen[slot] = true
			if e, err := s.Child(dirs[0], slot.Name); err != nil {
				return nil, nil, err
			} else if e.Exists() {
				named = append(named, e)
			}
		}
	}
	return named, written, nil
}
