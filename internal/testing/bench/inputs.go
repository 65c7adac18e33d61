//go:build linux

package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"example.org/ivy/internal/testing/must"
)

// input returns a directory that all trials share. The first to ask fills it.
func (t *trial) input(name string, fill func(dir string)) string {
	dir := filepath.Join(t.Inputs, name)
	lock := must.Get(os.Create(dir + ".lock"))
	defer lock.Close()
	must.Do(syscall.Flock(int(lock.Fd()), syscall.LOCK_EX))
	if _, err := os.Stat(dir); err != nil {
		partial := must.Get(os.MkdirTemp(t.Inputs, name))
		fill(partial)
		must.Do(os.Chmod(partial, 0o755))
		must.Do(os.Rename(partial, dir))
	}
	return dir
}

// source returns n consecutive files of Go's source, from the first under start.
// If n is 0 it returns all.
func (t *trial) source(start string, n int) string {
	return t.input(fmt.Sprint("source", n, filepath.Base(start)), func(dir string) {
		root := strings.TrimSpace(string(must.Get(exec.Command("go", "env", "GOROOT").Output()))) + "/src"
		names := must.Get(files(root))
		names = names[slices.IndexFunc(names, func(name string) bool { return strings.HasPrefix(name, start) }):]
		if n > 0 {
			names = names[:n]
		}
		for _, name := range names {
			must.Do(os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o755))
			must.Do(os.WriteFile(filepath.Join(dir, name), must.Get(os.ReadFile(filepath.Join(root, name))), 0o644))
		}
	})
}

// listed is a directory of TREE at any scale.
const listed = "net/http"

func (t *trial) tree() string {
	if t.Scale < 1 {
		return t.source(listed, t.scaled(2000, 20))
	}
	return t.source("", 0)
}

func (t *trial) bigSize() int64 { return int64(t.scaled(512<<20, 1<<20)) }

func random(seed byte, size int64) io.Reader {
	return io.LimitReader(rand.NewChaCha8([32]byte{seed}), size)
}

func fillFile(path string, r io.Reader) {
	f := must.Get(os.Create(path))
	must.Get(io.Copy(f, r))
	must.Do(f.Close())
}

// big returns a directory that holds BIG alone.
func (t *trial) big() string {
	return t.input("big", func(dir string) { fillFile(dir+"/big", random(1, t.bigSize())) })
}

// inserted returns one that holds BIG with 100 more bytes, two fifths of the way in.
func (t *trial) inserted() string {
	return t.input("inserted", func(dir string) {
		big := random(1, t.bigSize())
		fillFile(dir+"/big", io.MultiReader(io.LimitReader(big, t.bigSize()*2/5), random(2, 100), big))
	})
}

// linkBig makes the file in dir that of from, as an editor's save would, with no copy.
func linkBig(from, dir string) string {
	must.Do(os.Link(from+"/big", dir+"/.new"))
	must.Do(os.Rename(dir+"/.new", dir+"/big"))
	return dir
}

// files lists what is under root, but for directories and the tools' own folders.
func files(root string) (names []string, err error) {
	err = fs.WalkDir(os.DirFS(root), ".", func(name string, e fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if name == ".git" || name == ".ivy" || name == ".stfolder" {
			return fs.SkipDir
		}
		if !e.IsDir() {
			names = append(names, name)
		}
		return nil
	})
	return names, err
}

// sameFiles compares the names and bytes under two directories.
func sameFiles(got, want string) error {
	have, err1 := files(got)
	names, err2 := files(want)
	if err := errors.Join(err1, err2); err != nil {
		return err
	}
	if !slices.Equal(have, names) {
		return fmt.Errorf("the %d names in %s are not the %d in %s", len(have), got, len(names), want)
	}
	buffer := make([]byte, 2<<20)
	for _, name := range names {
		if err := sameBytes(filepath.Join(got, name), filepath.Join(want, name), buffer); err != nil {
			return err
		}
	}
	return nil
}

func sameBytes(got, want string, buffer []byte) error {
	a, errA := os.Open(got)
	if errA != nil {
		return errA
	}
	defer a.Close()
	b, errB := os.Open(want)
	if errB != nil {
		return errB
	}
	defer b.Close()
	x, y := buffer[:len(buffer)/2], buffer[len(buffer)/2:]
	for errA == nil && errB == nil {
		var n, m int
		n, errA = io.ReadFull(a, x)
		m, errB = io.ReadFull(b, y)
		if !bytes.Equal(x[:n], y[:m]) {
			return fmt.Errorf("%s differs from %s", got, want)
		}
	}
	if errors.Is(errA, errB) && (errors.Is(errA, io.EOF) || errors.Is(errA, io.ErrUnexpectedEOF)) {
		return nil
	}
	return errors.Join(errA, errB)
}

// diskUsed counts allocated blocks, as du does. Ivy's ballast is empty space that
// it gives back when the disk fills.
func diskUsed(dir string) (size float64) {
	must.Do(filepath.WalkDir(dir, func(_ string, e fs.DirEntry, err error) error {
		if err == nil && e.Name() != "ballast" {
			size += float64(must.Get(e.Info()).Sys().(*syscall.Stat_t).Blocks * 512)
		}
		return err
	}))
	return size
}
