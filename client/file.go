package client

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"io/fs"
	"sync"
	"sync/atomic"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
)

// window is the least that a Read fetches. A reader who goes on past it gets a stream of
// all the rest, which one who seeks about would waste.
const window = 64 << 10

// file is an open file.
type file struct {
	fs     FS // its context ends when the file is closed
	name   string
	entry  share.Entry
	cancel context.CancelCauseFunc
	closed atomic.Bool

	mu     sync.Mutex
	offset int64
	// ahead holds the bytes from offset to aheadEnd, or is nil.
	ahead    io.Reader
	aheadEnd int64
	stop     func()
}

func newFile(in FS, name string, e share.Entry) *file {
	f := &file{fs: in, name: name, entry: e}
	f.fs.ctx, f.cancel = context.WithCancelCause(in.ctx)
	return f
}

func (f *file) Stat() (fs.FileInfo, error) { return fileInfo{f.entry}, nil }

func (f *file) Close() error {
	if f.closed.Swap(true) {
		return pathError("close", f.name, fs.ErrClosed)
	}
	f.cancel(fs.ErrClosed)
	return nil
}

// fetch writes a range, which lies within the file, to w.
func (f *file) fetch(ctx context.Context, w io.Writer, offset, length int64) error {
	return f.fs.client.do(ctx, func(ctx context.Context) error {
		sink := &partSink{to: w}
		read := func(at share.Moment) error {
			part := share.Part{Path: f.entry.Path, Version: f.entry.Version, Offset: offset + sink.written, Length: length - sink.written}
			return f.fs.files.Read(ctx, at, []share.Part{part}, sink)
		}
		err := read(f.fs.at)
		if f.fs.at != "" && fault.KindOf(err) == fault.Precondition {
			// A daemon forgets moments in time, and when it restarts. The version vouches for the present.
			err = read("")
		}
		if err == nil && sink.written != length {
			err = io.ErrUnexpectedEOF
		}
		return err
	})
}

func (f *file) ReadAt(p []byte, offset int64) (int, error) {
	switch {
	case f.closed.Load():
		return 0, pathError("read", f.name, fs.ErrClosed)
	case offset < 0:
		return 0, pathError("read", f.name, fs.ErrInvalid)
	}
	n := int(min(int64(len(p)), max(f.entry.Size-offset, 0)))
	if n > 0 {
		// No more than n bytes come, so the buffer stays in p.
		if err := f.fetch(f.fs.ctx, bytes.NewBuffer(p[:0:n]), offset, int64(n)); err != nil {
			return 0, pathError("read", f.name, err)
		}
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

func (f *file) Read(p []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case f.closed.Load():
		return 0, pathError("read", f.name, fs.ErrClosed)
	case len(p) == 0:
		return 0, nil
	case f.offset >= f.entry.Size:
		return 0, io.EOF
	case f.ahead == nil:
		f.readAhead(min(f.entry.Size-f.offset, int64(max(len(p), window))))
	case f.offset == f.aheadEnd:
		f.readAhead(f.entry.Size - f.offset)
	}
	n, err := f.ahead.Read(p)
	if err == nil && f.offset+int64(n) == f.aheadEnd {
		// The last bytes wait for the checksum, since the caller may not ask again.
		_, err = io.Copy(io.Discard, f.ahead)
	}
	if err != nil {
		f.dropAhead()
		return 0, pathError("read", f.name, err)
	}
	f.offset += int64(n)
	return n, nil
}

func (f *file) readAhead(length int64) {
	f.dropAhead()
	ctx, cancel := context.WithCancel(f.fs.ctx)
	r, w := io.Pipe()
	// A write to the pipe would otherwise wait for a reader who has gone.
	context.AfterFunc(ctx, func() { w.CloseWithError(context.Cause(ctx)) })
	detach := context.AfterFunc(f.fs.client.life, func() { w.CloseWithError(fs.ErrClosed) })
	go func(offset int64) {
		defer detach()
		w.CloseWithError(f.fetch(ctx, w, offset, length))
	}(f.offset)
	f.ahead, f.aheadEnd, f.stop = bufio.NewReaderSize(r, int(min(length, window))), f.offset+length, cancel
}

func (f *file) dropAhead() {
	if f.ahead != nil {
		f.stop()
		f.ahead = nil
	}
}

func (f *file) Seek(offset int64, whence int) (int64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch whence {
	case io.SeekStart:
	case io.SeekCurrent:
		offset += f.offset
	case io.SeekEnd:
		offset += f.entry.Size
	default:
		offset = -1
	}
	switch {
	case f.closed.Load():
		return 0, pathError("seek", f.name, fs.ErrClosed)
	case offset < 0:
		return 0, pathError("seek", f.name, fs.ErrInvalid)
	case offset != f.offset:
		f.dropAhead()
		f.offset = offset
	}
	return offset, nil
}

// partSink takes the one part of a read.
type partSink struct {
	to      io.Writer
	written int64
}

func (s *partSink) Begin(share.Entry, int64) error { return nil }
func (s *partSink) End() error                     { return nil }
func (s *partSink) Fail(err error) error           { return err }

func (s *partSink) Write(p []byte) (int, error) {
	n, err := s.to.Write(p)
	s.written += int64(n)
	return n, err
}
