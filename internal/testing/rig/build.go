// Package rig drives real ivy programs and their daemons on the loopback interface.
//
// A [Lab] holds the machines of one test, and a transcript of what they were told to do.
// It leaves no daemon and no mount behind, however the test process ends.
// Different goroutines may use a lab and its machines at once.
package rig

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Program is the path of an ivy binary.
type Program string

// Current is the program under test. [Main] sets it.
var Current Program

// Main is the body of a TestMain. It builds [Current] from this module, unless
// IVY_TEST_BIN names a directory that has one, and runs the tests.
func Main(m *testing.M) int {
	dir := os.Getenv("IVY_TEST_BIN")
	if dir != "" {
		Current = Program(filepath.Join(dir, "ivy"))
		return m.Run()
	}
	dir, err := os.MkdirTemp("", "ivy-bin")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	defer os.RemoveAll(dir)
	Current, err = Build(".", dir)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return m.Run()
}

// Build compiles ivy into outDir, from the module that sourceDir lies in.
// The flags come before the package, as for go build.
func Build(sourceDir, outDir string, flags ...string) (Program, error) {
	program := filepath.Join(outDir, "ivy")
	build := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-w", "-o", program)
	build.Args = append(build.Args, flags...)
	build.Args = append(build.Args, "example.org/ivy/cmd/ivy")
	build.Dir = sourceDir
	out, err := build.CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("build ivy in %s: %w\n%s", sourceDir, err, out)
	}
	return Program(program), nil
}

// Missing skips a test because this machine lacks something. In CI it fails the test.
func Missing(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}
