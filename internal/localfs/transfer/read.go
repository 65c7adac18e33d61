package transfer

import (
	"context"
	"errors"
	"io"
	"math"
	"time"

	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"golang.org/x/sys/unix"
)

const (
	minHole     = 64 << 10
	readTries   = 3
	cheapToRead = 256 << 10
)

// localError marks a failure to read one local file, which need not stop the rest.
type localError struct{ error }

func (e localError) Unwrap() error { return e.error }

// IsLocal reports whether [Session.StoreFile] failed because of the file itself,
// and not of the store.
func IsLocal(err error) bool {
	_, ok := errors.AsType[localError](err)
	return ok
}

// StoreFile stores the bytes of a regular file, and returns them with a description
// of that very version. A file that keeps changing gives [ErrUnstable].
func (s *Session) StoreFile(ctx context.Context, d Dir, name string) (c objects.Content, info Info, err error) {
	for range readTries {
		// O_NONBLOCK, because it may have become a FIFO.
		fd, openErr := openat(d.fd, name, unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
		if openErr != nil {
			return c, info, localError{d.failure("open", name, openErr)}
		}
		c, info, err = s.readOnce(ctx, d, fd)
		_ = unix.Close(fd)
		if !errors.Is(err, ErrUnstable) {
			break
		}
		s.progress().AddTotal(info.Size)
	}
	if local, ok := errors.AsType[localError](err); ok {
		err = localError{d.failure("read", name, local.error)}
	}
	return c, info, err
}

func (s *Session) readOnce(ctx context.Context, d Dir, fd int) (c objects.Content, info Info, err error) {
	info, err = fstat(fd)
	if err != nil {
		return c, info, localError{err}
	}
	if info.Type != tree.File {
		return c, info, localError{ErrUnstable}
	}
	info = d.trusted(info)
	info.withheld = ofFile(fd).withheld()
	// While a write could pass unnoticed, either wait or read twice.
	wait := info.racyFor(time.Now())
	info.Racy = wait > 0 && info.Size <= cheapToRead
	if wait > 0 && !info.Racy {
		select {
		case <-time.After(wait):
		case <-ctx.Done():
		}
	}
	c, err = storeRanges(ctx, s.Vault, fd, info, s.progress())
	if err != nil {
		return c, info, err
	}
	again := c
	if info.Racy {
		again, err = storeRanges(ctx, s.Vault, fd, info, noProgress{})
		if err != nil {
			return c, info, err
		}
	}
	if after, err := fstat(fd); err != nil {
		return c, info, localError{err}
	} else if !after.Unchanged(info) || !again.Same(c) {
		return c, info, localError{ErrUnstable}
	}
	// The files of /proc and /sys change without a trace, and misstate their size.
	info.Racy = info.Racy || c.Size != info.Size
	return c, info, nil
}

// storeRanges reads no further than the file's size, and none of its holes.
func storeRanges(ctx context.Context, v *objects.Vault, fd int, info Info, progress Progress) (objects.Content, error) {
	w := v.NewWriter(ctx) // it keeps its first error for Close
	r := &rangeReader{fd: fd, progress: progress}
	end := info.Size
	if end == 0 {
		end = math.MaxInt64
	}
	for r.at < end {
		start, stop := r.at, end
		if info.sparse {
			start, stop = nextData(fd, r.at, end)
		}
		progress.Add(start - r.at)
		_ = w.Zeros(start - r.at)
		r.at, r.end = start, stop
		if _, err := w.ReadFrom(r); err != nil || r.at < stop {
			break
		}
	}
	return w.Close()
}

// nextData returns the first range from at on that may hold more than zeros.
func nextData(fd int, at, end int64) (start, stop int64) {
	start, err := unix.Seek(fd, at, unix.SEEK_DATA)
	if errors.Is(err, unix.ENXIO) || err == nil && start >= end {
		return end, end
	}
	if err == nil {
		stop, err = unix.Seek(fd, start, unix.SEEK_HOLE)
	}
	if err != nil || start < at || stop <= start {
		return at, end
	}
	return start, min(stop, end)
}

type rangeReader struct {
	fd       int
	at, end  int64
	progress Progress
}

func (r *rangeReader) Read(p []byte) (n int, err error) {
	if r.at >= r.end {
		return 0, io.EOF
	}
	err = retry(func() error {
		n, err = unix.Pread(r.fd, p[:min(int64(len(p)), r.end-r.at)], r.at)
		return err
	})
	if err != nil {
		return 0, localError{err}
	}
	if n == 0 && len(p) > 0 {
		return 0, io.EOF
	}
	r.at += int64(n)
	r.progress.Add(int64(n))
	return n, nil
}

// StoreStream stores all that r holds.
func (s *Session) StoreStream(ctx context.Context, r io.Reader) (objects.Content, error) {
	w := s.Vault.NewWriter(ctx)
	_, _ = w.ReadFrom(countingReader{r, s.progress()}) // kept for Close
	return w.Close()
}

type countingReader struct {
	io.Reader
	progress Progress
}

func (r countingReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	r.progress.Add(int64(n))
	return n, err
}
