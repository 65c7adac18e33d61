package objects

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"example.org/ivy/internal/kv"
	"lukechampine.com/blake3"
)

// ProblemKind says what a scrub found. Its text is fit for scripts.
type ProblemKind string

// The kinds of problem.
const (
	SegmentMissing   ProblemKind = "segment-missing"
	SegmentTruncated ProblemKind = "segment-truncated"
	SegmentDamaged   ProblemKind = "segment-damaged" // some of its bytes are in no sound frame
	BlockLost        ProblemKind = "block-lost"      // only another copy helps
	RefDamaged       ProblemKind = "ref-damaged"     // its value survives in the index alone
	IndexWrong       ProblemKind = "index-wrong"     // it lacks what a segment holds
	IndexDamaged     ProblemKind = "index-damaged"   // the next Open builds it again
)

// Problem is one fault in a store.
type Problem struct {
	Kind    ProblemKind
	Segment string // the name of its file or, of a missing one, its number
	Block   ID
	Ref     string
}

// String describes the problem to a person.
func (p Problem) String() string {
	switch p.Kind {
	case SegmentMissing:
		return "segment " + p.Segment + " is missing"
	case SegmentTruncated:
		return "segment " + p.Segment + " has lost its end"
	case SegmentDamaged:
		return "segment " + p.Segment + " is damaged"
	case BlockLost:
		return fmt.Sprintf("block %s is lost from segment %s", p.Block.Short(), p.Segment)
	case RefDamaged:
		return fmt.Sprintf("ref %q is lost from segment %s", p.Ref, p.Segment)
	case IndexWrong:
		if p.Block.IsZero() {
			return fmt.Sprintf("the index lacks the newest value of ref %q", p.Ref)
		}
		return "the index lacks block " + p.Block.Short()
	}
	return "the index is damaged"
}

// ScrubOptions adjust [Store.Scrub].
type ScrubOptions struct {
	// Data reads and hashes every byte. Without it, only the files' lengths, the
	// frame headers and the refs are checked against the index.
	Data bool
	// Progress, if set, is told how many bytes have been covered.
	Progress func(done, total int64)
}

// Scrub compares the segments with the index, beside other reads and writes, and
// changes nothing. A transparent segment that has vanished is no problem.
func (s *Store) Scrub(ctx context.Context, opts ScrubOptions) ([]Problem, error) {
	s.tidying.Lock()
	defer s.tidying.Unlock()
	v := survey{Store: s, ScrubOptions: opts}
	err := v.run(ctx)
	if errors.Is(err, kv.ErrDamaged) || err == nil && s.index.Doubted() {
		return append(v.problems, Problem{Kind: IndexDamaged}), nil
	}
	return v.problems, err
}

// survey is one pass over a store.
type survey struct {
	*Store
	ScrubOptions
	reindex bool // put right what the index lacks, and do not report it

	problems    []Problem
	bad         map[segmentID]bool
	gaps        map[segmentID][]span
	done, total int64
	tmp         scratch
}

func (v *survey) run(ctx context.Context) error {
	v.bad, v.gaps = map[segmentID]bool{}, map[segmentID][]span{}
	v.writing.Lock() // so that every ordinary frame within these sizes is indexed
	segments, expected := v.allSegments(), v.expected()
	sizes := make([]int64, len(segments))
	for i, seg := range segments {
		sizes[i] = seg.size.Load()
		v.total += sizes[i]
	}
	v.writing.Unlock()
	for _, n := range expected {
		if v.segment(segmentID(n)) == nil {
			v.condemn(segmentID(n), SegmentMissing)
		}
	}
	for i, seg := range segments {
		if err := v.checkSegment(ctx, seg, sizes[i]); err != nil {
			return err
		}
	}
	for e, err := range v.entries() {
		err = cmp.Or(err, context.Cause(ctx))
		if err == nil {
			err = v.checkBlock(e)
		}
		if err != nil {
			return err
		}
	}
	for e, err := range v.refEntries("") {
		if err == nil {
			err = v.checkRef(e)
		}
		if err != nil {
			return err
		}
	}
	v.advance(v.total)
	return nil
}

