package record

import (
	"crypto/subtle"

	"example.org/ivy/internal/codec"
	"example.org/ivy/refs"
	"lukechampine.com/blake3"
)

const markSize = 16

// Marker tells a member's own records. Only heads are signed, and any member can
// seal a record that claims to be of another's log. A member who signs a lost head
// anew needs the mark to tell their own record from such a one.
//
// It is not safe for concurrent use.
type Marker struct{ hasher *blake3.Hasher }

// NewMarker returns the marker of id.
func NewMarker(id *refs.Identity) Marker {
	var key [32]byte
	seed := id.Seed()
	blake3.DeriveKey(key[:], "ivy 1 record mark", seed[:])
	return Marker{blake3.New(markSize, key[:])}
}

func (m Marker) of(r *Record) []byte {
	bare := *r
	bare.Mark = nil
	m.hasher.Reset()
	_, _ = m.hasher.Write(codec.Encode(&bare)) // a hash takes everything
	for _, l := range r.links() {
		_, _ = m.hasher.Write(l.ID[:])
	}
	return m.hasher.Sum(nil)
}

// Mark marks a finished record as the member's work.
func (m Marker) Mark(b *Builder) {
	b.storing.Wait() // the mark covers the last block of operations too
	b.Mark = m.of(&b.Record)
}

// Marked reports whether the member wrote r, and so vouched for the records before it.
func (m Marker) Marked(r *Record) bool { return subtle.ConstantTimeCompare(r.Mark, m.of(r)) == 1 }
