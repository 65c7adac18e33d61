package transfer

import (
	"context"
	"path/filepath"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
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

// Holds reports whether the file e has the bytes of c, which has just been stored.
func Holds(ctx context.Context, s *tree.State, e tree.Entry, c objects.Content) (bool, error) {
	if e.Size != c.Size || s.Folded().Source.Purged.HidesEntry(e) {
		return false, nil
	}
	held, err := s.Content(ctx, e)
	return err == nil && Supplies(ctx, s.Folded().Source.Vault(), c, held), err
}

// Supplies reports whether fresh, which has just been stored, has the bytes of held, so that
// held can stay in its place. Storing bytes again mends a file, so where the two are cut
// differently it puts back the chunks of held that are lost. It waits for no other machine:
// a content whose lists are not here differs.
func Supplies(ctx context.Context, v *objects.Vault, fresh, held objects.Content) bool {
	if fresh.Size != held.Size || fresh.Same(held) {
		return fresh.Same(held)
	}
	v = v.WithFetch(nil)
	if same, _ := v.Equal(ctx, fresh, held); !same {
		return false
	}
	for p, err := range v.Pieces(held, 0, held.Size) {
		if err != nil || ctx.Err() != nil || !p.Block.IsZero() && !mend(v, p, fresh) {
			return false
		}
	}
	return true
}

// mend sees to it that the store has a chunk, whose bytes source has at the same offset.
func mend(v *objects.Vault, chunk objects.Piece, source objects.Content) bool {
	if b, err := v.Block(chunk.Block); err == nil {
		return v.Store().Put(b) == nil // it may have been only cached
	}
	data := make([]byte, chunk.Size)
	if _, err := v.ReadAt(source, data, chunk.Offset); err != nil {
		return false
	}
	id, err := v.Put(objects.KindChunk, nil, data)
	return err == nil && id == chunk.Block // another key seals another block
}