func (v *survey) advance(n int64) {
	v.done = min(v.done+n, v.total)
	if v.Progress != nil {
		v.Progress(v.done, v.total)
	}
}

func (v *survey) report(seg segmentID, p Problem) {
	p.Segment = fmt.Sprintf("%08x", uint32(seg))
	if seg := v.segment(seg); seg != nil {
		p.Segment = seg.name()
	}
	v.problems = append(v.problems, p)
}

// condemn reports a segment, once.
func (v *survey) condemn(seg segmentID, kind ProblemKind) {
	if !v.bad[seg] {
		v.bad[seg] = true
		v.report(seg, Problem{Kind: kind})
	}
}

func (v *survey) checkSegment(ctx context.Context, seg *segment, size int64) (err error) {
	var gaps []span
	if v.Data {
		gaps, err = seg.scan(ctx, span{0, size}, func(f frame) error {
			v.advance(frameHeader + int64(f.length))
			return v.checkFrame(seg, f)
		})
		if err != nil {
			return err
		}
		if !v.reindex {
			gaps = slices.DeleteFunc(gaps, func(g span) bool { return v.healed(seg, g) })
		}
	}
	switch actual, err := seg.onDisk(); {
	case seg.priority != Ordinary && (err != nil || actual < size):
		return nil
	case errors.Is(err, os.ErrNotExist):
		v.condemn(seg.id(), SegmentMissing)
	case err != nil:
		return err
	case actual < size:
		v.condemn(seg.id(), SegmentTruncated)
	case len(gaps) > 0:
		v.condemn(seg.id(), SegmentDamaged)
	}
	v.gaps[seg.id()] = gaps
	return nil
}

// checkBlock checks an entry of the index against the segments.
func (v *survey) checkBlock(e entry) error {
	hit := slices.ContainsFunc(v.gaps[e.segment], func(g span) bool { return g.start < e.end() && int64(e.offset)-frameHeader < g.end })
	if !v.Data {
		v.advance(frameHeader + int64(e.length))
	}
	at, err := v.resolve(e.id, e.location)
	if isMissing(err) || e.transparent() && !hit {
		return nil
	}
	if err == nil && !hit {
		var head [frameHeader]byte
		if _, err := at.seg.file.ReadAt(head[:], int64(e.offset)-frameHeader); err != nil && !unreadable(err) {
			return err
		}
		if head == at.seg.frameHeader(frameBlock, int(e.length), e.id) {
			return nil
		}
	}
	v.blame(e.location)
	if sound, err := v.sound(e); sound || err != nil {
		return err
	}
	v.report(e.segment, Problem{Kind: BlockLost, Block: e.id})
	return nil
}

// sound reads the copy that e names, whatever has been seen of it before.
func (v *survey) sound(e entry) (bool, error) {
	seg := v.segment(e.segment)
	if seg == nil {
		return false, nil
	}
	_, sound, err := place{e.location, seg}.read(e.id, &v.tmp.block)
	return sound, err
}

// blame condemns the segment of a frame that is not as the index says.
func (v *survey) blame(loc location) {
	switch seg := v.segment(loc.segment); {
	case seg == nil:
		v.condemn(loc.segment, SegmentMissing)
	case loc.end() > seg.size.Load():
		v.condemn(loc.segment, SegmentTruncated)
	default:
		v.condemn(loc.segment, SegmentDamaged)
	}
}

func (v *survey) checkRef(e refEntry) error {
	if seg := v.segment(e.segment); seg != nil {
		raw := sized(&v.tmp.block, frameHeader+int(e.length))
		_, err := seg.file.ReadAt(raw, int64(e.offset)-frameHeader)
		if err != nil && !unreadable(err) {
			return err
		}
		if err == nil && [frameHeader]byte(raw) == seg.frameHeader(frameRefs, int(e.length), blake3.Sum256(raw[frameHeader:])) {
			return nil
		}
	}
	v.blame(e.location)
	v.report(e.segment, Problem{Kind: RefDamaged, Ref: e.Name})
	return nil
}
