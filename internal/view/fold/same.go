package fold

import (
	"context"

	"example.org/ivy/objects"
)

// SameBytes reports whether two contents are known to have the same bytes, however each was
// cut. It fetches nothing, and what is not here differs. The fold itself never asks this:
// its outcome must not depend on which blocks a member holds.
func (s *State) SameBytes(ctx context.Context, a, b objects.Content) bool {
	if a.Size != b.Size {
		return false
	}
	same, _ := s.Source.Vault().WithFetch(nil).Equal(ctx, a, b)
	return same
}
