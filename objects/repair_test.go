package objects

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"example.org/ivy/internal/testing/must"
)

// nine returns a store of blocks 0 to 8, three to a segment, and a ref to each.
func nine(t *testing.T) *Store {
	s := open(t, quickDir(t), Options{})
	for n := range byte(9) {
		must.Succeed(t, errors.Join(s.Put(block(n)), s.SetRefs(Ref{Name: string('a' + n), Value: []byte{n}})))
		if n%3 == 2 {
			must.Succeed(t, errors.Join(s.Sync(), s.finish(s.active)))
		}
	}
	return s
}

func reopened(t *testing.T, s *Store) *Store {
	t.Helper()
	must.Succeed(t, s.Close())
	return open(t, s.dir, s.opts)
}

func TestScrubFindsAndRepairMends(t *testing.T) {
	harms := map[string]struct {
		do   func(t *testing.T, s *Store, at place)
		want []ProblemKind
		lost []byte
	}{
		"payload": {func(t *testing.T, _ *Store, at place) { scribble(t, at.seg.path, int64(at.offset)+9) },
			[]ProblemKind{SegmentDamaged, BlockLost}, []byte{4}},
		"header": {func(t *testing.T, _ *Store, at place) { scribble(t, at.seg.path, int64(at.offset)-15) },
			[]ProblemKind{SegmentDamaged}, nil},
		"ref": {func(t *testing.T, _ *Store, at place) { scribble(t, at.seg.path, at.end()+frameHeader) },
			[]ProblemKind{SegmentDamaged, RefDamaged}, nil},
		"truncated": {func(t *testing.T, _ *Store, at place) { must.Succeed(t, os.Truncate(at.seg.path, at.end())) },
			[]ProblemKind{SegmentTruncated, BlockLost, RefDamaged}, []byte{5}},
		"last truncated": {func(t *testing.T, s *Store, _ place) { must.Succeed(t, os.Truncate(s.segment(3).path, 0)) },
			[]ProblemKind{SegmentTruncated, BlockLost, RefDamaged}, []byte{6, 7, 8}},
		"deleted": {func(t *testing.T, _ *Store, at place) { must.Succeed(t, os.Remove(at.seg.path)) },
			[]ProblemKind{SegmentMissing, BlockLost, RefDamaged}, []byte{3, 4, 5}},
		"index": {func(t *testing.T, s *Store, _ place) {
			must.Succeed(t, errors.Join(s.index.Drop(blockKey(block(4).id)), s.index.Drop(keyRef+"e")))
		}, []ProblemKind{IndexWrong}, nil},
	}
	for name, harm := range harms {
		t.Run(name, func(t *testing.T) {
			s := nine(t)
			harm.do(t, s, must.Get(s.locate(block(4).id)))
			s = reopened(t, s)
			before := files(t, filepath.Join(s.dir, segmentsDir))
			var lost []byte
			problems := expectProblems(t, s, harm.want...)
			want := slices.Repeat([]Priority{Ordinary}, 9)
			for n := range byte(9) {
				if slices.ContainsFunc(problems, func(p Problem) bool { return p.Kind == BlockLost && p.Block == block(n).id }) {
					lost = append(lost, n)
					want[n] = Absent
				}
			}
			if !slices.Equal(lost, harm.lost) {
				t.Errorf("blocks %v are lost, want %v", lost, harm.lost)
			}
			var done, total int64
			quick := must.Get(s.Scrub(t.Context(), ScrubOptions{Progress: func(d, all int64) { done, total = d, all }}))
			if needsData := name == "payload" || name == "index"; !needsData && !slices.Equal(quick, problems) || done != s.Size() || total != done {
				t.Errorf("a quick scrub covered %d of %d bytes, and found %v", done, total, quick)
			}
			if !maps.Equal(before, files(t, filepath.Join(s.dir, segmentsDir))) {
				t.Error("the scrub changed the segments")
			}

			must.Succeed(t, s.Repair(t.Context()))
			for range 2 {
				expectProblems(t, s)
				expectPriorities(t, s, want...)
				if refs := must.Get(s.Refs("")); len(refs) != 9 {
					t.Fatalf("the refs are %v", refs)
				}
				must.Succeed(t, s.Close())
				s = rebuilt(t, s.dir)
			}
		})
	}
}

func TestRepairSavesASegmentDeletedWhileOpen(t *testing.T) {
	s := nine(t)
	must.Succeed(t, os.Remove(s.segment(2).path))
	expectProblems(t, s, SegmentMissing)
	must.Succeed(t, s.Repair(t.Context()))
	expectPriorities(t, reopened(t, s), slices.Repeat([]Priority{Ordinary}, 9)...)
}

func TestADeletedSegmentIsMissedWithoutTheIndex(t *testing.T) {
	s := nine(t)
	must.Succeed(t, errors.Join(s.Close(), os.Remove(s.segment(2).path)))
	expectProblems(t, rebuilt(t, s.dir), SegmentMissing)
}

