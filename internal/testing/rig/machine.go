package rig

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"example.org/ivy/internal/testing/must"
)

// commandLimit ends a command that hangs. No command that works comes near it.
const commandLimit = 3 * time.Minute

// Name is what a machine is called, in the lab and in its views.
type Name string

// Machine is a home with its own daemon and port.
//
// The methods that return no [Result] end the test if they fail, so only
// the test's own goroutine may call them.
type Machine struct {
	Name Name
	// Dir is where commands run. It holds the home.
	Dir string
	// Env is added to the environment of commands.
	Env []string

	lab  *Lab
	port int
}

// Result is what a command did.
type Result struct {
	Command        string
	Stdout, Stderr string
	// Code is the exit code, or -1 if the command hung or could not start.
	Code int
}

// String gives the command, its exit code and what it printed on standard error.
func (r Result) String() string {
	text := fmt.Sprintf("%.300s", r.Command)
	if r.Code != 0 {
		text += fmt.Sprintf("  => exit %d", r.Code)
	}
	for line := range strings.Lines(fmt.Sprintf("%.4000s", r.Stderr)) {
		text += "\n           | " + strings.TrimSuffix(line, "\n")
	}
	return text
}

// Machine adds a machine that runs program. Its home is made by the first command.
func (l *Lab) Machine(name Name, program Program) *Machine {
	l.t.Helper()
	m := &Machine{Name: name, Dir: filepath.Join(l.Dir, string(name)), lab: l, port: l.reservePort()}
	must.Succeed(l.t, os.Mkdir(m.Dir, 0o755))
	m.Install(program)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.machines = append(l.machines, m)
	return m
}

// Install has later commands run program, as after an upgrade.
func (m *Machine) Install(program Program) {
	m.lab.t.Helper()
	must.Succeed(m.lab.t, os.RemoveAll(m.program()))
	must.Succeed(m.lab.t, os.Symlink(string(program), m.program()))
}

func (m *Machine) program() string { return filepath.Join(m.Dir, "ivy") }

// Home is the machine's IVY_HOME.
func (m *Machine) Home() string { return filepath.Join(m.Dir, "home") }

// MountDir is the place for a mount. The lab clears up no other.
func (m *Machine) MountDir() string { return filepath.Join(m.Dir, "mount") }

// baseEnv keeps the tester's own settings from the programs.
func baseEnv() []string {
	// A program that is built with -race would otherwise sleep for a second as it exits.
	return []string{"PATH=" + os.Getenv("PATH"), "GORACE=atexit_sleep_ms=0", "IVY_LOG=" + os.Getenv("IVY_LOG")}
}

func (m *Machine) execute(command, stdin, program string, args ...string) Result {
	ctx, cancel := context.WithTimeout(context.Background(), commandLimit)
	defer cancel()
	var stdout, stderr strings.Builder
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir = m.Dir
	cmd.Env = append(baseEnv(), "IVY_HOME="+m.Home(), fmt.Sprintf("IVY_LISTEN=/ip4/127.0.0.1/tcp/%d", m.port))
	cmd.Env = append(cmd.Env, m.Env...)
	cmd.Stdin = strings.NewReader(stdin)
	cmd.Stdout = &stdout
	cmd.Stderr = &stderr
	cmd.WaitDelay = 5 * time.Second
	err := cmd.Run()
	code := cmd.ProcessState.ExitCode()
	if code < 0 {
		fmt.Fprintln(&stderr, err)
	}
	if strings.Contains(stderr.String(), "WARNING: DATA RACE") {
		m.lab.t.Errorf("%s met a data race:\n%s", command, &stderr)
	}
	return Result{fmt.Sprintf("%s$ %s", m.Name, command), stdout.String(), stderr.String(), code}
}

// Look runs ivy, and leaves that out of the transcript.
func (m *Machine) Look(args ...string) Result {
	return m.execute("ivy "+strings.Join(args, " "), "", m.program(), args...)
}

// Try runs ivy.
func (m *Machine) Try(args ...string) Result {
	result := m.Look(args...)
	m.lab.Note(result.String())
	return result
}

// Feed runs ivy with stdin as its standard input.
func (m *Machine) Feed(stdin string, args ...string) Result {
	command := fmt.Sprintf("ivy %s <<<%.200q", strings.Join(args, " "), stdin)
	result := m.execute(command, stdin, m.program(), args...)
	m.lab.Note(result.String())
	return result
}

// Shell runs a script in the machine's directory, where ./ivy is its program.
func (m *Machine) Shell(script string) Result {
	result := m.execute(script, "", "/bin/sh", "-c", script)
	m.lab.Note(result.String())
	return result
}

// Exits runs ivy, which must exit with code, and returns its standard output.
func (m *Machine) Exits(code int, args ...string) string {
	m.lab.t.Helper()
	result := m.Try(args...)
	if result.Code != code {
		m.lab.t.Fatalf("want exit %d of %s\n%.2000s", code, result, result.Stdout)
	}
	return result.Stdout
}

// Run runs ivy, which must succeed, and returns its standard output.
func (m *Machine) Run(args ...string) string {
	m.lab.t.Helper()
	return m.Exits(0, args...)
}

// Line is like [Machine.Run], and returns the first line alone.
func (m *Machine) Line(args ...string) string {
	m.lab.t.Helper()
	line, _, _ := strings.Cut(m.Run(args...), "\n")
	return line
}

// Decode parses the output of a command that was given --json.
func Decode[T any](output string) ([]T, error) {
	var items []T
	decoder := json.NewDecoder(strings.NewReader(output))
	for {
		var item T
		err := decoder.Decode(&item)
		if errors.Is(err, io.EOF) {
			return items, nil
		}
		if err != nil {
			return nil, fmt.Errorf("decode %.200q: %w", output, err)
		}
		items = append(items, item)
	}
}
