package objects

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"sync"

	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/worker"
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
	// Progress, if set, is told how many bytes have been covered. Its calls come one at
	// a time, though not all from one goroutine.
	Progress func(done, total int64)
}

// Scrub compares the segments with the index, beside other reads and writes, and
// changes nothing. A transparent segment that has vanished is no problem.
func (s *Store) Scrub(ctx context.Context, opts ScrubOptions) ([]Problem, error) {
	s.tidying.Lock()
	defer s.tidying.Unlock()
	sc := scrubber{Store: s, ScrubOptions: opts}
	err := sc.run(ctx)
	if errors.Is(err, kv.ErrDamaged) || err == nil && s.index.Doubted() {
		return append(sc.problems, Problem{Kind: IndexDamaged}), nil
	}
	return sc.problems, err
}

// scrubber is one pass of [Store.Scrub] or [Store.Repair] over a store.
type scrubber struct {
	*Store
	ScrubOptions
	reindex bool // put right what the index lacks, and do not report it

	problems []Problem
	bad      map[segmentID]bool   // the segments that have been reported
	gaps     map[segmentID][]span // the bytes of each segment that are in no sound frame
	meter    *scrubMeter
	tmp      scratch
}

// scrubMeter is shared by all who work on one scrub.
type scrubMeter struct {
	mu          sync.Mutex
	done, total int64
}

// scrubBatch is how many entries of the index are checked together.
const scrubBatch = 2048

func (sc *scrubber) run(ctx context.Context) error {
	sc.bad, sc.gaps = map[segmentID]bool{}, map[segmentID][]span{}
	sc.meter = &scrubMeter{}
	sc.writing.Lock() // so that every ordinary frame within these sizes is indexed
	segments, expected := sc.allSegments(), sc.expected()
	sizes := make([]int64, len(segments))
	for i, seg := range segments {
		sizes[i] = seg.size.Load()
		sc.meter.total += sizes[i]
	}
	sc.writing.Unlock()
	for _, n := range expected {
		if sc.segment(segmentID(n)) == nil {
			sc.markBad(segmentID(n), SegmentMissing)
		}
	}
	if err := sc.checkSegments(ctx, segments, sizes); err != nil {
		return err
	}
	if err := sc.checkBlocks(ctx); err != nil {
		return err
	}
	for e, err := range sc.refEntries("") {
		if err == nil {
			err = sc.checkRef(e)
		}
		if err != nil {
			return err
		}
	}
	sc.advance(sc.meter.total)
	return nil
}

func (sc *scrubber) advance(n int64) {
	m := sc.meter
	m.mu.Lock()
	defer m.mu.Unlock()
	m.done = min(m.done+n, m.total)
	if sc.Progress != nil {
		sc.Progress(m.done, m.total)
	}
}

// checkSegments reads segments side by side, and reports on them in order.
func (sc *scrubber) checkSegments(ctx context.Context, segments []*segment, sizes []int64) error {
	indexed, err := sc.tallyIndex(ctx, segments, sizes)
	if err != nil {
		return err
	}
	parts, errs := make([]scrubber, len(segments)), make([]error, len(segments))
	crew := worker.NewCrew()
	if sc.reindex {
		crew = nil // which copy of a block the index gets depends on the order
	}
	crew.Each(len(segments), func(i int) {
		parts[i] = scrubber{
			Store: sc.Store, ScrubOptions: sc.ScrubOptions, reindex: sc.reindex, meter: sc.meter,
			bad: map[segmentID]bool{}, gaps: map[segmentID][]span{},
		}
		errs[i] = parts[i].checkSegment(ctx, segments[i], sizes[i], indexed[i])
		parts[i].tmp = scratch{}
	})
	for i, part := range parts {
		sc.problems = append(sc.problems, part.problems...)
		maps.Copy(sc.bad, part.bad)
		maps.Copy(sc.gaps, part.gaps)
		if errs[i] != nil {
			return errs[i]
		}
	}
	return nil
}

// checkBlocks checks the entries of the index against the segments. All processors look
// for those that are in order, and the rest are gone through one by one.
func (sc *scrubber) checkBlocks(ctx context.Context) error {
	crew, batch := worker.NewCrew(), make([]entry, 0, scrubBatch)
	check := func() error {
		intact, errs := make([]bool, len(batch)), make([]error, len(batch))
		crew.Each(len(batch), func(i int) { intact[i], errs[i] = sc.intact(batch[i]) })
		for i, e := range batch {
			if !sc.Data {
				sc.advance(frameHeader + int64(e.length))
			}
			if !intact[i] && errs[i] == nil {
				errs[i] = sc.reportBlock(e)
			}
			if errs[i] != nil {
				return errs[i]
			}
		}
		batch = batch[:0]
		return context.Cause(ctx)
	}
	for e, err := range sc.entries() {
		if err == nil && len(batch) == scrubBatch {
			err = check()
		}
		if err != nil {
			return err
		}
		batch = append(batch, e)
	}
	return check()
}

