package fold

import (
	"cmp"
	"context"
	"fmt"
	"math/bits"
	"slices"

	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"lukechampine.com/blake3"
)

// Past these limits, concurrent appends and ranged writes are a conflict.
const (
	maxMergeSides  = 64
	maxMergeWrites = 1 << 17
)

// merge is a recipe for the bytes of a file that members appended to, or wrote
// different ranges of, at the same time.
type merge struct {
	key    objects.ID
	purged *Purged
	sides  []Body
	base   *write
	writes []*write // oldest first
	size   int64
	review bool // the members wrote ranges, which may not make sense together
}

// write is a step on the way from the base to the sides.
type write struct {
	stamp      Stamp // zero for the empty file that comes before all writes
	content    objects.Content
	spans      []record.Span
	appends    bool
	supersedes []record.Version
	sides      uint64 // those that build on it
	direct     uint64 // those of them that do so with no merge in between
}

// merge returns nil unless bodies differ from one base by appends and by ranges
// that do not overlap.
func (s *State) merge(bodies []Body) (*merge, error) {
	if len(bodies) < 2 || len(bodies) > maxMergeSides || !slices.ContainsFunc(bodies, func(b Body) bool { return b.Partial }) {
		return nil, nil
	}
	enc := &encoder{b: slices.Clone(s.View.ID[:])} // the view's cuts decide which bases count
	putList(enc, Versions(bodies), enc.version)
	key := objects.ID(blake3.Sum256(enc.b))
	if m, ok := s.Source.merges.Get(key); ok {
		return m, nil
	}
	m, err := s.trace(bodies)
	if err != nil {
		return nil, err
	}
	if m != nil && !m.plan(bodies) {
		m = nil
	} else if m != nil {
		m.key = key
	}
	s.Source.merges.Add(key, m)
	return m, nil
}

// trace follows the writes behind bodies, newest first, until all lead to the
// same content.
func (s *State) trace(bodies []Body) (*merge, error) {
	var frontier []*write // oldest first
	reach := func(w *write, sides, direct uint64) {
		i, found := slices.BinarySearchFunc(frontier, w, func(a, b *write) int { return a.stamp.Compare(b.stamp) })
		if !found {
			frontier = slices.Insert(frontier, i, w)
		}
		frontier[i].sides |= sides
		frontier[i].direct |= direct
	}
	for i, b := range bodies {
		w, err := s.write(b.Version())
		if w == nil {
			return nil, err
		}
		reach(w, 1<<i, 1<<i)
	}
	m := &merge{purged: s.Source.Purged, sides: bodies}
	for len(m.writes) < maxMergeWrites {
		newest := frontier[len(frontier)-1]
		if len(frontier) == 1 || len(newest.spans) == 0 {
			if slices.ContainsFunc(frontier, func(w *write) bool { return !w.content.Same(newest.content) }) {
				return nil, nil
			}
			m.base = newest
			slices.Reverse(m.writes)
			return m, nil
		}
		frontier = frontier[:len(frontier)-1]
		m.writes = append(m.writes, newest)
		if len(newest.supersedes) == 0 {
			reach(&write{}, newest.sides, 0)
		}
		direct := newest.direct
		if len(newest.supersedes) > 1 {
			direct = 0
		}
		for _, v := range newest.supersedes {
			w, err := s.write(v.In(newest.stamp.Record))
			if w == nil {
				return nil, err
			}
			// A base that its writer had not seen could come and go with other records.
			if w.stamp.Tip != newest.stamp.Tip {
				if saw, err := s.Saw(newest.stamp.Tip, w.stamp.Tip); !saw {
					return nil, err
				}
			} else if w.stamp.Op >= newest.stamp.Op {
				return nil, nil
			}
			reach(w, newest.sides, direct)
		}
	}
	return nil, nil
}

func (s *State) write(v record.Version) (*write, error) {
	op, stamp, err := s.Op(v)
	if op == nil || op.Kind != record.Write {
		return nil, err
	}
	return &write{stamp: stamp, content: *op.Content, spans: op.Spans, appends: op.Append, supersedes: op.Supersedes}, nil
}

