package storagenode

import (
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"lukechampine.com/blake3"
)

const (
	signManifest refs.Purpose = "manifest"
	signRelease  refs.Purpose = "release"
	signTakeover refs.Purpose = "takeover"
	signPurge    refs.Purpose = "purge"
)

// Limits on a group.
const (
	MaxGroupBlocks = 1024
	MaxGroupBytes  = 32 << 20
	MaxCopies      = 16
)

// Billion is the availability of what is always there.
const Billion = 1_000_000_000

// Terms say how a group is to be kept.
type Terms struct {
	_            struct{} `cbor:",toarray"`
	Copies       uint8
	Zones        uint8
	Availability uint32 // parts in a [Billion]
}

// And returns the weakest terms that satisfy both.
func (t Terms) And(other Terms) Terms {
	return Terms{Copies: max(t.Copies, other.Copies), Zones: max(t.Zones, other.Zones), Availability: max(t.Availability, other.Availability)}
}

// Satisfies reports whether t asks for all that other does.
func (t Terms) Satisfies(other Terms) bool { return t.And(other) == t }

// Entry is one block of a group.
type Entry struct {
	_    struct{} `cbor:",toarray"`
	ID   objects.ID
	Size uint32
	// Structure marks what a member who catches up is sure to need.
	Structure bool
}

// Manifest is a member's signed request to keep a group of blocks. It is all that
// a storage node knows about them.
type Manifest struct {
	_       struct{} `cbor:",toarray"`
	Lineage objects.ID
	Signer  refs.Key
	// Serial is a time in nanoseconds. It tells apart manifests that are otherwise
	// equal, so that what was released can be asked for again.
	Serial uint64
	Terms  Terms
	Blocks []Entry
	Sig    []byte
}

// Sign makes the manifest of a group.
func Sign(id *refs.Identity, lineage objects.ID, terms Terms, blocks []Entry) *Manifest {
	m := &Manifest{Lineage: lineage, Signer: id.Key(), Serial: uint64(max(time.Now().UnixNano(), 0)), Terms: terms, Blocks: blocks}
	m.sign(id)
	return m
}

func (m *Manifest) sign(id *refs.Identity) {
	sum := m.ID()
	m.Sig = id.Sign(signManifest, sum[:])
}

// ID is the hash of all but the signature.
func (m *Manifest) ID() objects.ID {
	unsigned := *m
	unsigned.Sig = nil
	return blake3.Sum256(codec.Encode(&unsigned))
}

// dhtKey is the group's key in the DHT. It leaves out the terms and the signer, so
// that signing the same blocks again moves none of them.
func (m *Manifest) dhtKey() objects.ID { return blake3.Sum256(codec.Encode(m.Blocks)) }

// Size returns the bytes of the group's blocks.
func (m *Manifest) Size() (n int64) {
	for _, e := range m.Blocks {
		n += int64(e.Size)
	}
	return n
}

// weight is about what it costs to keep the manifest itself.
func (m *Manifest) weight() int64 { return 256 + 40*int64(len(m.Blocks)) }

func (m *Manifest) check() error {
	empty := m == nil || m.Lineage.IsZero() || len(m.Blocks) == 0
	if empty || len(m.Blocks) > MaxGroupBlocks || m.Size() > MaxGroupBytes {
		return fault.Usage.Errorf("a group has a view, and 1 to %d blocks of at most %d bytes in all", MaxGroupBlocks, MaxGroupBytes)
	}
	if t := m.Terms; t.Copies < 1 || t.Copies > MaxCopies || t.Zones > MaxCopies || t.Availability >= Billion {
		return fault.Usage.Errorf("a group has 1 to %d copies, no more zones, and an availability below 1", MaxCopies)
	}
	seen := make(map[objects.ID]bool, len(m.Blocks))
	for _, e := range m.Blocks {
		impossible := e.ID.IsZero() || e.Size == 0 || e.Size > objects.MaxBlockSize
		if impossible || seen[e.ID] {
			return fault.Usage.Errorf("a manifest names a block twice, or one that cannot exist")
		}
		seen[e.ID] = true
	}
	if sum := m.ID(); !m.Signer.Verify(signManifest, sum[:], m.Sig) {
		return fault.Denied.Errorf("a manifest has a wrong signature")
	}
	return nil
}

// release ends a manifest for good. Its signer can make one, and so can whoever manages
// the view: once the signer is removed, or for a purge.
type release struct {
	_        struct{} `cbor:",toarray"`
	Manifest objects.ID
	Sig      []byte
}

func (r release) signedBy(k refs.Key) bool { return k.Verify(signRelease, r.Manifest[:], r.Sig) }

func olderFirst(a, b *group) int { return cmp.Or(cmp.Compare(a.Serial, b.Serial), a.id.Compare(b.id)) }

// randomBelow returns a number below n that a peer cannot foresee.
func randomBelow(n int) int {
	var b [8]byte
	_, _ = rand.Read(b[:]) // never fails
	return int(binary.BigEndian.Uint64(b[:]) % uint64(n))
}
