package daemon

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"example.org/ivy/internal/daemon/client"
	"example.org/ivy/internal/daemon/link"
	"example.org/ivy/internal/fault"
)

const (
	lockName = "daemon.lock"
	// claimTimeout bounds the wait for a daemon that is starting or exiting. A start
	// may have an index to rebuild.
	claimTimeout = 5 * time.Minute
	// retryEvery paces that wait, and answerTime bounds each question in it.
	retryEvery = 5 * time.Millisecond
	answerTime = time.Second
)

// Running reports whether a daemon of any build has the home.
func Running(home string) bool {
	f, err := os.Open(filepath.Join(home, lockName))
	if err != nil {
		return false
	}
	defer f.Close()
	return errors.Is(syscall.Flock(int(f.Fd()), syscall.LOCK_SH|syscall.LOCK_NB), syscall.EWOULDBLOCK)
}

// Stop ends home's daemon, if there is one, and waits until it has let go.
func Stop(home string, timeout time.Duration) error {
	vouched := time.Now()
	deadline := vouched.Add(timeout)
	for Running(home) {
		ask(home, link.Stop)
		time.Sleep(retryEvery)
		if err := checkHolder(home); err == nil || hasSocket(home) {
			vouched = time.Now()
		} else if time.Since(vouched) > signTime && Running(home) {
			return err
		}
		if time.Now().After(deadline) && Running(home) {
			return unresponsive(home, "has not stopped", timeout)
		}
	}
	return nil
}

// claim returns the home's lock, or nil once another daemon answers there.
func claim(ctx context.Context, home string) (*os.File, error) {
	if err := makePrivate(home); err != nil {
		return nil, err
	}
	vouched := time.Now() // when the holder was last known to be a daemon
	for deadline := time.Now().Add(claimTimeout); time.Now().Before(deadline); time.Sleep(retryEvery) {
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		f, err := os.OpenFile(filepath.Join(home, lockName), os.O_RDWR|os.O_CREATE, 0o600)
		if err != nil {
			return nil, unusable(home, err)
		}
		err = syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
		if err == nil {
			sign(f)
			return f, nil
		}
		_ = f.Close()
		if !errors.Is(err, syscall.EWOULDBLOCK) {
			return nil, unusable(home, os.NewSyscallError("flock", err))
		}
		if ask(home, link.Ping) {
			return nil, nil
		}
		if err := checkHolder(home); err == nil {
			vouched = time.Now()
		} else if time.Since(vouched) > signTime && !hasSocket(home) {
			return nil, err
		}
	}
	return nil, unresponsive(home, "has not answered", claimTimeout)
}

// hasSocket reports whether a process of this machine listens in home, as a daemon of the
// first release does, which leaves no note in the lock.
func hasSocket(home string) bool {
	conn, err := link.Dial(home, false)
	return err == nil && conn.Close() == nil
}

// ask reports whether the daemon acknowledged a message of this kind.
func ask(home string, kind link.Kind) bool {
	conn, err := link.Dial(home, false)
	if err != nil {
		return false
	}
	defer conn.Close()
	if conn.SetDeadline(time.Now().Add(answerTime)) != nil || conn.Send(link.Message{Kind: kind}) != nil {
		return false
	}
	m, err := conn.Receive()
	return err == nil && m.Kind == link.Reply
}

// makePrivate makes sure that home exists and is this user's alone.
func makePrivate(home string) error {
	if err := os.MkdirAll(home, 0o700); err != nil {
		return unusable(home, err)
	}
	info, err := os.Stat(home)
	if err != nil {
		return unusable(home, err)
	}
	st, ok := info.Sys().(*syscall.Stat_t)
	othersOwn := ok && int(st.Uid) != os.Geteuid()
	if othersOwn || info.Mode()&fs.ModeSticky != 0 {
		return fault.Denied.Errorf("cannot use the home %s: it is another user's, or shared", home).
			WithHint("set IVY_HOME to a directory of your own")
	}
	if info.Mode().Perm() != 0o700 {
		if err := os.Chmod(home, 0o700); err != nil {
			return unusable(home, err)
		}
	}
	return nil
}

func unusable(home string, err error) error {
	return fault.Failure.Errorf("cannot use the home %s: %w", home, err).
		WithHint("IVY_HOME must name a directory that you can write to")
}

func unresponsive(home, what string, after time.Duration) error {
	return fault.Failure.Errorf("the daemon %s after %v", what, after).
		WithHint("%s has its process id and what it last did", filepath.Join(home, client.LogName))
}
