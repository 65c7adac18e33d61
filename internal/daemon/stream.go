package daemon

import (
	"context"
	"errors"
	"io"
	"os"
	"sync"

	"example.org/ivy/internal/daemon/link"
	"golang.org/x/sys/unix"
)

// ioMode says how to use a descriptor so that a call can always be cancelled.
type ioMode int

const (
	direct   ioMode = iota // it never waits, or it returns EAGAIN
	dontWait               // a socket, which takes a flag for each call
	polled                 // a pipe that blocks: wait until it is ready, then move little
)

// stream reads and writes a descriptor that other processes share. It leaves
// the descriptor's flags alone, and bypasses os.File, which turns EPIPE on
// descriptors 1 and 2 into a fatal signal.
type stream struct {
	name string
	fd   int
	mode ioMode
	ctx  context.Context
	wake int // polls as ready once ctx ends; -1 if it never does

	// mu keeps writes whole, and fd open while it is in use.
	mu sync.Mutex
}

func localStream(f *os.File) *stream {
	return &stream{name: f.Name(), fd: int(f.Fd()), ctx: context.Background(), wake: -1}
}

// newStream takes fd over.
func newStream(ctx context.Context, name string, fd, wake int) *stream {
	s := &stream{name: name, fd: fd, ctx: ctx, wake: wake}
	var st unix.Stat_t
	_ = unix.Fstat(fd, &st)
	switch st.Mode & unix.S_IFMT {
	case unix.S_IFSOCK:
		s.mode = dontWait
	case unix.S_IFIFO:
		if own, err := reopenPipe(fd); err == nil {
			_ = unix.Close(fd)
			s.fd = own
		} else {
			s.mode = polled
		}
	}
	return s
}

// Fd returns the descriptor, for questions about the terminal.
func (s *stream) Fd() uintptr { return uintptr(s.fd) }

func (s *stream) Read(b []byte) (int, error) {
	if len(b) == 0 {
		return 0, nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	n, err := s.when(unix.POLLIN, func() (int, error) {
		if s.mode == dontWait {
			n, _, err := unix.Recvfrom(s.fd, b, unix.MSG_DONTWAIT)
			return n, err
		}
		return unix.Read(s.fd, b)
	})
	if err != nil {
		return 0, &os.PathError{Op: "read", Path: s.name, Err: err}
	}
	if n == 0 {
		return 0, io.EOF
	}
	return n, nil
}

func (s *stream) Write(b []byte) (written int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for written < len(b) {
		rest := b[written:]
		n, err := s.when(unix.POLLOUT, func() (int, error) {
			switch s.mode {
			case dontWait:
				return unix.SendmsgN(s.fd, rest, nil, nil, unix.MSG_DONTWAIT)
			case polled:
				return unix.Write(s.fd, rest[:min(len(rest), atomicWrite)])
			}
			return unix.Write(s.fd, rest[:min(len(rest), 1<<30)])
		})
		if err != nil {
			return written, &os.PathError{Op: "write", Path: s.name, Err: err}
		}
		written += n
	}
	return written, nil
}

// when runs op once the descriptor is ready for event, unless ctx ends first.
func (s *stream) when(event int16, op func() (int, error)) (int, error) {
	for wait := s.mode == polled; ; wait = true {
		if wait && s.ctx.Err() == nil {
			fds := []unix.PollFd{{Fd: int32(s.fd), Events: event}, {Fd: int32(s.wake), Events: unix.POLLIN}}
			if _, err := link.Uninterrupted(func() (int, error) { return unix.Poll(fds, -1) }); err != nil {
				return 0, err
			}
		}
		if err := s.ctx.Err(); err != nil {
			return 0, err
		}
		if n, err := link.Uninterrupted(op); !errors.Is(err, unix.EAGAIN) {
			return n, err
		}
	}
}

// close closes the descriptor. The stream's context must have ended, so that nothing
// uses it afterwards.
func (s *stream) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = unix.Close(s.fd)
}
