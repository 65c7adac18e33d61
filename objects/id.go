// Package objects keeps immutable blocks under the hash of their bytes.
//
// Storing a block twice is harmless. Every read is checked against its [ID], so
// damage surfaces as an error, never as content. A [Store] holds blocks that it
// need not be able to read; a [Vault] adds the keys of one view, and turns files
// into sealed blocks and back.
//
// [ErrorKindOf] says what sort of trouble an error reports, for this package and for
// all the others of the module. An error that knows what its user should do next also
// has a method Hint() string.
package objects

import (
	"bytes"
	"encoding/hex"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
)

// ID names a block: the BLAKE3-256 of its bytes.
type ID [32]byte

// ParseID reads the form that [ID.String] writes.
func ParseID(s string) (ID, error) {
	var id ID
	b, err := hex.DecodeString(s)
	if err != nil || len(b) != len(id) {
		return id, fault.Usage.Errorf("%q is not an ID: want 64 hexadecimal digits", s)
	}
	return ID(b), nil
}

// String returns 64 hexadecimal digits.
func (id ID) String() string { return hex.EncodeToString(id[:]) }

// Short returns enough of the ID for people to tell it from others.
func (id ID) Short() string { return hex.EncodeToString(id[:6]) }

// IsZero reports whether id names no block.
func (id ID) IsZero() bool { return id == ID{} }

// Compare orders IDs by their bytes.
func (id ID) Compare(other ID) int { return bytes.Compare(id[:], other[:]) }

// MarshalBinary returns the 32 bytes, or none for the zero ID.
func (id ID) MarshalBinary() ([]byte, error) {
	if id.IsZero() {
		return []byte{}, nil
	}
	return id[:], nil
}

// UnmarshalBinary is the inverse of MarshalBinary.
func (id *ID) UnmarshalBinary(b []byte) error {
	*id = ID{}
	if len(b) == 0 {
		return nil
	}
	return codec.Fill(id[:], b)
}

// MarshalText returns the hexadecimal form.
func (id ID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText is the inverse of MarshalText.
func (id *ID) UnmarshalText(b []byte) (err error) {
	*id, err = ParseID(string(b))
	return err
}