// plan works out the size, and reports whether the writes fit together.
func (m *merge) plan(bodies []Body) bool {
	type ranged struct {
		record.Span
		sides uint64
	}
	var ranges []ranged
	appends, grows := false, false
	m.size = m.base.content.Size
	for _, w := range m.writes {
		for _, span := range w.spans {
			if w.appends {
				appends = true
				m.size += span.Length
			} else {
				ranges = append(ranges, ranged{span, w.sides})
				grows = grows || span.End() > m.base.content.Size
				m.size = max(m.size, span.End())
			}
			if m.size > objects.MaxFileSize {
				return false
			}
		}
	}
	if appends && grows {
		return false // an append would move the bytes that a range was meant for
	}
	slices.SortFunc(ranges, func(a, b ranged) int { return cmp.Compare(a.Offset, b.Offset) })
	ends := map[uint64]int64{}
	for _, r := range ranges {
		for sides, end := range ends {
			both := sides & r.sides
			concurrent := both != sides && both != r.sides
			if concurrent && end > r.Offset {
				return false
			}
		}
		ends[r.sides] = max(ends[r.sides], r.End())
	}
	partial := slices.DeleteFunc(slices.Clone(bodies), func(b Body) bool { return !b.Partial })
	m.review = len(ranges) > 0 && len(partial) > 1
	return true
}

// extent says where some bytes of a merged file come from.
type extent struct {
	record.Span
	from       objects.Content
	fromOffset int64
}

// extents returns where each range of the merged file comes from, in order.
func (m *merge) extents() []extent {
	size := m.base.content.Size
	extents := []extent{{record.Span{Length: size}, m.holder(m.base, m.base.sides), 0}}
	for _, w := range m.writes {
		for _, span := range w.spans {
			e := extent{span, m.holder(w, w.sides), span.Offset}
			if w.appends {
				e.from = m.holder(w, w.direct) // a merge moves appended bytes
				e.Offset = size
			}
			extents = paint(extents, e)
			size = max(size, e.End())
		}
	}
	return extents
}

// holder returns the content from which to read the bytes of w. If w was purged, that is one
// of the sides, which have those bytes at the same offsets.
func (m *merge) holder(w *write, sides uint64) objects.Content {
	if sides == 0 || m.purged.Fate(w.stamp) == NotPurged {
		return w.content
	}
	return m.sides[bits.TrailingZeros64(sides)].Content
}

// paint lays e over extents, which are in order and do not overlap.
func paint(extents []extent, e extent) []extent {
	first, _ := slices.BinarySearchFunc(extents, e.Offset+1, func(x extent, at int64) int { return cmp.Compare(x.End(), at) })
	last := first
	var with []extent
	for last < len(extents) && extents[last].Offset < e.End() {
		last++
	}
	if first < last && extents[first].Offset < e.Offset {
		head := extents[first]
		head.Length = e.Offset - head.Offset
		with = append(with, head)
	}
	with = append(with, e)
	if first < last && extents[last-1].End() > e.End() {
		tail := extents[last-1]
		cut := e.End() - tail.Offset
		tail.Offset += cut
		tail.Length -= cut
		tail.fromOffset += cut
		with = append(with, tail)
	}
	return slices.Replace(extents, first, last, with...)
}

// Content returns the bytes of a file. For concurrent appends and ranged writes
// it builds them, which reads the chunks at the seams.
func (s *State) Content(ctx context.Context, e Entry) (objects.Content, error) {
	purged := s.Source.Purged
	if purged.HidesEntry(e) {
		return objects.Content{}, fmt.Errorf("%s: %w", e.Path, ErrPurged)
	}
	for _, b := range e.basis.Bodies { // equal bytes can lie in other blocks
		if e.basis.merge == nil && !purged.Hides(b.Stamp) {
			return b.Content, nil
		}
	}
	return s.build(ctx, e)
}

// Identity is [State.Content] for a caller that compares sums, which outlast a purge.
func (s *State) Identity(ctx context.Context, e Entry) (objects.Content, error) {
	if e.basis.merge != nil && s.Source.Purged.HidesEntry(e) {
		return objects.Content{Size: e.Size, Sum: objects.Sum(e.basis.merge.key)}, nil
	}
	return s.build(ctx, e)
}

func (s *State) build(ctx context.Context, e Entry) (objects.Content, error) {
	c, ok := Plain(e)
	if ok {
		return c, nil
	}
	m, vault := e.basis.merge, s.Source.Vault()
	if c, ok := s.Source.contents.Get(m.key); ok && (c.Block.IsZero() || vault.Store().Has(c.Block)) {
		return c, nil
	}
	w := vault.NewWriter(ctx)
	var at int64
	for _, x := range m.extents() {
		// The writer keeps its first error for Close.
		_ = w.Zeros(x.Offset - at)
		_ = w.Copy(x.from, x.fromOffset, x.Length)
		at = x.End()
	}
	c, err := w.Close()
	if err == nil {
		s.Source.contents.Add(m.key, c)
	}
	return c, err
}

// Sources returns the stored contents that the visible bytes of e come from.
func Sources(e Entry) (contents []objects.Content) {
	if c, ok := Plain(e); ok {
		return []objects.Content{c}
	}
	for _, x := range e.basis.merge.extents() {
		contents = append(contents, x.from)
	}
	return contents
}
