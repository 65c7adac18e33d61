package folder

import (
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// The planner compares sums, and a file that was appended to or patched in the view has
// another sum than the same bytes when they are read from the disk. So wherever two of an
// item's versions have the same bytes, they are given the same content before it plans.

// knownAs returns the version of an item that has the bytes of c, which were just read from
// the disk, or else c.
func (p *pass) knownAs(it *item, c objects.Content) objects.Content {
	for _, v := range []version{it.wasLocal, it.shared} {
		if c.Same(v.Content) {
			break
		}
		same, _ := p.files.Vault.Equal(p.ctx, c, v.Content) // a lazy member fetches the lists for this
		if same && transfer.Supplies(p.ctx, p.files.Vault, c, v.Content) {
			return v.Content
		}
	}
	return c
}

// followRecut keeps a file from being fetched again if the view has only cut it anew.
func (p *pass) followRecut(it *item) {
	was, now := it.wasShared.Content, it.shared.Content
	if it.wasShared.Type != tree.File || it.shared.Type != tree.File || now.Same(was) || !p.sameHere(now, was) {
		return
	}
	for _, v := range []*version{&it.local, &it.wasLocal, &it.wasShared} {
		if v.Content.Same(was) {
			v.Content = now
		}
	}
}

// sameHere reports whether the blocks that are here show a and b to have the same bytes.
func (p *pass) sameHere(a, b objects.Content) bool {
	return p.state.Folded().SameBytes(p.ctx, a, b)
}
