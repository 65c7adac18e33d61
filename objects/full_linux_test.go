package objects

import (
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/testing/must"
)

func smallDisk(t *testing.T) string {
	dir := t.TempDir()
	if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=96m"); err != nil {
		if os.Getenv("CI") != "" {
			t.Fatal(err)
		}
		t.Skipf("mounting a tmpfs needs root: %v", err)
	}
	t.Cleanup(func() { must.Succeed(t, syscall.Unmount(dir, 0)) })
	return dir
}

func large(n int) Block {
	return must.Get(Unsealed(KindChunk, nil, binary.BigEndian.AppendUint64(make([]byte, 256<<10), uint64(n))))
}

// fill stores large blocks from first on until the disk is full, and returns
// the first that did not fit.
func fill(t *testing.T, s *Store, first int, p Priority) int {
	t.Helper()
	for n := first; ; n++ {
		if err := s.put(large(n), p); err != nil {
			expectFull(t, err)
			return n
		}
	}
}

func expectFull(t *testing.T, err error) {
	t.Helper()
	if !errors.Is(err, syscall.ENOSPC) || fault.KindOf(err) != fault.Failure ||
		!strings.Contains(err.Error(), "is full") || fault.HintOf(err) == "" {
		t.Fatalf("got %v, want a full disk", err)
	}
}

// hog takes every free byte, as another program might.
func hog(t *testing.T, dir string) (release func()) {
	f := must.Get(os.CreateTemp(dir, "hog"))
	for chunk, err := make([]byte, 1<<20), error(nil); err == nil; {
		_, err = f.Write(chunk)
	}
	must.Succeed(t, f.Close())
	return func() { must.Succeed(t, os.Remove(f.Name())) }
}

func TestAFullDiskFailsCleanlyAndWorkResumes(t *testing.T) {
	dir := smallDisk(t)
	s := open(t, filepath.Join(dir, "store"), Options{})
	must.Succeed(t, errors.Join(commitPair(s, 1), s.index.Flush(), commitPair(s, 2)))
	// The first time the ballast lets badger work; after that it is left shut.
	var hogs []func()
	for range 3 {
		hogs = append(hogs, hog(t, dir))
		expectFull(t, s.Put(large(0)))
		expectCommits(t, s, 2)
		s = reopened(t, s)
		expectCommits(t, s, 2)
	}
	for _, release := range hogs {
		release()
	}
	must.Succeed(t, commitPair(s, 3))
	expectCommits(t, reopened(t, s), 3)
}

func TestASweepFreesADiskThatTheStoreFilled(t *testing.T) {
	s := open(t, smallDisk(t), Options{})
	n, keep := fill(t, s, 0, Ordinary), map[ID]bool{}
	for i := 0; i < n; i += 2 { // so that every segment has something to copy
		keep[large(i).id] = true
	}
	swept := must.Get(s.BeginMark().Sweep(t.Context(), func(id ID) bool { return keep[id] }, SweepOptions{}))
	if more := fill(t, s, n, Ordinary) - n; swept.Blocks != n/2 || more < n/2-2 {
		t.Errorf("of %d blocks %d were swept, which made room for %d", n, swept.Blocks, more)
	}
	expectProblems(t, s)
}

func TestOrdinaryWritesTakeAllTransparentSpace(t *testing.T) {
	dir := smallDisk(t)
	s := open(t, filepath.Join(dir, "store"), Options{})
	must.Succeed(t, errors.Join(s.SetLendDir(filepath.Join(dir, "lend")), s.Put(block(0)), s.PutTransparent(block(1), Cache)))
	lent := fill(t, s, 0, Lent)
	must.Get(s.Get(large(0).id))

	before, _, _ := disk.Space(dir)
	freed := must.Get(s.DisplaceOn("", 8<<20)).Bytes
	if after, _, _ := disk.Space(dir); freed < 8<<20 || after-before < freed {
		t.Errorf("displacing %d bytes freed %d", freed, after-before)
	}
	release := hog(t, dir)
	must.Succeed(t, s.Put(large(-1)))
	release()
	if own := fill(t, s, lent, Ordinary) - lent; own < lent || s.Usage() != (Usage{Ordinary: s.Size()}) {
		t.Errorf("%d ordinary blocks fit where %d were lent; usage is %+v", own, lent, s.Usage())
	}
}
