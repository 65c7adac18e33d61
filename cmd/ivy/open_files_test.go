package main

import (
	"bytes"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"example.org/ivy/internal/testing/must"
)

func TestGCKeepsWhatCatIsReading(t *testing.T) {
	t.Parallel()
	const size = 24 << 20 // more than cat reads ahead
	a := newMachines(t, t.TempDir())[0]
	a.ivy("policy", "set", "/", "--keep", "last=1")
	a.put("/f", size)
	cat := exec.CommandContext(t.Context(), filepath.Join(binDir, "ivy"), "cat", "/f")
	cat.Env = a.shellEnv()
	stdout := must.Get(cat.StdoutPipe())
	must.Succeed(t, cat.Start())
	start := make([]byte, 1)
	must.Get(io.ReadFull(stdout, start))

	a.ivy("put", a.local("small", 10), "/f")
	a.ivy("gc", "--grace", "0")
	rest := must.Get(io.ReadAll(stdout))
	must.Succeed(t, cat.Wait())
	must.Equal(t, bytes.Equal(append(start, rest...), bytesOf("/f", size)), true)

	a.ivy("gc", "--grace", "0")
	if stored := a.stored(); stored > size/2 {
		t.Errorf("%d bytes are stored after the reader has gone", stored)
	}
}

// mount returns a directory that shows m's view.
func (m machine) mount() string {
	available, err := condition("fuse")
	must.Succeed(m.t, err)
	if !available {
		m.t.Skip("needs FUSE")
	}
	dir := m.t.TempDir()
	m.ivy("mount", dir)
	m.t.Cleanup(func() { m.ivy("unmount", dir) })
	return dir
}

// sidesOf returns the bytes of each side of the conflict on a file, and closes the conflict.
func (m machine) sidesOf(path string) map[string]bool {
	m.t.Helper()
	m.exits(1, "lc", path)
	m.ivy("resolve", path, "--keep-both")
	sides := map[string]bool{}
	for name := range strings.Lines(m.ivy("ls", "/")) {
		sides[m.ivy("cat", "/"+strings.TrimSpace(name))] = true
	}
	return sides
}

// writer is another process that has a file open. The test cannot hold the file itself:
// each command that it starts would close a copy of the descriptor, which commits the file.
type writer struct {
	t    *testing.T
	tee  *exec.Cmd
	in   io.WriteCloser
	echo io.Reader
}

func openWriter(t *testing.T, path string, flags int, offset int64) writer {
	f := must.Get(os.OpenFile(path, flags, 0))
	defer f.Close()
	must.Get(f.Seek(offset, io.SeekStart))
	tee := exec.CommandContext(t.Context(), "tee", "/dev/stderr")
	tee.Stdout = f
	w := writer{t: t, tee: tee, in: must.Get(tee.StdinPipe()), echo: must.Get(tee.StderrPipe())}
	must.Succeed(t, tee.Start())
	return w
}

// write returns once the file has the text, since tee writes to its stdout first.
func (w writer) write(text string) {
	w.t.Helper()
	must.Get(io.WriteString(w.in, text))
	echo := make([]byte, len(text))
	must.Get(io.ReadFull(w.echo, echo))
	must.Equal(w.t, string(echo), text)
}

func (w writer) close() {
	w.t.Helper()
	must.Succeed(w.t, w.in.Close())
	must.Equal(w.t, string(must.Get(io.ReadAll(w.echo))), "")
	must.Succeed(w.t, w.tee.Wait())
}

const openSize = 2 << 20

// mountedFile is a file on a mount, under a rule that keeps only its newest version.
type mountedFile struct {
	mounter, other machine
	path           string
}

func newMountedFile(t *testing.T) mountedFile {
	members := newMachines(t, t.TempDir(), t.TempDir())
	a := members[0]
	a.ivy("policy", "set", "/", "--keep", "last=1")
	a.put("/f", openSize)
	return mountedFile{mounter: a, other: members[1], path: filepath.Join(a.mount(), "f")}
}

func (f mountedFile) replaceAndPrune() {
	f.other.ivy("put", f.other.local("replaced", openSize), "/f")
	f.other.ivy("gc", "--grace", "0")
	f.mounter.ivy("gc", "--grace", "0")
}

func TestOpenFileOutlastsGC(t *testing.T) {
	t.Parallel()
	original := string(bytesOf("/f", openSize))
	replaced := string(bytesOf("replaced", openSize))
	const middle = openSize / 2
	patched := original[:middle] + "edit" + original[middle+len("edit"):]
	hasBothSides := func(t *testing.T, m machine) {
		t.Helper()
		sides := m.sidesOf("/f")
		must.Equal(t, sides[replaced], true)
		must.Equal(t, sides[patched], true)
		m.ivy("check", "--data")
	}

	t.Run("written before", func(t *testing.T) {
		t.Parallel()
		f := newMountedFile(t)
		w := openWriter(t, f.path, os.O_RDWR, middle)
		w.write("edit")
		f.replaceAndPrune()
		w.close()
		hasBothSides(t, f.mounter)
	})
	t.Run("written after", func(t *testing.T) {
		t.Parallel()
		f := newMountedFile(t)
		w := openWriter(t, f.path, os.O_RDWR, middle)
		f.replaceAndPrune()
		w.write("edit")
		w.close()
		hasBothSides(t, f.mounter)
	})
	t.Run("appended to", func(t *testing.T) {
		t.Parallel()
		f := newMountedFile(t)
		w := openWriter(t, f.path, os.O_WRONLY|os.O_APPEND, 0)
		w.write("one\n")
		f.replaceAndPrune()
		w.write("two\n")
		w.close()
		f.mounter.ivy("check", "--data")
		// The lines may follow either version, but neither may be lost.
		tails := f.mounter.ivy("cat", "/f")[openSize:]
		if f.mounter.try("lc").code != 0 {
			for side := range f.mounter.sidesOf("/f") {
				tails += side[openSize:]
			}
		}
		f.mounter.says(tails, "one\n")
		f.mounter.says(tails, "two\n")
	})
	t.Run("read", func(t *testing.T) {
		t.Parallel()
		f := newMountedFile(t)
		reader := must.Get(os.Open(f.path))
		defer reader.Close()
		f.replaceAndPrune()
		got, err := io.ReadAll(reader)
		must.Succeed(t, err)
		oneVersion := string(got) == replaced || string(got) == original
		must.Equal(t, oneVersion, true)
	})
}
