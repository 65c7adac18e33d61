package objects

import (
	"encoding/binary"
	"fmt"

	"example.org/ivy/internal/fault"
	"lukechampine.com/blake3"
)

// FormatVersion is the first byte of every block that this version writes.
const FormatVersion = 1

// MaxBlockSize bounds a block, and also its body once decompressed.
const MaxBlockSize = 4 << 20

// Kind says what a block's body holds.
type Kind byte

// The kinds of block.
const (
	KindChunk    Kind = 1 // bytes of a file
	KindList     Kind = 2 // pieces of a file
	KindRecord   Kind = 3 // one entry of a log
	KindOps      Kind = 4 // operations that did not fit in their record
	KindView     Kind = 5 // members and wrapped keys
	KindHistoric Kind = 6 // a lineage and the tips of its logs
	KindSnapshot Kind = 7 // a node of a snapshot
	KindKeys     Kind = 8 // a view's older keys
)

var kindNames = [...]string{1: "chunk", "list", "record", "ops", "view", "historic", "snapshot", "keys"}

// String returns the kind as one word.
func (k Kind) String() string {
	if k == 0 || int(k) >= len(kindNames) {
		return fmt.Sprintf("kind%d", byte(k))
	}
	return kindNames[k]
}

// Link is a reference that a node can follow without any key.
type Link struct {
	ID ID
	// Content marks file data, which a replica may lack or prune. All else is
	// structure.
	Content bool
}

// Offsets in the clear header.
const (
	atKind   = 1
	atCodec  = 2
	atKeyID  = 3
	atSalt   = 11
	atCount  = 27
	atLinks  = 31
	linkSize = 1 + len(ID{})
)

// Block is a clear header and a body, with a well-formed header and a known ID.
// The zero Block, which comes with an error, has no kind and no links.
type Block struct {
	id  ID
	raw []byte
}

// ParseBlock hashes raw and checks its header. The block keeps raw.
func ParseBlock(raw []byte) (Block, error) {
	if len(raw) > MaxBlockSize {
		return Block{}, tooLarge(len(raw))
	}
	return parseHashed(blake3.Sum256(raw), raw)
}

func parseHashed(id ID, raw []byte) (Block, error) {
	b := Block{id: id, raw: raw}
	switch {
	case len(raw) > 0 && raw[0] > FormatVersion:
		return Block{}, &NewerError{What: "block " + id.Short()}
	case len(raw) < atLinks || raw[0] != FormatVersion:
		return Block{}, b.malformed("no header")
	case uint64(b.linkCount()) > uint64((len(raw)-atLinks)/linkSize):
		return Block{}, b.malformed("more links than bytes")
	}
	for at, end := atLinks, b.headerSize(); at < end; at += linkSize {
		if raw[at] > 1 {
			return Block{}, b.malformed("unknown kind of link")
		}
	}
	return b, nil
}

// Unsealed makes a block that anyone can read.
func Unsealed(kind Kind, links []Link, body []byte) (Block, error) {
	return ParseBlock(append(header(new([]byte), kind, links, len(body)), body...))
}

// header returns a header with no codec, key or salt, and room for a body.
func header(into *[]byte, kind Kind, links []Link, room int) []byte {
	h := sized(into, atLinks+len(links)*linkSize+room)[:atLinks]
	clear(h)
	h[0], h[atKind] = FormatVersion, byte(kind)
	binary.BigEndian.PutUint32(h[atCount:], uint32(len(links)))
	for _, l := range links {
		mark := byte(0)
		if l.Content {
			mark = 1
		}
		h = append(append(h, mark), l.ID[:]...)
	}
	return h
}

// ID returns the hash of the block.
func (b Block) ID() ID { return b.id }

// Bytes returns the block as it is stored and sent. Callers must not change it.
func (b Block) Bytes() []byte { return b.raw }

// head returns the fixed part of the header, which is all zeros for the zero Block.
func (b Block) head() []byte {
	if b.raw == nil {
		return zeros[:atLinks]
	}
	return b.raw[:atLinks]
}

// Kind says what the body holds.
func (b Block) Kind() Kind { return Kind(b.head()[atKind]) }

// KeyID names the read key that sealed the block. It is zero if none did.
func (b Block) KeyID() KeyID { return KeyID(b.head()[atKeyID:atSalt]) }

// Links returns the blocks that this one refers to, in order.
func (b Block) Links() []Link {
	links := make([]Link, b.linkCount())
	for i := range links {
		l := b.raw[atLinks+i*linkSize:][:linkSize]
		links[i] = Link{ID: ID(l[1:]), Content: l[0] == 1}
	}
	return links
}

// Clear returns the body of an unsealed block of the given kind.
func (b Block) Clear(kind Kind) ([]byte, error) {
	if b.Kind() != kind || [atCount - atCodec]byte(b.raw[atCodec:]) != [atCount - atCodec]byte{} {
		return nil, b.malformed("not an unsealed " + kind.String())
	}
	return b.raw[b.headerSize():], nil
}

func (b Block) linkCount() uint32 { return binary.BigEndian.Uint32(b.head()[atCount:]) }
func (b Block) headerSize() int   { return atLinks + int(b.linkCount())*linkSize }

func (b Block) malformed(reason string) error { return &MalformedError{ID: b.id, Reason: reason} }

func tooLarge(n int) error {
	return fault.Usage.Errorf("a block of %d bytes is past the limit of %d", n, MaxBlockSize)
}
