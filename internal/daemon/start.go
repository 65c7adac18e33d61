package daemon

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"example.org/ivy/internal/daemon/client"
	"example.org/ivy/internal/daemon/link"
	"example.org/ivy/internal/fault"
	"golang.org/x/sys/unix"
)

const (
	// A new daemon finds the descriptors that it inherits in these variables.
	lockVariable    = "IVY_DAEMON_LOCK"
	starterVariable = "IVY_DAEMON_STARTER"

	// After this many attempts a command takes whichever build is running, so
	// that two builds in use cannot replace each other's daemons for ever.
	replaceAttempts = 4
	maxAttempts     = 50
	maxCrashFile    = 1 << 20
)

// Forward runs args in home's daemon, starting or replacing it as needed, and
// returns the exit code. The command runs at most once.
func Forward(home string, args []string) (int, error) {
	for attempt := range maxAttempts {
		policy := link.Replace
		if attempt >= replaceAttempts {
			policy = link.AnyBuild
		}
		code, err := client.RunWith(home, args, policy)
		if !errors.Is(err, client.ErrNoDaemon) {
			return code, err
		}
		if errors.Is(err, client.ErrForeign) {
			ask(home, link.Stop)
		}
		time.Sleep(time.Duration(attempt) * time.Millisecond)
		if err := Start(home); err != nil {
			return int(fault.KindOf(err)), err
		}
	}
	return int(fault.Failure), fault.Failure.Errorf("the daemon keeps exiting before it takes the command").
		WithHint("see %s", filepath.Join(home, client.LogName))
}

// Start returns once a daemon answers in home, or with the reason it cannot.
func Start(home string) error {
	home, err := filepath.Abs(home)
	if err != nil {
		return err
	}
	if !Running(home) {
		startUnit(home) // else, or if that fails, the daemon is this command's child
	}
	// The daemon inherits the lock, so of many racing commands one spawns.
	lock, err := claim(context.Background(), home)
	if lock == nil {
		return err
	}
	cmd, conn, err := spawn(home, lock)
	_ = lock.Close()
	if err != nil {
		return fmt.Errorf("cannot start the daemon: %w", err)
	}
	defer conn.Close()
	m, err := conn.Receive()
	if err == nil && m.Kind == link.Reply {
		go cmd.Wait() //nolint:errcheck // only reaps it
		return nil
	}
	_ = cmd.Wait()
	if err == nil {
		return client.FailureIn(m)
	}
	return fault.Failure.Errorf("the daemon died as it started: %v", cmd.ProcessState).
		WithHint("see %s", filepath.Join(home, client.CrashName))
}

// spawn starts a daemon, which reports on the connection when it is ready.
func spawn(home string, lock *os.File) (*exec.Cmd, *link.Conn, error) {
	program, err := ownProgram()
	if err != nil {
		return nil, nil, err
	}
	crashes, err := os.OpenFile(filepath.Join(home, client.CrashName), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, nil, err
	}
	defer crashes.Close()
	if info, err := crashes.Stat(); err == nil && info.Size() > maxCrashFile {
		_ = crashes.Truncate(0)
	}
	ours, theirs, err := socketPair()
	if err != nil {
		return nil, nil, err
	}
	defer theirs.Close()
	cmd := &exec.Cmd{
		Path:        program,
		Args:        []string{"ivy", "daemon", "run", "--detached"},
		Dir:         "/",
		Env:         append(os.Environ(), "IVY_HOME="+home, lockVariable+"=3", starterVariable+"=4"),
		Stderr:      crashes,
		SysProcAttr: &syscall.SysProcAttr{Setsid: true},
		// A nil entry closes that descriptor in the child.
		ExtraFiles: append([]*os.File{lock, theirs}, make([]*os.File, max(lastInheritable()-4, 0))...),
	}
	if err := cmd.Start(); err != nil {
		_ = ours.Close()
		return nil, nil, err
	}
	conn, err := link.NewConn(ours)
	return cmd, conn, err
}

// ownProgram prefers the program's real path, which ps shows, while that still
// holds this build.
func ownProgram() (string, error) {
	if path, err := os.Executable(); err == nil && link.BuildOf(path) == link.Build() {
		return path, nil
	}
	return link.Image()
}

// lastInheritable returns the highest descriptor that would survive an exec.
// A daemon that kept a shell's pipe or lock would hold up the script.
func lastInheritable() int {
	dir, err := os.Open("/dev/fd")
	if err != nil {
		return 255
	}
	defer dir.Close()
	names, _ := dir.Readdirnames(0)
	last := 0
	for _, name := range names {
		fd, _ := strconv.Atoi(name)
		if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); err == nil && flags&unix.FD_CLOEXEC == 0 {
			last = max(last, fd)
		}
	}
	return last
}

func socketPair() (a, b *os.File, err error) {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	syscall.CloseOnExec(fds[0])
	syscall.CloseOnExec(fds[1])
	return os.NewFile(uintptr(fds[0]), "socket"), os.NewFile(uintptr(fds[1]), "socket"), nil
}

// starter is the process, if any, that waits to hear how the start went.
type starter struct{ conn *link.Conn }

// report tells it, the first time only.
func (s *starter) report(err error) {
	if s.conn == nil {
		return
	}
	m := link.Message{Kind: link.Reply}
	if err != nil {
		m = client.Failure(err)
	}
	_ = s.conn.Send(m)
	_ = s.conn.Close()
	s.conn = nil
}

// inherited returns what spawn or becomeUpgrade passed to this process.
func inherited() (lock *os.File, s starter) {
	if f := inheritedFile(starterVariable); f != nil {
		s.conn, _ = link.NewConn(f)
	}
	return inheritedFile(lockVariable), s
}

func inheritedFile(variable string) *os.File {
	fd, err := strconv.Atoi(os.Getenv(variable))
	if err != nil {
		return nil
	}
	_ = os.Unsetenv(variable)
	syscall.CloseOnExec(fd)
	return os.NewFile(uintptr(fd), variable)
}

// becomeUpgrade turns this process into the program now installed in its place.
// It keeps the lock, so that no command starts a daemon in between.
func becomeUpgrade(lock *os.File) error {
	program, err := os.Executable()
	if err == nil {
		_, err = unix.FcntlInt(lock.Fd(), unix.F_SETFD, 0)
	}
	if err == nil {
		err = syscall.Exec(program, os.Args, append(os.Environ(), fmt.Sprintf("%s=%d", lockVariable, lock.Fd())))
	}
	return fmt.Errorf("cannot run the upgraded daemon: %w", err)
}
