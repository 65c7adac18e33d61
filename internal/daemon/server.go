package daemon

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"

	"example.org/ivy/internal/daemon/link"
	"example.org/ivy/internal/worker"
)

const (
	checkEvery  = 500 * time.Millisecond // how often the daemon looks for a reason to exit
	reopenEvery = 10 * time.Second       // how often it reopens an unhealthy service unasked
	finishTime  = 2 * time.Second        // how long calls get to end by themselves
	cancelTime  = 10 * time.Second       // how long they get once they are cancelled
	abandonTime = 5 * time.Second        // how long mounts get to end, once the home is gone
)

// The reasons to exit, or to cancel a call.
var (
	errStopped  = errors.New("the daemon was stopped")
	errReplaced = errors.New("the daemon was replaced by another build")
	errReopened = errors.New("the daemon had to reopen its store")
	errIdle     = errors.New("the daemon was idle")
	errHomeGone = errors.New("the daemon's home was deleted")
)

// server admits calls to a service, and decides when the daemon exits.
type server struct {
	Options
	log   *slog.Logger
	lock  *os.File
	ctx   context.Context // ends when the daemon takes no more calls
	stop  context.CancelCauseFunc
	calls callSet

	// mu is held to admit a call, and guards the fields below.
	mu      sync.Mutex
	service Service // nil once it could not be reopened
	opened  time.Time
	failure error // why it could not
}

func (s *server) run(ctx context.Context, ready func()) (err error) {
	s.ctx, s.stop = context.WithCancelCause(ctx)
	defer s.stop(nil)
	s.log.Info("starting", "pid", os.Getpid(), "build", link.Build())
	s.service, err = s.Open(s.log)
	if err != nil {
		return err
	}
	s.opened = time.Now()
	listener, socket, err := listen(s.Home)
	if lacksSockets(err) {
		return errors.Join(unfitDisk(s.Home, "cannot hold a Unix socket", err), s.service.Close())
	}
	if err != nil {
		return errors.Join(fmt.Errorf("cannot listen in %s: %w", s.Home, err), s.service.Close())
	}
	s.calls.touch()
	go s.accept(listener)
	ready()
	s.supervise(socket)

	s.log.Info("stopping", "reason", context.Cause(s.ctx))
	if s.stillThere(link.SocketName, socket) {
		_ = os.Remove(filepath.Join(s.Home, link.SocketName))
	}
	_ = listener.Close()
	return s.shutDown()
}

func listen(home string) (listener *net.UnixListener, socket fs.FileInfo, err error) {
	path := filepath.Join(home, link.SocketName)
	_ = os.Remove(path) // left by a daemon that was killed
	err = link.WithAddress(home, func(address string) (err error) {
		listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: address})
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	listener.SetUnlinkOnClose(false)
	err = os.Chmod(path, 0o600)
	if err == nil {
		socket, err = os.Stat(path)
	}
	if err != nil {
		return nil, nil, errors.Join(err, listener.Close())
	}
	return listener, socket, nil
}

func (s *server) accept(listener *net.UnixListener) {
	for {
		socket, err := listener.AcceptUnix()
		switch {
		case err == nil:
			go s.handle(socket)
		case errors.Is(err, net.ErrClosed):
			return
		default:
			s.log.Warn("cannot accept a command", "error", err)
			time.Sleep(checkEvery)
		}
	}
}

// supervise returns when it is time to exit.
func (s *server) supervise(socket fs.FileInfo) {
	lock, _ := s.lock.Stat()
	worker.Every(s.ctx, checkEvery, func(context.Context) {
		if s.stillThere(lockName, lock) && s.stillThere(link.SocketName, socket) {
			s.reconcile()
		} else {
			s.stop(errHomeGone)
		}
	})
}

// stillThere reports whether a file of the home is still the one that the daemon opened.
func (s *server) stillThere(name string, was fs.FileInfo) bool {
	now, err := os.Stat(filepath.Join(s.Home, name))
	if err != nil {
		return !errors.Is(err, fs.ErrNotExist)
	}
	return os.SameFile(was, now)
}

// reconcile reopens an unhealthy service, and stops an idle daemon.
func (s *server) reconcile() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.opened) > reopenEvery {
		s.reopenIfUnhealthy()
	}
	switch {
	case s.ctx.Err() != nil || s.Foreground || s.Idle <= 0:
	case s.service.Busy():
		s.calls.touch()
	case s.calls.idleFor() >= s.Idle:
		s.stop(errIdle)
	}
}

// admit adds call to the running ones and returns its service, or nil to refuse it.
func (s *server) admit(call *Call, r link.Request) Service {
	s.mu.Lock()
	defer s.mu.Unlock()
	if r.Build != link.Build() {
		if r.Policy == link.SameBuild {
			return nil
		}
		// Behind work in progress the call runs here rather than wait: that
		// work may be waiting for it, at the other end of a pipe or under a lock.
		if r.Policy == link.Replace && s.replaceableBy(r.Build) && s.calls.quiesce(errReplaced) {
			s.stop(errReplaced)
		}
	}
	s.reopenIfUnhealthy()
	if s.ctx.Err() != nil {
		return nil
	}
	s.calls.add(call)
	return s.service
}

// replaceableBy reports whether the daemon may exit for another build. One that a
// service manager runs does so only for an upgrade of its own file.
func (s *server) replaceableBy(build string) bool {
	if !s.Foreground {
		return true
	}
	program, err := os.Executable()
	return err == nil && link.BuildOf(program) == build
}

// reopenIfUnhealthy reopens the service if it asks for that and no call is using it.
func (s *server) reopenIfUnhealthy() {
	service, ok := s.service.(interface{ Healthy() bool })
	unhealthy := ok && s.ctx.Err() == nil && !service.Healthy()
	if !unhealthy || !s.calls.quiesce(errReopened) {
		return
	}
	handOver(s.service)
	s.log.Warn("reopening", "close_error", s.service.Close())
	s.opened = time.Now()
	s.service, s.failure = s.Open(s.log)
	if s.failure != nil {
		// The next command starts a daemon, and so gets to see the error.
		s.service = nil
		s.stop(s.failure)
	}
}

func (s *server) shutDown() error {
	s.mu.Lock()
	service, failure := s.service, s.failure
	s.mu.Unlock()
	if !s.calls.drain(errStopped) {
		s.log.Error("a command ignored its cancellation")
	}
	if service == nil {
		return failure
	}
	if errors.Is(context.Cause(s.ctx), errReplaced) {
		handOver(service)
	}
	return s.close(service)
}

// close gives up on a service whose home is gone. It has nothing left to save, and its
// index would try for ever.
func (s *server) close(service Service) error {
	closed := make(chan error, 1)
	go func() { closed <- service.Close() }()
	lock, _ := s.lock.Stat()
	for {
		select {
		case err := <-closed:
			return err
		case <-time.After(abandonTime):
		}
		if !s.stillThere(lockName, lock) {
			return errHomeGone
		}
	}
}

// handOver tells a service that another will take its place, if it wants to know.
func handOver(service Service) {
	if s, ok := service.(interface{ Handover() }); ok {
		s.Handover()
	}
}
