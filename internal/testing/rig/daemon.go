package rig

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"time"
)

// pid asks the running daemon for its process ID.
func (m *Machine) pid() (int, error) {
	result := m.Look("daemon", "status", "--json", "--timeout", "1m")
	statuses, err := Decode[struct{ PID int }](result.Stdout)
	if err != nil || len(statuses) != 1 || statuses[0].PID <= 1 {
		return 0, fmt.Errorf("no daemon gives its process ID: %s", result)
	}
	return statuses[0].PID, nil
}

// Kill ends the daemon as a crash would. The next command starts another.
func (m *Machine) Kill() error {
	pid, err := m.pid()
	if err != nil {
		return err
	}
	m.lab.Note(fmt.Sprintf("%s$ kill -KILL the daemon", m.Name))
	return syscall.Kill(pid, syscall.SIGKILL)
}

// frozenFile holds the process ID of a frozen daemon, where the janitor finds it too.
func (m *Machine) frozenFile() string { return filepath.Join(m.Dir, "frozen") }

// Freeze stalls the daemon with its connections open. Commands hang until [Machine.Thaw].
func (m *Machine) Freeze() error {
	pid, err := m.pid()
	if err != nil {
		return err
	}
	if err := os.WriteFile(m.frozenFile(), []byte(strconv.Itoa(pid)), 0o644); err != nil {
		return err
	}
	m.lab.Note(fmt.Sprintf("%s$ kill -STOP the daemon", m.Name))
	return syscall.Kill(pid, syscall.SIGSTOP)
}

// Pause stalls the daemon for a time, and returns once that has begun. The caller must call wait.
//
// A shell sends the signals. A Go program that starts a child while it has a file open on the
// stalled mount can hang as a whole, and would then never thaw it.
func (m *Machine) Pause(d time.Duration) (wait func() error, err error) {
	pid, err := m.pid()
	if err != nil {
		return nil, err
	}
	const script = `kill -STOP "$1" || exit; echo; sleep "$2"; kill -CONT "$1"`
	shell := exec.Command("sh", "-c", script, "sh", strconv.Itoa(pid), fmt.Sprintf("%.3f", d.Seconds()))
	begun, err := shell.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := shell.Start(); err != nil {
		return nil, err
	}
	if _, err := begun.Read(make([]byte, 1)); err != nil {
		return nil, errors.Join(err, shell.Wait())
	}
	m.lab.Note(fmt.Sprintf("%s$ kill -STOP the daemon, for %s", m.Name, d))
	return shell.Wait, nil
}

// Thaw lets a frozen daemon go on.
func (m *Machine) Thaw() error {
	text, err := os.ReadFile(m.frozenFile())
	if err != nil {
		return err
	}
	pid, err := strconv.Atoi(string(text))
	if err != nil {
		return err
	}
	m.lab.Note(fmt.Sprintf("%s$ kill -CONT the daemon", m.Name))
	if err := syscall.Kill(pid, syscall.SIGCONT); err != nil {
		return err
	}
	return os.Remove(m.frozenFile())
}
