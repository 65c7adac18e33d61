package record

import (
	"crypto/subtle"

	"example.org/ivy/internal/codec"
	"example.org/ivy/refs"
	"lukechampine.com/blake3"
)

const markSize = 16

// Only heads are signed, and any member can seal a record that claims to be of
// another's log. A member who signs a lost head anew needs the mark to tell their
// own record from such a one.
func (r *Record) mark(id *refs.Identity) []byte {
	var key [32]byte
	seed := id.Seed()
	blake3.DeriveKey(key[:], "ivy 1 record mark", seed[:])
	bare := *r
	bare.Mark = nil
	h := blake3.New(markSize, key[:])
	_, _ = h.Write(codec.Encode(&bare)) // a hash takes everything
	for _, l := range r.links() {
		_, _ = h.Write(l.ID[:])
	}
	return h.Sum(nil)
}

// MarkAs marks a finished record as the work of id.
func (b *Builder) MarkAs(id *refs.Identity) { b.Mark = b.mark(id) }

// MarkedBy reports whether id wrote r, and so vouched for the records before it.
func (r *Record) MarkedBy(id *refs.Identity) bool {
	return subtle.ConstantTimeCompare(r.Mark, r.mark(id)) == 1
}
