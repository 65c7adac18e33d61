package home

import (
	"context"
	"slices"

	"example.org/ivy/internal/view/history"
	"example.org/ivy/objects"
)

// likeness tells the contents that have the bytes of any of some versions, however they were
// cut. What this home cannot read it knows by its sum alone.
type likeness struct {
	ctx   context.Context
	vault *objects.Vault
	sums  map[objects.Sum]bool
	// bySize holds the contents that have yet to be sampled into bySample. That keeps the
	// comparisons few where many versions have one size, as those of a database do.
	bySize   map[int64][]objects.Content
	bySample map[sample][]objects.Content
	// listed holds the sizes of those that have several pieces.
	listed map[int64]bool
}

// sample is the size of a content, and the bytes at its start, middle and end.
type sample struct {
	size  int64
	bytes [3][64]byte
}

func newLikeness(ctx context.Context, vault *objects.Vault, versions []history.Version) *likeness {
	l := &likeness{
		ctx: ctx, vault: vault, sums: map[objects.Sum]bool{}, listed: map[int64]bool{},
		bySize: map[int64][]objects.Content{}, bySample: map[sample][]objects.Content{},
	}
	for _, version := range versions {
		c := version.Content
		if !l.sums[c.Sum] {
			l.bySize[c.Size] = append(l.bySize[c.Size], c)
		}
		l.sums[c.Sum] = true
		l.listed[c.Size] = l.listed[c.Size] || c.Level > 0
	}
	return l
}

func (l *likeness) has(c objects.Content) bool {
	listed, sizeAgrees := l.listed[c.Size]
	if l.sums[c.Sum] || !sizeAgrees || !listed && c.Level == 0 { // a single piece has only one sum
		return l.sums[c.Sum]
	}
	for _, other := range l.bySize[c.Size] {
		if s, ok := l.sample(other); ok {
			l.bySample[s] = append(l.bySample[s], other)
		}
	}
	delete(l.bySize, c.Size)
	s, ok := l.sample(c)
	return ok && slices.ContainsFunc(l.bySample[s], func(other objects.Content) bool {
		same, _ := l.vault.Equal(l.ctx, c, other)
		return same
	})
}

func (l *likeness) sample(c objects.Content) (s sample, ok bool) {
	s.size = c.Size
	n := min(c.Size, int64(len(s.bytes[0])))
	for i := range s.bytes {
		if _, err := l.vault.ReadAt(c, s.bytes[i][:n], (c.Size-n)*int64(i)/2); err != nil {
			return s, false
		}
	}
	return s, true
}
