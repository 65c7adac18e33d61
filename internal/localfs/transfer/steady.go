package transfer

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/tree"
	"golang.org/x/sys/unix"
)

// openSettled opens a regular file, once a write to it would show in its times.
func openSettled(ctx context.Context, d Dir, name string) (fd int, info Info, err error) {
	fd, err = openat(d.fd, name, unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if err != nil {
		return fd, info, d.failure("open", name, err)
	}
	info, err = fstat(fd)
	if err == nil && info.Type != tree.File {
		err = ErrUnstable
	}
	if err != nil {
		_ = unix.Close(fd)
		return fd, info, d.failure("read", name, err)
	}
	info = d.trusted(info)
	if wait := info.racyFor(time.Now()); wait > 0 {
		select {
		case <-time.After(wait):
		case <-ctx.Done():
		}
	}
	return fd, info, nil
}

func isUnchanged(fd int, info Info) bool {
	after, err := fstat(fd)
	return err == nil && after.Unchanged(info)
}

// steadyFile reads one version of a file. If that changes, it fails instead of ending.
type steadyFile struct {
	rangeReader
	info Info
	fail func(error) error
}

func (f *steadyFile) Read(p []byte) (int, error) {
	n, err := f.rangeReader.Read(p)
	switch {
	case err == nil:
	case !errors.Is(err, io.EOF):
		err = f.fail(err)
	case !isUnchanged(f.fd, f.info):
		err = f.fail(ErrUnstable)
	}
	return n, err
}

func (f *steadyFile) Close() error { return unix.Close(f.fd) }

// openSteady returns the bytes of a file that is not torn. A small one is read at once, so
// that it can be read again, or left out.
func (s *Session) openSteady(ctx context.Context, d Dir, name string) (r io.ReadCloser, info Info, err error) {
	for range readTries {
		var fd int
		fd, info, err = openSettled(ctx, d, name)
		if err != nil {
			break
		}
		info.withheld = ofFile(fd).withheld()
		f := &steadyFile{rangeReader{fd: fd, end: info.Size, progress: s.progress()}, info, func(err error) error { return d.failure("read", name, err) }}
		if info.Size > cheapToRead {
			return f, info, nil
		}
		if info.Size == 0 { // the files of /proc misstate their size
			f.end = math.MaxInt64
		}
		var data bytes.Buffer
		data.Grow(int(info.Size) + bytes.MinRead)
		_, err = data.ReadFrom(f)
		_ = f.Close()
		if !errors.Is(err, ErrUnstable) {
			return io.NopCloser(&data), info, err
		}
	}
	return nil, info, err
}

// OpenSteady opens the regular file at an absolute path. If that changes while it is read,
// the reader fails with [ErrUnstable].
func (s *Session) OpenSteady(ctx context.Context, path string) (io.ReadCloser, error) {
	d, name, err := openParent(path)
	if err != nil {
		return nil, PathFault(path, err)
	}
	defer d.Close()
	if within(d.Path, s.homeID()) {
		return nil, fault.Failure.Errorf("local path %s: %w", path, ErrHome)
	}
	r, _, err := s.openSteady(ctx, d, name)
	return r, err
}
