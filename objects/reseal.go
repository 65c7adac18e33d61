package objects

import "context"

// Reseal stores in v a content that from can read. It keeps the pieces as they were cut, so
// the sum stays the same if both vaults have one content key.
func (v *Vault) Reseal(ctx context.Context, from *Vault, c Content) (Content, error) {
	if c.Size == 0 {
		return c, nil
	}
	return (&Writer{ctx: ctx, v: v}).reseal(from, c)
}

func (w *Writer) reseal(from *Vault, c Content) (Content, error) {
	if err := context.Cause(w.ctx); err != nil {
		return Content{}, err
	}
	if c.Level == 0 {
		tmp := borrow()
		defer tmp.release()
		data, err := from.chunk(c, tmp)
		if err != nil || data == nil {
			return w.v.keys.hole(c.Size), err
		}
		return w.chunkOf(data)
	}
	old, err := from.list(c)
	pieces := make([]Content, len(old))
	for i := 0; i < len(old) && err == nil; i++ {
		pieces[i], err = w.reseal(from, old[i])
	}
	if err != nil {
		return Content{}, err
	}
	return w.listOf(pieces)
}
