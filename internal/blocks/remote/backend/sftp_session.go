package backend

import (
	"context"
	"errors"
	"io"
	"os"
	"os/exec"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/pkg/sftp"

	"example.org/ivy/internal/fault"
)

const (
	// maxUnasked bounds what a server may send beyond the data that was asked for. Package sftp
	// gathers a listing in memory, however long it is.
	maxUnasked = 512 << 20
	// lastWords is how long an ssh whose output has ended is given to say why.
	lastWords = 2 * time.Second
)

// session is one ssh process, and the SFTP client on its streams.
type session struct {
	url URL
	// life ends with the reason why the session is over.
	life context.Context
	end  context.CancelCauseFunc
	// ready is closed once client is set, and gone once the process has been reaped.
	ready, gone chan struct{}
	client      *sftp.Client

	output    io.Reader
	began     time.Time
	heardAt   atomic.Int64 // nanoseconds since began
	syncing   atomic.Int64 // bytes that the server is making durable
	allowance atomic.Int64 // bytes that the server may still send
}

// brokenError is for a connection that ended by itself, so that a new one may work.
type brokenError struct{ error }

func (e brokenError) Unwrap() error { return e.error }

func startSession(url URL, cmd *exec.Cmd) (*session, error) {
	input, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	// Wait would close a StdoutPipe under its reader.
	output, childOutput, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer childOutput.Close()
	said := new(tail)
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = childOutput, said, lastWords/2
	// With a session of its own, ssh has no terminal to prompt on, and its children end with it.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := cmd.Start(); err != nil {
		_ = output.Close()
		return nil, fault.Failure.Errorf("cannot run ssh for %s: %w", url, err)
	}
	s := &session{url: url, ready: make(chan struct{}), gone: make(chan struct{}), output: output, began: time.Now()}
	s.life, s.end = context.WithCancelCause(context.Background())
	s.allowance.Store(maxUnasked)
	go s.converse(input)
	go func() {
		spare := context.AfterFunc(s.life, func() { _ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) })
		_ = cmd.Wait()
		spare()
		s.end(brokenError{explainSSH(url, cmd.ProcessState.ExitCode(), string(*said))})
		_ = output.Close()
		close(s.gone)
	}()
	return s, nil
}

// converse runs the client until the stream ends or makes no sense.
func (s *session) converse(input io.WriteCloser) {
	client, err := sftp.NewClientPipe(s, input)
	if err == nil {
		s.client = client
		close(s.ready)
		err = client.Wait()
	}
	select {
	case <-s.life.Done():
	case <-time.After(lastWords):
		s.end(fault.Failure.Errorf("%s does not speak SFTP: %s", s.url, printable(err.Error())))
	}
}

// Read passes on what the server sends, and notes it.
func (s *session) Read(p []byte) (int, error) {
	n, err := s.output.Read(p)
	s.heardAt.Store(int64(time.Since(s.began)))
	if s.allowance.Add(-int64(n)) < 0 {
		s.end(errLongListing)
		return 0, errLongListing
	}
	return n, err
}

// run waits for work, which it ends along with the session if the server falls silent. All calls
// share one stream, so an answer to any of them counts.
func (s *session) run(limit time.Duration, work func() error) error {
	done := make(chan error, 1)
	go func() {
		select {
		case <-s.ready:
			done <- work()
		case <-s.life.Done():
			done <- sftp.ErrSSHFxConnectionLost
		}
	}()
	timer := time.NewTimer(limit)
	defer timer.Stop()
	for {
		select {
		case err := <-done:
			if !isLost(err) {
				return err
			}
			// The reason follows when ssh has exited.
			select {
			case <-s.life.Done():
			case <-time.After(2 * lastWords):
				s.end(brokenError{explainSSH(s.url, 0, "")})
			}
			return context.Cause(s.life)
		case <-timer.C:
			quiet := time.Since(s.began) - time.Duration(s.heardAt.Load())
			left := limit + timeToStore(s.syncing.Load()) - quiet
			if left > 0 {
				timer.Reset(min(left, limit))
				continue
			}
			s.end(silent(s.url, limit))
		}
	}
}

func isLost(err error) bool {
	return errors.Is(err, sftp.ErrSSHFxConnectionLost) || errors.Is(err, syscall.EPIPE) || errors.Is(err, os.ErrClosed)
}

// tail keeps the end of what ssh says.
type tail []byte

func (t *tail) Write(p []byte) (int, error) {
	const keep = 4 << 10
	all := append(*t, p...)
	*t = all[max(0, len(all)-keep):]
	return len(p), nil
}

func explainSSH(url URL, status int, said string) error {
	const cannotRun, notFound = 126, 127
	why := printable(said)
	switch {
	case mentions(said, "host key verification failed", "host identification has changed"):
		return fault.Denied.Errorf("ssh does not trust the host of %s: %s", url, why).
			WithHint("log in once with ssh, and check the host's key")
	case mentions(said, "permission denied (", "authentication failures", "no more authentication methods"):
		return fault.Denied.Errorf("ssh cannot log in to %s: %s", url, why).
			WithHint("Ivy cannot ask for a password or passphrase: load a key with ssh-add")
	case status == cannotRun, status == notFound,
		mentions(said, "subsystem request failed", "bad configuration option", "bad owner or permissions", "can't open user config"):
		return fault.Failure.Errorf("ssh cannot start SFTP on %s: %s", url, why)
	case why == "":
		return fault.Unreachable.Errorf("the connection to %s has ended", url)
	default:
		return fault.Unreachable.Errorf("cannot reach %s: %s", url, why)
	}
}
