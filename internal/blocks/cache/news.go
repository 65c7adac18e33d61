package cache

import (
	"iter"
	"sync"

	"example.org/ivy/tree"
)

// Past this many changes it is as quick to look at everything.
const maxNews = 1 << 16

// news gathers what has changed in a tree.
type news struct {
	watching sync.Once

	mu      sync.Mutex
	pending changes
}

type changes struct {
	all   bool
	inos  []tree.Ino
	slots []tree.Slot
}

// take returns the changes since the last call. The first returns all.
func (n *news) take(t *tree.Tree) (c changes) {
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

func (n *news) note(u tree.Update) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if p := &n.pending; p.all || u.Reset || len(p.inos)+len(p.slots)+len(u.Inos)+len(u.Slots) > maxNews {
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
		inside, walked := pathsOf(roots), pathsOf(tops)
		for _, e := range files {
			if inside.cover(e.Path) && !walked.cover(e.Path) && !yield(e, nil) {
				return
			}
		}
		for _, top := range tops {
			if !inside.cover(top.Path) || top.Path != "/" && walked.cover(top.Path.Dir()) && inside.cover(top.Path.Dir()) {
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

// paths is a set of subtrees.
type paths map[tree.Path]bool

func pathsOf(entries []tree.Entry) paths {
	set := paths{}
	for _, e := range entries {
		set[e.Path] = true
	}
	return set
}

func (set paths) cover(p tree.Path) bool {
	for ; len(set) > 0 && !set[p] && len(p) > 1; p = p.Dir() {
	}
	return set[p]
}
