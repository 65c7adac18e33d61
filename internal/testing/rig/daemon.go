package rig

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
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
