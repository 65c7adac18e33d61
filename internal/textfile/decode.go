// Package textfile reads text as people save it. Whatever byte order mark,
// encoding and line ends an editor chose, callers see the same clean bytes.
// Bytes that are not UTF-8 pass through, because they may be file names.
package textfile

import (
	"bytes"
	"encoding/binary"
	"io"
	"math"

	"example.org/ivy/internal/fault"
)

const (
	utf8BOM = "\xef\xbb\xbf"
	ctrlZ   = "\x1a" // DOS tools end a file with it
)

// Read decodes all of r, which must hold no more than limit bytes.
func Read(r io.Reader, limit int64) ([]byte, error) {
	b, err := io.ReadAll(io.LimitReader(r, min(limit, math.MaxInt64-1)+1))
	if err != nil {
		return nil, err
	}
	if int64(len(b)) > limit {
		return nil, fault.Usage.Errorf("text is longer than the limit of %d bytes", limit)
	}
	return Decode(b)
}

// Decode returns b as UTF-8 with \n line ends and no byte order mark. It fails
// only on damaged UTF-16 or UTF-32, and never changes b.
func Decode(b []byte) ([]byte, error) {
	text, err := toUTF8(b)
	if err != nil {
		return nil, err
	}
	// Converting a marked file often marks it again.
	for bytes.HasPrefix(text, []byte(utf8BOM)) {
		text = text[len(utf8BOM):]
	}
	return cleanLineEnds(bytes.TrimRight(text, ctrlZ)), nil
}

func toUTF8(b []byte) ([]byte, error) {
	switch {
	case bytes.HasPrefix(b, []byte("\xff\xfe\x00\x00")):
		return fromUTF32(b, binary.LittleEndian)
	case bytes.HasPrefix(b, []byte("\x00\x00\xfe\xff")):
		return fromUTF32(b, binary.BigEndian)
	case bytes.HasPrefix(b, []byte("\xff\xfe")):
		return fromUTF16(b, binary.LittleEndian)
	case bytes.HasPrefix(b, []byte("\xfe\xff")):
		return fromUTF16(b, binary.BigEndian)
	}
	if order := guessUTF16(b); order != nil {
		if text, err := fromUTF16(b, order); err == nil {
			return text, nil
		}
	}
	return b, nil
}

// cleanLineEnds takes a lone CR for a line end only in text that has no LF:
// elsewhere it may be part of a name.
func cleanLineEnds(text []byte) []byte {
	end := "\r\n"
	if bytes.IndexByte(text, '\n') < 0 {
		end = "\r"
	}
	return bytes.ReplaceAll(text, []byte(end), []byte("\n"))
}
