// Package layout is the format of a remote: the names of its files, and their bytes. It
// does no I/O, and believes nothing that it decodes. docs/format.md specifies it.
package layout

import (
	"encoding/hex"
	"fmt"
	"regexp"
	"strconv"

	"example.org/ivy/internal/blocks/remote/backend"
	"example.org/ivy/internal/codec"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"lukechampine.com/blake3"
)

// Marker is what the file [backend.Marker] holds.
const Marker = "ivy remote 1\n"

// Heads is the directory of all heads, so that one listing finds every change.
const Heads backend.Name = "heads"

var (
	markerForm = regexp.MustCompile(`^ivy remote ([0-9]+)\n`)
	headForm   = regexp.MustCompile(`^heads/([0-9a-f]{16})-([0-9]{12})-[0-9a-f]{16}$`)
)

// CheckMarker refuses a remote of a later format. A damaged marker does no harm.
func CheckMarker(text []byte) error {
	if m := markerForm.FindSubmatch(text); m != nil && string(m[1]) != "1" {
		return &objects.NewerError{What: "the remote"}
	}
	return nil
}

// Token is 16 bytes that are random, or the start of a hash.
type Token [16]byte

// MarshalBinary returns the 16 bytes.
func (t Token) MarshalBinary() ([]byte, error) { return t[:], nil }

// UnmarshalBinary is the inverse of MarshalBinary.
func (t *Token) UnmarshalBinary(b []byte) error { return codec.Fill(t[:], b) }

// TokenOf returns the start of the hash of data.
func TokenOf(data []byte) Token {
	sum := blake3.Sum256(data)
	return Token(sum[:])
}

// Writer names one machine's prefix: 16 hexadecimal digits.
type Writer string

// WriterOf derives a prefix from its member's key, so that no other member can sign for it.
func WriterOf(member refs.Key, machine Token) Writer {
	sum := TokenOf(append(member[:], machine[:]...))
	return Writer(hex.EncodeToString(sum[:8]))
}

// Dir returns the directory of the writer's packs and indexes.
func (w Writer) Dir() backend.Name { return backend.Name("data/" + w) }

// Pack returns the name of one of the writer's packs.
func (w Writer) Pack(t Token) backend.Name { return w.file(t, ".pack") }

// Index returns the name of one of the writer's indexes.
func (w Writer) Index(t Token) backend.Name { return w.file(t, ".index") }

func (w Writer) file(t Token, suffix string) backend.Name {
	return w.Dir() + backend.Name("/"+hex.EncodeToString(t[:])+suffix)
}

// HeadFile is a head as a listing shows it.
type HeadFile struct {
	backend.File
	Writer Writer
	Seq    uint64
}

// ParseHeadFile reports whether a file is named as a head is.
func ParseHeadFile(f backend.File) (HeadFile, bool) {
	m := headForm.FindStringSubmatch(string(f.Name))
	if m == nil {
		return HeadFile{}, false
	}
	seq, err := strconv.ParseUint(m[2], 10, 64)
	return HeadFile{File: f, Writer: Writer(m[1]), Seq: seq}, err == nil
}

func headFile(w Writer, seq uint64, data []byte) HeadFile {
	sum := TokenOf(data)
	name := fmt.Sprintf("%s/%s-%012d-%x", Heads, w, seq, sum[:8])
	return HeadFile{File: backend.File{Name: backend.Name(name), Size: int64(len(data))}, Writer: w, Seq: seq}
}
