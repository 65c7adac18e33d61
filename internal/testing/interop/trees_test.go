package interop

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m)) }

// There are few names, so that two trees often give one to different things.
var oddNames = []string{
	"a", "b.o", "keep", "-", "-rf", " sp ace ", "new\nline", `back\slash`, "cr\r", "*", "é☃", "bad\xff", strings.Repeat("long", 60),
}

func machine(t *testing.T, programs ...string) *rig.Machine {
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			rig.Missing(t, "needs "+program)
		}
	}
	m := rig.New(t, false).Machine("a", rig.Current)
	m.Env = append(m.Env, "LC_ALL=C.UTF-8")
	return m
}

func shell(t *testing.T, m *rig.Machine, format string, args ...any) string {
	t.Helper()
	r := m.Shell("set -e; " + fmt.Sprintf(format, args...))
	if r.Code != 0 {
		t.Fatal(r)
	}
	return r.Stdout
}

// grow fills a new directory.
func grow(r *rand.Rand, dir string, depth int) {
	must.Do(os.MkdirAll(dir, 0o755))
	file := ""
	for _, name := range oddNames {
		path := filepath.Join(dir, name)
		switch kind := r.IntN(10); {
		case kind < 2 && depth > 0:
			grow(r, path, depth-1)
		case kind == 2:
			must.Do(os.Symlink(oddNames[r.IntN(len(oddNames))], path))
		case kind == 3 && file != "":
			must.Do(os.Link(file, path))
		case kind < 7:
			file = path
			data := make([]byte, []int{0, 1, 512, 70_000}[r.IntN(4)])
			for i := range data {
				data[i] = byte(r.Uint32())
			}
			must.Do(os.WriteFile(path, data, 0o600))
			must.Do(os.Chmod(path, []fs.FileMode{0o644, 0o755, 0o400}[r.IntN(3)]))
			must.Do(os.Chtimes(path, time.Time{}, time.Unix(r.Int64N(1<<30), 0)))
		}
	}
	must.Do(os.Chmod(dir, []fs.FileMode{0o755, 0o700}[r.IntN(2)]))
	must.Do(os.Chtimes(dir, time.Time{}, time.Unix(r.Int64N(1<<30), 0)))
}

// describe lists all under a directory. With dirTimes it has the times of directories too.
func describe(root string, dirTimes bool) (lines []string) {
	must.Do(filepath.Walk(root, func(path string, info fs.FileInfo, err error) error {
		if err != nil || path == root {
			return err
		}
		line := fmt.Sprintf("%q %v", path[len(root):], info.Mode())
		switch {
		case info.Mode().IsRegular():
			line += fmt.Sprintf(" %x %d %d", sha256.Sum256(must.Get(os.ReadFile(path))), info.ModTime().Unix(), info.Sys().(*syscall.Stat_t).Nlink)
		case !info.IsDir():
			line += fmt.Sprintf(" %q", must.Get(os.Readlink(path)))
		case dirTimes:
			line += fmt.Sprint(" ", info.ModTime().Unix())
		}
		lines = append(lines, line)
		return nil
	}))
	return lines
}

func sameTrees(t *testing.T, m *rig.Machine, got, want string, dirTimes bool) {
	t.Helper()
	a, b := describe(filepath.Join(m.Dir, got), dirTimes), describe(filepath.Join(m.Dir, want), dirTimes)
	for _, line := range slices.Concat(a, b) {
		if slices.Contains(a, line) != slices.Contains(b, line) {
			t.Fatalf("%s and %s differ: %s (in the first: %t)", got, want, line, slices.Contains(a, line))
		}
	}
}
