package record

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"

	"example.org/ivy/internal/codec"
	"example.org/ivy/refs"
	"lukechampine.com/blake3"
)

// Type says what an inode is.
type Type uint8

// The types.
const (
	File    Type = 1
	Dir     Type = 2
	Symlink Type = 3
)

func (t Type) String() string {
	switch t {
	case File:
		return "file"
	case Dir:
		return "dir"
	case Symlink:
		return "symlink"
	}
	return "unknown"
}

// Ino names a file for life: a hash of its creator's key and a nonce, a counter
// and its type. The counter keeps files made together next to each other in the
// index, and the type lets a listing do without their inodes.
type Ino [20]byte

const inoHash = 15

// Root is the top directory of every view.
var Root = Ino{len(Ino{}) - 1: byte(Dir)}

// Nonce is the random part of a series of i-numbers.
type Nonce uint64

func inoPrefix(creator refs.Key, nonce Nonce) []byte {
	sum := blake3.Sum256(binary.BigEndian.AppendUint64(append([]byte("ivy 1 inode\x00"), creator[:]...), uint64(nonce)))
	return sum[:inoHash]
}

// FirstIno starts a series of i-numbers.
func FirstIno(creator refs.Key, nonce Nonce) (i Ino) {
	copy(i[:], inoPrefix(creator, nonce))
	return i
}

// Nth returns an i-number of the same series as i.
func (i Ino) Nth(n uint32, t Type) Ino {
	binary.BigEndian.PutUint32(i[inoHash:], n)
	i[len(i)-1] = byte(t)
	return i
}

// MadeBy reports whether i is of the series that creator and nonce start.
func (i Ino) MadeBy(creator refs.Key, nonce Nonce) bool {
	return bytes.Equal(i[:inoHash], inoPrefix(creator, nonce))
}

// Type says what i names.
func (i Ino) Type() Type { return Type(i[len(i)-1]) }

// Compare orders i-numbers by their bytes.
func (i Ino) Compare(other Ino) int { return bytes.Compare(i[:], other[:]) }

func (i Ino) String() string { return hex.EncodeToString(i[:]) }

// MarshalBinary returns the 20 bytes.
func (i Ino) MarshalBinary() ([]byte, error) { return i[:], nil }

// UnmarshalBinary is the inverse of MarshalBinary.
func (i *Ino) UnmarshalBinary(b []byte) error { return codec.Fill(i[:], b) }