func TestPutHealsDamageThatNobodyHasSeen(t *testing.T) {
	for _, p := range []Priority{Ordinary, Cache} {
		s := open(t, quickDir(t), Options{})
		path, offset := commit(t, s, 0)
		scribble(t, path, offset+100)
		must.Succeed(t, s.put(block(0), p))
		expectPriorities(t, s, Ordinary)
	}
}

func TestAFlippedBitCostsOneFrame(t *testing.T) {
	s := open(t, quickDir(t), Options{})
	for n := range byte(3) {
		must.Succeed(t, errors.Join(s.Put(must.Get(Unsealed(KindChunk, nil, []byte{n}))), s.SetRefs(Ref{Name: "head", Value: []byte{n}}), s.Sync()))
	}
	data := must.Get(os.ReadFile(s.active.path))
	count := func() (n int, gaps []span) {
		seg := &segment{priority: Ordinary, number: 1, marker: s.active.marker, file: &memoryFile{data: data}}
		gaps = must.Get(seg.scan(t.Context(), span{0, int64(len(data))}, func(frame) error { n++; return nil }))
		return n, gaps
	}
	for bit := range 8 * len(data) {
		data[bit/8] ^= 1 << (bit % 8)
		if n, gaps := count(); n != 8 || len(gaps) != 1 || int64(bit/8) < gaps[0].start || int64(bit/8) >= gaps[0].end {
			t.Fatalf("bit %d: %d of 9 frames are left, with gaps %v", bit, n, gaps)
		}
		data[bit/8] ^= 1 << (bit % 8)
	}
}

// badSector cannot read its second page.
type badSector struct{ segmentFile }

func (f badSector) ReadAt(p []byte, off int64) (int, error) {
	if off >= 8192 || off+int64(len(p)) <= 4096 {
		return f.segmentFile.ReadAt(p, off)
	}
	n, _ := f.segmentFile.ReadAt(p[:max(4096-off, 0)], off)
	return n, syscall.EIO
}

func TestABadSectorCostsOnlyTheFramesOnIt(t *testing.T) {
	s := open(t, quickDir(t), Options{})
	for n := range byte(10) {
		must.Succeed(t, s.Put(block(n)))
	}
	must.Succeed(t, errors.Join(s.Close(), os.RemoveAll(filepath.Join(s.dir, indexDir))))
	s = open(t, s.dir, Options{wrapFile: func(_ string, f segmentFile) segmentFile { return badSector{f} }})
	expectPriorities(t, s, Ordinary, Ordinary, Ordinary, Absent, Absent, Absent, Absent, Absent, Ordinary, Ordinary)
}

func TestADamagedIndexIsBuiltAgain(t *testing.T) {
	harms := map[string]func(path string, data []byte) error{
		"deleted":   func(path string, _ []byte) error { return os.Remove(path) },
		"emptied":   func(path string, _ []byte) error { return os.Truncate(path, 0) },
		"truncated": func(path string, data []byte) error { return os.Truncate(path, int64(len(data)-3)) },
		"start":     func(path string, data []byte) error { data[9] ^= 4; return os.WriteFile(path, data, 0o600) },
		"end":       func(path string, data []byte) error { data[len(data)-3] ^= 4; return os.WriteFile(path, data, 0o600) },
	}
	for name, harm := range harms {
		for _, pattern := range []string{"*.sst", "MANIFEST", "KEYREGISTRY"} {
			t.Run(name+" "+pattern, func(t *testing.T) {
				s := nine(t)
				must.Succeed(t, s.Close())
				path := must.Get(filepath.Glob(filepath.Join(s.dir, indexDir, pattern)))[0]
				must.Succeed(t, harm(path, must.Get(os.ReadFile(path))))
				s = open(t, s.dir, Options{})
				expectPriorities(t, s, slices.Repeat([]Priority{Ordinary}, 9)...)
				expectProblems(t, s)
			})
		}
	}
}

func TestAStoreOfALaterFormatIsLeftAlone(t *testing.T) {
	s := nine(t)
	must.Succeed(t, errors.Join(s.Close(), os.WriteFile(filepath.Join(s.dir, formatFile), []byte("ivy store 2\n"), 0o600)))
	scribble(t, s.segment(3).path, s.segment(3).size.Load()) // would be cut off as torn
	before := files(t, s.dir)
	_, err := Open(s.dir, Options{})
	if _, ok := errors.AsType[*NewerError](err); !ok || !maps.Equal(before, files(t, s.dir)) {
		t.Fatalf("got %v, or the files changed", err)
	}
}

func TestABlockThatWasHealedIsNoProblem(t *testing.T) {
	s := nine(t)
	for _, n := range []byte{3, 4} {
		at := must.Get(s.locate(block(n).id))
		scribble(t, at.seg.path, int64(at.offset)+9)
	}
	must.Succeed(t, s.Put(block(3)))
	expectProblems(t, s, SegmentDamaged, BlockLost)
	must.Succeed(t, s.Put(block(4)))
	expectProblems(t, reopened(t, s))
}
