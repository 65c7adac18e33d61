package objects

import (
	"bytes"
	"errors"
	"os"
	"sync"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
)

func nothing(ID) bool { return false }

func TestSweepFreesWhatIsNotKept(t *testing.T) {
	s := nine(t)
	must.Succeed(t, errors.Join(s.SetRefs(Ref{Name: "a"}), s.Put(block(9)), s.PutTransparent(block(10), Cache), s.PutTransparent(block(11), Cache)))
	keep := func(id ID) bool {
		return id == block(0).id || evenBlocks()[id] && id != block(2).id || id == block(1).id
	}
	before := s.Size()
	plan := must.Get(s.BeginMark().Sweep(t.Context(), keep, SweepOptions{DryRun: true}))
	if s.Size() != before || plan.Blocks != 6 {
		t.Fatalf("the dry run planned %+v, and the size changed by %d", plan, s.Size()-before)
	}
	if done := must.Get(s.BeginMark().Sweep(t.Context(), keep, SweepOptions{})); done != plan || before-s.Size() < plan.Bytes*9/10 {
		t.Fatalf("swept %+v, which freed %d bytes; planned %+v", done, before-s.Size(), plan)
	}
	for range 2 {
		expectPriorities(t, s, Ordinary, Ordinary, Absent, Absent, Ordinary, Absent, Ordinary, Absent, Ordinary, Absent, Cache, Absent)
		expectProblems(t, s)
		if refs := must.Get(s.Refs("")); len(refs) != 8 || refs[0].Name != "b" {
			t.Fatalf("the refs are %v", refs)
		}
		must.Succeed(t, s.Close())
		s = rebuilt(t, s.dir)
	}
}

func TestARemovedRefStaysRemovedWhenItsSegmentIsSwept(t *testing.T) {
	s := nine(t)
	must.Succeed(t, errors.Join(s.SetRefs(Ref{Name: "a"}), s.Put(block(9)), s.Drop([]ID{block(9).id}), s.Close()))
	if refs := must.Get(rebuilt(t, s.dir).Refs("a")); len(refs) > 0 {
		t.Fatalf("%v came back", refs)
	}
}

func TestWhatIsWrittenOrReusedAfterTheMarkStays(t *testing.T) {
	v := newVault()
	s, again, shared := v.store, noise(20, 1<<20), noise(21, 20<<20)
	must.Succeed(t, errors.Join(s.Put(block(0)), s.Put(block(1)), s.Put(block(2)), s.Put(block(3))))
	write(t, v, again)
	base := write(t, v, shared)

	m := s.BeginMark()
	rewritten, w := write(t, v, again), v.NewWriter(t.Context())
	must.Succeed(t, w.Copy(base, 0, base.Size))
	edited := must.Get(w.Close())
	must.Succeed(t, errors.Join(s.Put(block(1)), s.Put(block(4))))
	must.Get(m.Sweep(t.Context(), func(id ID) bool {
		if id == block(2).id { // too late for the choice, but not for the block
			s.Has(id)
		}
		return false
	}, SweepOptions{}))

	expectPriorities(t, s, Absent, Ordinary, Ordinary, Absent, Ordinary)
	v = NewVault(s, v.keys, nil)
	if !bytes.Equal(read(t, v, rewritten, 0, MaxFileSize), again) || !bytes.Equal(read(t, v, edited, 0, MaxFileSize), shared) {
		t.Error("a file changed")
	}
	if _, err := m.Sweep(t.Context(), nothing, SweepOptions{}); err == nil {
		t.Error("a mark was used twice")
	}
}

func TestGraceKeepsWhatIsYoungOrLatelyReused(t *testing.T) {
	s := nine(t)
	for _, seg := range s.allSegments()[:2] {
		must.Succeed(t, os.Chtimes(seg.path, time.Time{}, time.Now().Add(-2*time.Hour)))
	}
	s = reopened(t, s)
	must.Succeed(t, s.Put(block(4)))
	must.Get(s.BeginMark().Sweep(t.Context(), nothing, SweepOptions{Grace: time.Hour}))
	expectPriorities(t, s, Absent, Absent, Absent, Ordinary, Ordinary, Ordinary, Ordinary)
}

func TestSweepsBesideReadsAndWrites(t *testing.T) {
	s := open(t, quickDir(t), Options{SegmentSize: 8000})
	var wg sync.WaitGroup
	for worker := range byte(3) {
		wg.Go(func() {
			for i := range byte(40) {
				n := 40*worker + i
				if err := errors.Join(commitPair(s, n), s.PutTransparent(block(255-n%8*2), Cache)); err != nil {
					t.Error(err)
				}
				for old := 40 * worker; old <= n; old++ {
					if _, err := s.Get(block(2 * old).id); err != nil || !s.Has(block(2*old).id) {
						t.Errorf("block %d: %v", 2*old, err)
					}
				}
			}
		})
	}
	done := make(chan struct{})
	go func() { wg.Wait(); close(done) }()
	for last := false; !last; {
		select {
		case <-done:
			last = true
		default:
		}
		must.Succeed(t, sweepOdd(s))
		expectProblems(t, s)
	}
	if n := len(ids(s)); n != 120 {
		t.Errorf("%d blocks are left", n)
	}
}

func TestSweepLeavesADamagedSegmentToRepair(t *testing.T) {
	s := nine(t)
	at := must.Get(s.locate(block(4).id))
	scribble(t, at.seg.path, int64(at.offset))
	if s.Drop([]ID{block(3).id}) == nil {
		t.Error("the drop did not fail")
	}
	expectProblems(t, s, SegmentDamaged, BlockLost)
	must.Succeed(t, errors.Join(s.Repair(t.Context()), s.Drop([]ID{block(3).id})))
	expectPriorities(t, s, Ordinary, Ordinary, Ordinary, Absent, Absent, Ordinary)
}

func TestDropAndDemote(t *testing.T) {
	for _, s := range []*Store{open(t, quickDir(t), Options{}), NewMemoryStore()} {
		must.Succeed(t, errors.Join(s.Put(block(0)), s.Put(block(1)), s.Put(block(2)),
			s.PutTransparent(block(3), Lent), s.PutTransparent(block(4), Lent)))
		must.Succeed(t, errors.Join(s.Drop([]ID{block(0).id, block(3).id, block(9).id}), s.Demote([]ID{block(1).id, block(4).id})))
		expectPriorities(t, s, Absent, Cache, Ordinary, Absent, Lent)
		expectProblems(t, s)
	}
}
