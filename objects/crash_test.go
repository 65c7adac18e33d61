package objects

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"testing"

	"example.org/ivy/internal/testing/must"
)

// power fails one write or sync and all after it, and can then do to the files
// what a power cut would.
type power struct {
	mu      sync.Mutex
	left    int              // operations until the failure
	once    bool             // only that one fails
	durable map[string]int64 // by path
}

func (p *power) options() Options {
	p.durable = map[string]int64{}
	return Options{SegmentSize: 3000, wrapFile: func(path string, f segmentFile) segmentFile {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.durable[path] = must.Get(os.Stat(path)).Size()
		return &poweredFile{f, p, path}
	}}
}

func (p *power) fails() bool {
	p.left--
	return p.left == -1 || p.left < 0 && !p.once
}

// cut keeps, of what was not synced, nothing, all, or some with a hole in it.
func (p *power) cut(t *testing.T, rng *rand.Rand) {
	for _, path := range must.Get(filepath.Glob(filepath.Join(p.dir(), "*"))) {
		data, durable := must.Get(os.ReadFile(path)), int(p.durable[path])
		if tail := len(data) - durable; tail > 0 {
			switch rng.IntN(4) {
			case 0:
				data = data[:durable]
			case 1:
				data = data[:durable+rng.IntN(tail)]
			case 2:
				from := durable + rng.IntN(tail)
				clear(data[from:min(from+50, len(data))])
			}
			must.Succeed(t, os.WriteFile(path, data, 0o600))
		}
	}
}

func (p *power) dir() string {
	for path := range p.durable {
		return filepath.Dir(path)
	}
	return "none"
}

type poweredFile struct {
	segmentFile
	*power
	path string
}

func (f *poweredFile) WriteAt(b []byte, off int64) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.fails() {
		n, _ := f.segmentFile.WriteAt(b[:len(b)/2], off)
		return n, syscall.EIO
	}
	return f.segmentFile.WriteAt(b, off)
}

func (f *poweredFile) Truncate(size int64) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.left < 0 && !f.once {
		return syscall.EIO
	}
	return f.segmentFile.Truncate(size)
}

func (f *poweredFile) Sync() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.fails() {
		return syscall.EIO
	}
	if info, err := os.Stat(f.path); err == nil {
		f.durable[f.path] = info.Size()
	}
	return nil
}

// Commit n is an even block that stays, an odd one that is garbage, and a head.
func commitPair(s *Store, n byte) error {
	for _, b := range []Block{block(2 * n), block(2*n + 1)} {
		if err := s.Put(b); err != nil {
			return err
		}
	}
	if err := s.SetRefs(Ref{Name: "head", Value: []byte{n}}); err != nil {
		return err
	}
	return s.Sync()
}

var evenBlocks = sync.OnceValue(func() map[ID]bool {
	even := map[ID]bool{}
	for n := range byte(128) {
		even[block(2*n).id] = true
	}
	return even
})

func sweepOdd(s *Store) error {
	_, err := s.BeginMark().Sweep(context.Background(), func(id ID) bool { return evenBlocks()[id] }, SweepOptions{})
	return err
}

// expectCommits checks that the head is no older than acked, and whole.
func expectCommits(t *testing.T, s *Store, acked byte) byte {
	t.Helper()
	var newest byte
	if len(must.Get(s.Refs("head"))) > 0 {
		newest = head(s)
	}
	if newest < acked {
		t.Fatalf("commit %d was acknowledged, but the head is %d", acked, newest)
	}
	for n := byte(1); n <= newest; n++ {
		if _, err := s.Get(block(2 * n).id); err != nil {
			t.Fatalf("commit %d of %d: %v", n, newest, err)
		}
	}
	expectProblems(t, s)
	return newest
}

func TestAFailureAtEachWriteAndSyncLosesNothingAcknowledged(t *testing.T) {
	for _, once := range []bool{false, true} {
		for step, failed := 0, true; failed; step++ {
			failed = false
			t.Run(fmt.Sprintf("once=%v/%d", once, step), func(t *testing.T) {
				dir, p := quickDir(t), &power{left: step, once: once}
				s := must.Get(Open(dir, p.options()))
				var acked byte
				for try := 0; try < 6 && acked < 5; try++ {
					if commitPair(s, acked+1) != nil {
						continue
					}
					acked++
					switch acked {
					case 2:
						_ = s.index.Flush() // may be the step that fails
					case 4:
						_ = sweepOdd(s)
					}
				}
				p.mu.Lock()
				failed = p.left < 0
				p.left = -1
				p.once = false
				p.mu.Unlock()
				crash(s)
				p.cut(t, rand.New(rand.NewPCG(1, uint64(step))))
				if step%3 == 0 {
					must.Succeed(t, os.RemoveAll(filepath.Join(dir, indexDir)))
				}

				s = open(t, dir, Options{SegmentSize: 3000})
				next := expectCommits(t, s, acked) + 1
				must.Succeed(t, errors.Join(commitPair(s, next), sweepOdd(s)))
				expectCommits(t, s, next)
				if n := len(ids(s)); n < int(next) || n > int(next)+1 {
					t.Errorf("%d blocks are left of %d commits", n, next)
				}
			})
		}
	}
}

func TestAFailedSyncStopsTheStore(t *testing.T) {
	p := &power{left: 1, once: true}
	s := must.Get(Open(quickDir(t), p.options()))
	must.Succeed(t, s.Put(block(1)))
	if s.Sync() == nil || s.Put(block(2)) == nil || s.Sync() == nil || s.Healthy() || s.Close() == nil {
		t.Fatal("the store went on as if the write were durable")
	}
	if open(t, s.dir, Options{}).Has(block(1).id) {
		t.Fatal("what the disk did not confirm passes for durable")
	}
}
