package resolver

import (
	"bytes"
	"io"

	"example.org/ivy/internal/textdiff"
)

// ReadText is [Text] for the size bytes that r holds.
func ReadText(r io.Reader, size int64) ([]byte, error) {
	var b bytes.Buffer
	if _, err := b.ReadFrom(io.LimitReader(r, 8<<10)); err != nil {
		return nil, err
	}
	if size > MaxText || textdiff.IsBinary(b.Bytes()) {
		return nil, Declined("it is binary, or too large")
	}
	_, err := b.ReadFrom(r)
	return b.Bytes(), err
}
