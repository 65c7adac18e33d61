package folder

import (
	"slices"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// addition is what was appended to a file, and the version that it follows.
type addition struct {
	base tree.Entry
	data objects.Content
}

// findAppends marks the writes that only made a file longer, so that they merge with the
// appends of others. It reports whether there are any.
func (p *pass) findAppends(steps []step) (found bool) {
	for _, s := range steps {
		if it := p.items[s.at]; s.op == opWrite && it.inode == it.wasInode {
			it.added = p.additionOf(it)
			found = found || it.added != nil
		}
	}
	return found
}

func (p *pass) additionOf(it *item) *addition {
	// A crash may have lost the row of what was stored or fetched, which must not be added twice.
	if !it.shared.sameBytes(it.wasShared) && (p.unsure || p.scanned.IsZero()) {
		if it.shared.Type == tree.File && it.shared.Content.Size > it.wasLocal.Content.Size && p.startsWith(it, it.shared.Content) {
			return p.after(it, it.entry, it.shared.Content)
		}
		if p.unsure {
			return nil
		}
	}
	if !p.startsWith(it, it.wasLocal.Content) {
		return nil
	}
	seen, err := p.state.Folded().Thaw(p.sharedPath(it.path), it.row.Seen)
	if err != nil {
		return nil // the write reports it
	}
	return p.after(it, seen, it.wasLocal.Content)
}

// startsWith reports whether the local file is start and more.
func (p *pass) startsWith(it *item, start objects.Content) bool {
	if start.Size >= it.local.Content.Size {
		return false
	}
	found, _ := p.files.Vault.HasPrefix(p.ctx, it.local.Content, start)
	return found
}

// after returns what follows start in the local file. It returns nothing unless base has just
// those bytes and can be read, and the file is then stored whole.
func (p *pass) after(it *item, base tree.Entry, start objects.Content) *addition {
	c, err := p.state.Content(p.ctx, base)
	if err != nil || !p.sameHere(c, start) {
		return nil
	}
	if _, err := p.cut(c, 0, c.Size); err != nil {
		return nil
	}
	data, err := p.cut(it.local.Content, start.Size, it.local.Content.Size)
	if err != nil {
		return nil
	}
	return &addition{base, data}
}

// appendTo stores what was added to a file. The content that this gives it then stands for
// the bytes on the disk, which were cut differently when they were read.
func appendTo(tx *tree.Txn, it *item, attrs tree.Attrs) (tree.Entry, error) {
	e, err := tx.Append(it.added.base, it.added.data, attrs)
	if err != nil {
		return e, err
	}
	now, err := tx.Folded().Node(it.added.base.Ino)
	if err != nil {
		return e, err
	}
	if i := slices.IndexFunc(now.Bodies, func(b fold.Body) bool { return b.Record.IsZero() }); i >= 0 {
		it.local.Content = now.Bodies[i].Content
	}
	return e, nil
}

// cut reads only the chunks at the edges of the range.
func (p *pass) cut(c objects.Content, offset, n int64) (objects.Content, error) {
	w := p.files.Vault.NewWriter(p.ctx)
	_ = w.Copy(c, offset, n) // it keeps its first error for Close
	return w.Close()
}
