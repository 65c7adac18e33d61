package objects

import (
	"cmp"
	"context"
	"hash/maphash"
)

// crowdedBelow is the mean size of a block under which finding it in the index costs more
// than reading it.
const crowdedBelow = 8 << 10

// tally sums up a set of blocks and their places, in any order. Its hash has a random
// seed, so different sets agree once in 2^64 whoever chose them.
type tally struct {
	count int64
	sum   uint64
}

var tallySeed = maphash.MakeSeed()

func (t *tally) add(e entry) {
	t.count++
	t.sum += maphash.Comparable(tallySeed, e)
}

// tallyIndex returns what the index has in each segment, up to its size.
func (sc *scrubber) tallyIndex(ctx context.Context, segments []*segment, sizes []int64) ([]tally, error) {
	tallies, numbers := make([]tally, len(segments)), map[segmentID]int{}
	if !sc.Data {
		return tallies, nil
	}
	for i, seg := range segments {
		numbers[seg.id()] = i
	}
	for e, err := range sc.entries() {
		if err := cmp.Or(err, context.Cause(ctx)); err != nil {
			return nil, err
		}
		if i, ok := numbers[e.segment]; ok && e.end() <= sizes[i] {
			tallies[i].add(e)
		}
	}
	return tallies, nil
}

// checkFrames reads a segment and checks its frames against the index. If it has many
// small blocks, they are looked up only if their tally is not the indexed one.
func (sc *scrubber) checkFrames(ctx context.Context, seg *segment, size int64, indexed tally) ([]span, error) {
	crowded := indexed.count*crowdedBelow > size
	var found tally
	gaps, err := seg.scan(ctx, span{0, size}, func(f frame) error {
		sc.advance(frameHeader + int64(f.length))
		if crowded && f.kind == frameBlock {
			found.add(entry{f.hash, f.location})
			return nil
		}
		return sc.checkFrame(seg, f)
	})
	if err != nil || !crowded || found == indexed {
		return gaps, err
	}
	return seg.scan(ctx, span{0, size}, func(f frame) error {
		if f.kind != frameBlock {
			return nil
		}
		return sc.checkFrame(seg, f)
	})
}
