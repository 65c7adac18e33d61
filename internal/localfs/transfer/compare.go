package transfer

import (
	"path/filepath"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/tree"
)

// compare finds out which files under an item in dir have to be read, and which
// items the view has already.
func (sc *scanner) compare(dir string, it *item, old *tree.Entry, known marks) {
	if it.skipped || sc.stopped() {
		return
	}
	if old != nil && old.Type != it.Type {
		old = nil
	}
	if old != nil && it.Type == tree.File && it.Mode != old.Mode { // else its list is read with its bytes, if at all
		it.withheld = ofPath(filepath.Join(dir, it.name)).withheld()
	}
	it.same = old != nil && it.sameAttrs(*old)
	switch it.Type {
	case tree.File:
		sc.compareFile(it, old, known)
	case tree.Dir:
		sc.compareDir(filepath.Join(dir, it.name), it, old)
	case tree.Symlink:
		it.same = it.same && it.target == old.Target
	}
}

func (sc *scanner) compareFile(it *item, old *tree.Entry, known marks) {
	plain := false
	if old != nil {
		it.content, plain = fold.Plain(*old)
		plain = plain && !sc.Base.Folded().Source.Purged.HidesEntry(*old)
	}
	it.unread = !plain || !known.holds(it.Info, it.content)
	it.same = it.same && !it.unread && !it.Linked && old.Nlink == 1
	if !it.unread {
		return
	}
	if group := it.linked(); group != nil {
		group.mu.Lock()
		defer group.mu.Unlock()
		if group.counted {
			return
		}
		group.counted = true
	}
	sc.progress().AddTotal(it.Size)
}

func (sc *scanner) compareDir(path string, it *item, old *tree.Entry) {
	if err := sc.shelf.take(it); err != nil {
		sc.fail(err)
		return
	}
	defer sc.shelf.put(it)
	var known marks
	dirs := map[int]*tree.Entry{}
	done := make([]bool, len(it.children))
	if old != nil {
		known = sc.recall(path)
		for e, err := range sc.Base.List(*old) {
			switch i, ok := it.find(e.Name()); {
			case err != nil:
				sc.fail(err)
			case !ok:
				it.same = false
			case e.IsDir():
				dirs[i] = new(e)
			default:
				done[i] = true
				sc.compare(path, &it.children[i], &e, known)
			}
		}
	}
	sc.each(len(it.children), func(i int) {
		if !done[i] {
			sc.compare(path, &it.children[i], dirs[i], known)
		}
	})
	for i := range it.children {
		child := &it.children[i]
		it.same = it.same && (child.same || child.skipped)
		it.unread = it.unread || child.unread
	}
}