func (sc *scrubber) report(seg segmentID, p Problem) {
	p.Segment = fmt.Sprintf("%08x", uint32(seg))
	if seg := sc.segment(seg); seg != nil {
		p.Segment = seg.name()
	}
	sc.problems = append(sc.problems, p)
}

// markBad reports a problem with a segment, once.
func (sc *scrubber) markBad(seg segmentID, kind ProblemKind) {
	if !sc.bad[seg] {
		sc.bad[seg] = true
		sc.report(seg, Problem{Kind: kind})
	}
}

func (sc *scrubber) checkSegment(ctx context.Context, seg *segment, size int64, indexed tally) (err error) {
	var gaps []span
	if sc.Data {
		gaps, err = sc.checkFrames(ctx, seg, size, indexed)
		if err != nil {
			return err
		}
		if !sc.reindex {
			gaps = slices.DeleteFunc(gaps, func(g span) bool { return sc.healed(seg, g) })
		}
	}
	switch actual, err := seg.onDisk(); {
	case seg.priority != Ordinary && (err != nil || actual < size):
		return nil
	case errors.Is(err, os.ErrNotExist):
		sc.markBad(seg.id(), SegmentMissing)
	case err != nil:
		return err
	case actual < size:
		sc.markBad(seg.id(), SegmentTruncated)
	case len(gaps) > 0:
		sc.markBad(seg.id(), SegmentDamaged)
	}
	sc.gaps[seg.id()] = gaps
	return nil
}

// intact reports whether an entry of the index agrees with the segments. It changes nothing.
func (sc *scrubber) intact(e entry) (bool, error) {
	hit := slices.ContainsFunc(sc.gaps[e.segment], func(g span) bool { return g.start < e.end() && int64(e.offset)-frameHeader < g.end })
	at, err := sc.resolve(e.id, e.location)
	if isMissing(err) || e.transparent() && !hit {
		return true, nil
	}
	if err != nil || hit {
		return false, nil
	}
	var head [frameHeader]byte
	if _, err := at.seg.file.ReadAt(head[:], int64(e.offset)-frameHeader); err != nil && !unreadable(err) {
		return false, err
	}
	return head == at.seg.frameHeader(frameBlock, int(e.length), e.id), nil
}

// reportBlock reports the segment of an entry that is not intact, and the block if it is lost.
func (sc *scrubber) reportBlock(e entry) error {
	sc.markBadAt(e.location)
	if sound, err := sc.sound(e); sound || err != nil {
		return err
	}
	sc.report(e.segment, Problem{Kind: BlockLost, Block: e.id})
	return nil
}

// sound reads the copy that e names, whatever has been seen of it before.
func (sc *scrubber) sound(e entry) (bool, error) {
	seg := sc.segment(e.segment)
	if seg == nil {
		return false, nil
	}
	_, sound, err := place{e.location, seg}.read(e.id, &sc.tmp.block)
	return sound, err
}

// markBadAt reports the segment of a frame that is not as the index says.
func (sc *scrubber) markBadAt(loc location) {
	switch seg := sc.segment(loc.segment); {
	case seg == nil:
		sc.markBad(loc.segment, SegmentMissing)
	case loc.end() > seg.size.Load():
		sc.markBad(loc.segment, SegmentTruncated)
	default:
		sc.markBad(loc.segment, SegmentDamaged)
	}
}

func (sc *scrubber) checkRef(e refEntry) error {
	if seg := sc.segment(e.segment); seg != nil {
		raw := sized(&sc.tmp.block, frameHeader+int(e.length))
		_, err := seg.file.ReadAt(raw, int64(e.offset)-frameHeader)
		if err != nil && !unreadable(err) {
			return err
		}
		if err == nil && [frameHeader]byte(raw) == seg.frameHeader(frameRefs, int(e.length), blake3.Sum256(raw[frameHeader:])) {
			return nil
		}
	}
	sc.markBadAt(e.location)
	sc.report(e.segment, Problem{Kind: RefDamaged, Ref: e.Name})
	return nil
}
