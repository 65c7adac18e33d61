package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// binDir holds the real ivy and ivycheck.
var binDir string

func TestMain(m *testing.M) { os.Exit(buildAndRun(m)) }

func buildAndRun(m *testing.M) int {
	binDir = os.Getenv("IVY_TEST_BIN")
	if binDir != "" {
		return m.Run()
	}
	dir, err := os.MkdirTemp("", "ivy-bin")
	if err == nil {
		defer os.RemoveAll(dir)
		err = os.Chmod(dir, 0o755) // some tests run as another user
	}
	var out []byte
	binDir = dir
	if err == nil {
		out, err = exec.Command("go", "build", "-ldflags=-w", "-o", dir+string(filepath.Separator), "example.org/ivy/cmd/...").CombinedOutput()
	}
	if err != nil {
		fmt.Fprintf(os.Stderr, "build ivy: %v\n%s", err, out)
		return 1
	}
	return m.Run()
}
