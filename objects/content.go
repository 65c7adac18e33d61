package objects

import (
	"encoding/binary"
	"iter"
	"slices"
	"syscall"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
)

// MaxFileSize bounds the size of a file.
const MaxFileSize = 1 << 60

const maxLevel = 32

// Sum is a keyed hash of plain content. Within a view, equal bytes have equal
// sums if they were written whole. After a small edit they may not: see [Vault.Equal].
type Sum [32]byte

// MarshalBinary returns the 32 bytes, or none for the sum of no bytes.
func (s Sum) MarshalBinary() ([]byte, error) { return ID(s).MarshalBinary() }

// UnmarshalBinary is the inverse of MarshalBinary.
func (s *Sum) UnmarshalBinary(b []byte) error { return (*ID)(s).UnmarshalBinary(b) }

// Content names the bytes of a file, or a piece of them. At level 0 it is one
// chunk or, with no block, a run of zeros. Above that it is a list of pieces one
// level down. The zero Content is the empty file.
type Content struct {
	_     struct{} `cbor:",toarray"`
	Size  int64
	Level uint8
	Sum   Sum
	Block ID
}

// Valid reports whether the fields of c are in range.
func (c Content) Valid() bool {
	if c.Size == 0 {
		return c == Content{}
	}
	inRange := c.Size > 0 && c.Size <= MaxFileSize && c.Level <= maxLevel
	return inRange && (c.Level == 0 || !c.Block.IsZero())
}

// Same reports whether c and other claim the same bytes, cut in the same way.
func (c Content) Same(other Content) bool { return c.Size == other.Size && c.Sum == other.Sum }

func (k *Keyring) chunkSum(hash [32]byte) Sum { return k.sum.mac([]byte{'c'}, hash[:]) }

// hole describes a run of zeros, which needs no block.
func (k *Keyring) hole(size int64) Content {
	return Content{Size: size, Sum: k.sum.mac(binary.BigEndian.AppendUint64([]byte{'z'}, uint64(size)))}
}

// listOf describes a list of pieces, all but its block.
func (k *Keyring) listOf(pieces []Content) (c Content, links []Link) {
	sums := append(make([]byte, 0, 1+40*len(pieces)), 'l')
	for _, p := range pieces {
		c.Size = min(c.Size+p.Size, MaxFileSize+1)
		sums = binary.BigEndian.AppendUint64(append(sums, p.Sum[:]...), uint64(p.Size))
		if !p.Block.IsZero() {
			links = append(links, Link{ID: p.Block, Content: true})
		}
	}
	c.Level = pieces[0].Level + 1
	c.Sum = k.sum.mac(sums)
	return c, links
}

// List returns the pieces one level below c. Callers must not change them.
func (v *Vault) List(c Content) ([]Content, error) {
	if c.Level == 0 {
		return nil, nil
	}
	return v.list(c)
}

// list returns the pieces of c, having checked that they add up to it.
func (v *Vault) list(c Content) ([]Content, error) {
	if pieces, ok := v.lists.Get(c); ok {
		return pieces, nil
	}
	body, links, err := v.Get(c.Block, KindList)
	if err != nil {
		return nil, err
	}
	pieces, err := codec.Decode[[]Content](body)
	misfit := func(p Content) bool { return !p.Valid() || p.Size == 0 || p.Level != c.Level-1 }
	badCount := len(pieces) == 0 || len(pieces) > maxList
	if err != nil || badCount || slices.ContainsFunc(pieces, misfit) {
		return nil, &MalformedError{ID: c.Block, Reason: "not a list of pieces"}
	}
	if got, want := v.keys.listOf(pieces); !got.Same(c) || !slices.Equal(links, want) {
		return nil, &MalformedError{ID: c.Block, Reason: "its pieces are not the content that names it"}
	}
	v.lists.Add(c, pieces)
	return pieces, nil
}

// chunk returns the bytes of a piece at level 0, or nil for a run of zeros.
func (v *Vault) chunk(c Content, tmp *scratch) ([]byte, error) {
	if c.Block.IsZero() {
		if c != v.keys.hole(c.Size) {
			return nil, &MalformedError{Reason: "a run of zeros has the sum of other content"}
		}
		return nil, nil
	}
	if c.Size > maxChunk {
		return nil, &MalformedError{ID: c.Block, Reason: "it is larger than a chunk can be"}
	}
	if data, ok := v.soundChunk(c, tmp); ok {
		return data, nil
	}
	data, _, err := v.get(c.Block, KindChunk, tmp)
	if err == nil && !v.keys.isChunk(c, data) {
		return nil, &MalformedError{ID: c.Block, Reason: "its bytes are not the content that names it"}
	}
	return data, err
}

// Piece is a chunk or a run of zeros, and where it starts in its file.
type Piece struct {
	Content
	Offset int64
}

// Pieces yields, in order, the chunks and runs of zeros that hold any of the n
// bytes of c from off. It reads only the lists on the way to them.
func (v *Vault) Pieces(c Content, off, n int64) iter.Seq2[Piece, error] {
	return func(yield func(Piece, error) bool) {
		if off < 0 {
			yield(Piece{}, fault.Usage.Errorf("cannot read at offset %d: %w", off, syscall.EINVAL))
			return
		}
		v.walk(Piece{Content: c}, off, off+min(n, c.Size), yield)
	}
}

func (v *Vault) walk(p Piece, from, to int64, yield func(Piece, error) bool) bool {
	if max(from, p.Offset) >= min(to, p.Offset+p.Size) {
		return true
	}
	if p.Level == 0 {
		return yield(p, nil)
	}
	pieces, err := v.list(p.Content)
	if err != nil {
		yield(Piece{}, err)
		return false
	}
	for _, child := range pieces {
		if !v.walk(Piece{child, p.Offset}, from, to, yield) {
			return false
		}
		p.Offset += child.Size
	}
	return true
}
