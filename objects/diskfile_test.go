package objects

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"testing"

	"example.org/ivy/internal/testing/must"
)

// padded returns a store whose active segment has zeros past its end.
func padded(t *testing.T, dir string, opts Options) *Store {
	s := must.Get(Open(dir, opts))
	for i := range busySyncs {
		must.Succeed(t, s.SetRefs(Ref{Name: "n", Value: fmt.Append(nil, i)}))
		must.Succeed(t, s.Sync())
	}
	must.Succeed(t, commitPair(s, 1))
	if spare(s.active) < padding/2 {
		t.Fatal("a busy segment got no padding")
	}
	return s
}

func spare(seg *segment) int64 { return must.Get(seg.onDisk()) - seg.size.Load() }

func TestPaddingIsNoDamageAndDoesNotStay(t *testing.T) {
	for name, end := range map[string]func(*Store){
		"close": func(s *Store) { must.Succeed(t, s.Close()) },
		"crash": crash,
		"next segment": func(s *Store) {
			must.Succeed(t, s.Put(must.Get(Unsealed(KindChunk, nil, noise(1, 64<<10)))))
			must.Succeed(t, commitPair(s, 2))
			crash(s)
		},
	} {
		t.Run(name, func(t *testing.T) {
			dir := quickDir(t)
			s := padded(t, dir, Options{SegmentSize: 64 << 10})
			expectProblems(t, s)
			first := s.active
			end(s)
			if name != "crash" && spare(first) != 0 {
				t.Fatalf("%d bytes of padding are left", spare(first))
			}
			must.Succeed(t, os.RemoveAll(filepath.Join(dir, indexDir)))
			s = open(t, dir, Options{})
			expectCommits(t, s, 1)
			if s.Size() >= padding/2 {
				t.Errorf("the store has %d bytes", s.Size())
			}
		})
	}
}

// Within padding, a power cut can keep any of the pages that were not synced.
func TestPowerCutWithinPadding(t *testing.T) {
	for seed := range uint64(20) {
		dir, rng := quickDir(t), rand.New(rand.NewPCG(seed, 0))
		s := padded(t, dir, Options{})
		path, durable := s.active.path, int(s.durable)
		for n := byte(2); n < 20; n++ {
			must.Succeed(t, s.Put(block(2*n)))
			must.Succeed(t, s.SetRefs(Ref{Name: "head", Value: []byte{n}}))
		}
		end := int(s.active.size.Load())
		crash(s)
		data := must.Get(os.ReadFile(path))
		for at := durable; at < end; at += 512 {
			if rng.IntN(4) == 0 {
				clear(data[at : at+512])
			}
		}
		must.Succeed(t, os.WriteFile(path, data, 0o600))
		s = open(t, dir, Options{})
		next := expectCommits(t, s, 1) + 1
		must.Succeed(t, commitPair(s, next))
		expectCommits(t, s, next)
	}
}

func TestFailedSyncAheadReachesTheWriter(t *testing.T) {
	p := &power{left: 2, once: true} // two blocks, and then the sync that they start
	opts := p.options()
	opts.SegmentSize = 0
	s := must.Get(Open(quickDir(t), opts))
	defer crash(s)
	s.opts.SegmentSize = maxSegment
	for i := range byte(2) {
		must.Succeed(t, s.Put(must.Get(Unsealed(KindChunk, nil, noise(i, 3<<20)))))
	}
	for ahead := true; ahead; {
		s.writing.Lock()
		ahead = s.syncingAhead
		s.writing.Unlock()
	}
	if s.Healthy() || s.Sync() == nil {
		t.Fatal("the failure went unnoticed")
	}
}

// lateFailure fails its first sync, but only once it is told to.
type lateFailure struct {
	segmentFile
	first        *sync.Once
	began, fails chan struct{}
}

func (f lateFailure) Sync() error {
	first := false
	f.first.Do(func() { first = true })
	if !first {
		return nil // Linux reports a failure once
	}
	close(f.began)
	<-f.fails
	return syscall.EIO
}

func TestFailedSyncCutsASegmentThatHasEndedMeanwhile(t *testing.T) {
	late := lateFailure{first: new(sync.Once), began: make(chan struct{}), fails: make(chan struct{})}
	s := must.Get(Open(quickDir(t), Options{SegmentSize: 1, wrapFile: func(_ string, f segmentFile) segmentFile {
		return lateFailure{f, late.first, late.began, late.fails}
	}}))
	must.Succeed(t, s.Put(block(1)))
	synced := make(chan error)
	go func() { synced <- s.Sync() }()
	<-late.began
	must.Succeed(t, s.Put(block(2)))
	close(late.fails)
	if <-synced == nil {
		t.Fatal("the failure went unnoticed")
	}
	crash(s)
	if held := ids(open(t, s.dir, Options{})); len(held) > 0 {
		t.Errorf("%d blocks that the disk did not confirm pass for durable", len(held))
	}
}
