package transfer

import (
	"bytes"
	"context"
	"errors"
	"io"

	"example.org/ivy/objects"
	"golang.org/x/sys/unix"
)

var errDiffers = errors.New("the bytes differ")

// guess stands in for [Session.StoreFile] in a dry run. It returns previous if the
// file has those bytes, and otherwise a content that only has the right size.
func (s *Session) guess(ctx context.Context, d Dir, it *item, previous objects.Content) (objects.Content, error) {
	fd, err := openat(d.fd, it.name, unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if err != nil {
		return previous, localError{d.failure("open", it.name, err)}
	}
	defer func() { _ = unix.Close(fd) }()
	if it.Size == previous.Size {
		local := &comparer{r: &rangeReader{fd: fd, end: it.Size, progress: s.progress()}}
		if err := s.Vault.Stream(ctx, previous, 0, it.Size, objects.Dense(local)); !errors.Is(err, errDiffers) {
			return previous, err
		}
	}
	return objects.Content{Size: it.Size}, nil
}

// comparer accepts only the bytes that r holds.
type comparer struct {
	r   io.Reader
	buf []byte
	err error // of r
}

func (c *comparer) Write(p []byte) (int, error) {
	c.buf = append(c.buf[:0], p...)
	_, c.err = io.ReadFull(c.r, c.buf)
	if c.err != nil || !bytes.Equal(c.buf, p) {
		return 0, errDiffers
	}
	return len(p), nil
}
