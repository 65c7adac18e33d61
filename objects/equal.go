package objects

import (
	"cmp"
	"context"

	"lukechampine.com/blake3"
)

// Equal reports whether a and b have the same bytes, even if they were cut differently. It
// reads what [Vault.HasPrefix] does, so a should be the one that is at hand.
func (v *Vault) Equal(ctx context.Context, a, b Content) (bool, error) {
	if a.Size != b.Size {
		return false, nil
	}
	return v.HasPrefix(ctx, a, b)
}

// HasPrefix reports whether c starts with the bytes of prefix. Up to the first difference, it
// reads the lists that the two do not share, and the chunks of c where they are cut
// differently. It reads no chunk of prefix, whose sums stand for those.
func (v *Vault) HasPrefix(ctx context.Context, c, prefix Content) (bool, error) {
	if prefix.Size == 0 || prefix.Size > c.Size {
		return prefix.Size == 0, nil
	}
	return v.holds(ctx, c, Piece{Content: prefix})
}

// holds reports whether c has the bytes of p, at the offset of p.
func (v *Vault) holds(ctx context.Context, c Content, p Piece) (bool, error) {
	around, err := v.around(c, p)
	switch {
	case err != nil:
		return false, err
	case around.Same(p.Content):
		return true, nil
	case ctx.Err() != nil:
		return false, context.Cause(ctx)
	case p.Level > 0:
		return v.holdsAll(ctx, around.Content, Piece{p.Content, p.Offset - around.Offset})
	case p.Block.IsZero():
		return v.isZeros(ctx, around.Content, p.Offset-around.Offset, p.Size)
	case p.Size > maxChunk || p.Size == around.Size && !around.Block.IsZero() && around.Level == 0:
		return false, nil
	}
	tmp := borrow()
	defer tmp.release()
	data := sized(&tmp.body, int(p.Size))
	_, err = v.ReadAt(around.Content, data, p.Offset-around.Offset)
	return err == nil && v.keys.chunkSum(blake3.Sum256(data)) == p.Sum, err
}

func (v *Vault) holdsAll(ctx context.Context, c Content, list Piece) (bool, error) {
	pieces, err := v.list(list.Content)
	for _, p := range pieces {
		if ok, err := v.holds(ctx, c, Piece{p, list.Offset}); !ok {
			return false, err
		}
		list.Offset += p.Size
	}
	return err == nil, err
}

// around returns the piece of c that has the sum and place of p or, failing that, the smallest
// that covers that place.
func (v *Vault) around(c Content, p Piece) (Piece, error) {
	found := Piece{Content: c}
	for found.Level > 0 && !found.Same(p.Content) {
		pieces, err := v.list(found.Content)
		if err != nil {
			return found, err
		}
		child := Piece{pieces[0], found.Offset}
		for i := 1; child.Offset+child.Size <= p.Offset; i++ {
			child = Piece{pieces[i], child.Offset + child.Size}
		}
		if child.Offset+child.Size < p.Offset+p.Size {
			break
		}
		found = child
	}
	return found, nil
}

// isZeros reports whether n bytes of c from off are zeros.
func (v *Vault) isZeros(ctx context.Context, c Content, off, n int64) (bool, error) {
	tmp := borrow()
	defer tmp.release()
	for p, err := range v.Pieces(c, off, n) {
		var data []byte
		if err == nil {
			data, err = v.chunk(p.Content, tmp)
		}
		if err := cmp.Or(err, context.Cause(ctx)); err != nil {
			return false, err
		}
		if data != nil {
			data = data[max(off-p.Offset, 0):min(off+n-p.Offset, p.Size)]
		}
		if leadingZeros(data) < len(data) {
			return false, nil
		}
	}
	return true, nil
}
