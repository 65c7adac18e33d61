package node

import (
	"context"

	"example.org/ivy/objects"
)

// Prefetch gets the blocks that this home lacks for n bytes of c, from offset, in
// one batch. A reader that follows then needs no round trip for each.
func (v *View) Prefetch(ctx context.Context, c objects.Content, offset, n int64) error {
	if !v.Node.Net.Active() {
		return nil
	}
	var missing []objects.ID
	for piece, err := range v.Vault(ctx, 0).Pieces(c, offset, n) {
		if err != nil {
			return err
		}
		if !piece.Block.IsZero() && !v.Node.Store.Has(piece.Block) {
			missing = append(missing, piece.Block)
		}
	}
	return v.Node.Fetch(ctx, v.Lineage, 0, missing...)
}
