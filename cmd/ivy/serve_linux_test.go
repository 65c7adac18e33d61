package main

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
)

// TestServeWarnsBeyondLoopback has the daemon start in a network namespace that reaches nothing.
func TestServeWarnsBeyondLoopback(t *testing.T) {
	if os.Geteuid() != 0 && os.Getenv("CI") == "" {
		t.Skip("a network namespace needs root")
	}
	t.Parallel()
	s := site{machine: machine{t, filepath.Join(t.TempDir(), "home")}}
	cert, key := certificate(t, time.Hour)
	c := s.client("sh", "-ec", `trap 'ivy daemon stop' EXIT
		ivy init --no-view --name a >/dev/null 2>&1
		ivy serve --listen 0.0.0.0:8080 2>&1
		ivy status 2>&1
		echo secured
		ivy serve --tls-cert "$0" --tls-key "$1" 2>&1
		ivy status 2>&1`, cert, key)
	c.Env = s.shellEnv()
	c.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	plain, secured, _ := strings.Cut(s.output(c), "secured")
	must.Equal(t, strings.Count(plain, "without TLS"), 2)
	must.Equal(t, strings.Count(plain, "http://0.0.0.0:8080/"), 2)
	must.Equal(t, strings.Count(secured, "without TLS"), 0)
	must.Equal(t, strings.Count(secured, "https://0.0.0.0:8080/"), 2)
}
