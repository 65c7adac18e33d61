package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
)

// client prepares a program that sees no proxy, and none of the user's settings.
func (s site) client(program string, args ...string) *exec.Cmd {
	if _, err := exec.LookPath(program); err != nil && os.Getenv("CI") == "" {
		s.t.Skipf("needs %s", program)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	s.t.Cleanup(cancel)
	c := exec.CommandContext(ctx, program, args...)
	c.Dir = s.t.TempDir()
	c.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + c.Dir}
	c.WaitDelay = time.Second
	return c
}

func (s site) output(c *exec.Cmd) string {
	s.t.Helper()
	var stderr strings.Builder
	c.Stderr = &stderr
	out, err := c.Output()
	if err != nil {
		s.t.Fatalf("%s: %v\n%s%s", c, err, out, &stderr)
	}
	return string(out)
}

func (s site) curl(args ...string) string {
	s.t.Helper()
	return s.output(s.client("curl", append([]string{"-fsS", "-u", ":" + s.link}, args...)...))
}

func TestGatewayWithCurl(t *testing.T) {
	s := newSite(t)
	const size = 3 << 20
	file := s.local("/pub/big", size)
	s.curl("-T", file, "-H", "If-None-Match: *", s.url+"/big")
	s.reads("/pub/big", size)
	s.ok(os.Truncate(file, size/3))
	s.curl("-C", "-", "-o", file, s.url+"/big")
	must.Equal(t, string(must.Get(os.ReadFile(file))) == string(bytesOf("/pub/big", size)), true)

	piped := s.client("curl", "-fsS", "--oauth2-bearer", s.link, "-T", "-", s.url+"/piped")
	piped.Stdin = strings.NewReader("in chunks")
	s.output(piped)
	must.Equal(t, s.curl("--anyauth", "-r", "3-", s.url+"/piped"), "chunks")
	s.says(s.curl(s.url+"/?format=json"), `"name":"piped"`)
}

func TestGatewayWithRclone(t *testing.T) {
	s := newSite(t)
	rclone := func(args ...string) string {
		t.Helper()
		flags := []string{"--webdav-url", s.url, "--webdav-bearer-token", s.link, "--webdav-vendor", "rclone", "--retries", "1", "--low-level-retries", "1"}
		return s.output(s.client("rclone", append(flags, args...)...))
	}
	dir := t.TempDir()
	for i, name := range []string{"empty", "a b/c#d?", "a b/100%", "é/<&>/deep", "page.html"} {
		s.ok(os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o755))
		s.ok(os.WriteFile(filepath.Join(dir, name), bytesOf(name, i*300_000), 0o644))
	}
	rclone("copy", dir, ":webdav:tree")
	rclone("moveto", ":webdav:tree", ":webdav:moved")
	rclone("copyto", ":webdav:moved/page.html", ":webdav:moved/copy")
	must.Equal(t, s.ivy("cat", "/pub/moved/copy") == string(bytesOf("page.html", 1_200_000)), true)
	rclone("sync", dir, ":webdav:moved")
	back := t.TempDir()
	rclone("copy", ":webdav:moved", back)
	s.output(s.client("diff", "-r", dir, back))
	rclone("purge", ":webdav:moved")
	must.Equal(t, s.ivy("ls", "/pub"), "")
}

// TestGatewayWithLitmus wants the failures that the manual explains, and no others.
func TestGatewayWithLitmus(t *testing.T) {
	s := newSite(t)
	out := s.output(s.client("litmus", "--keep-going", s.url+"/", "any", s.link))
	must.Equal(t, strings.Count(out, "<- summary for"), 5)
	manual := string(must.Get(os.ReadFile("../../docs/gateway.md")))
	_, explained, _ := strings.Cut(manual, "## litmus")
	failed := map[string]bool{}
	for _, match := range regexp.MustCompile(`\d+\. (\w+)\.* (?:FAIL|WARNING).*`).FindAllStringSubmatch(out, -1) {
		failed[match[1]] = true
		if !strings.Contains(explained, fmt.Sprintf("`%s`", match[1])) {
			t.Errorf("the manual does not explain %s", match[0])
		}
	}
	for _, match := range regexp.MustCompile("(?m)^\\| `(\\w+)`").FindAllStringSubmatch(explained, -1) {
		if !failed[match[1]] {
			t.Errorf("the manual says that %s fails", match[1])
		}
	}
}
