package fold

import (
	"iter"
	"slices"
	"time"

	"example.org/ivy/internal/view/record"
)

// WithBody returns the file e as it is with that version alone. A write through
// the result replaces no other.
func WithBody(e Entry, b Body) Entry {
	e.basis.Bodies, e.basis.merge = []Body{b}, nil
	e.Size = b.Content.Size
	e.Author = b.Log.Member
	e.Mtime = time.Unix(0, b.Time)
	return e
}

// Body returns what the operation v wrote, and the versions that it replaced. The
// body is zero unless v is a write that counts in s.
func (s *State) Body(v record.Version) (b Body, replaced []record.Version, err error) {
	op, stamp, err := s.Op(v)
	if op == nil || op.Kind != record.Write || op.Content == nil {
		return b, nil, err
	}
	for _, old := range op.Supersedes {
		replaced = append(replaced, old.In(v.Record))
	}
	return Body{Stamp: stamp, Content: *op.Content, Partial: len(op.Spans) > 0}, replaced, err
}

// Sides returns the current versions under e's name, the hidden ones too.
func Sides(e Entry) (bodies []Body) {
	for _, c := range slices.Concat(e.basis.Claims, e.basis.Rivals) {
		bodies = append(bodies, c.Live()...)
	}
	return bodies
}

// Ancestry yields the sides of e and all the versions that led to them, newest first.
func (s *State) Ancestry(e Entry) iter.Seq2[Body, error] {
	type step struct {
		Body
		replaced []record.Version
	}
	return func(yield func(Body, error) bool) {
		var queue []step // the newest last
		seen := map[record.Version]bool{}
		for next := Versions(Sides(e)); ; {
			for _, v := range next {
				if seen[v] {
					continue
				}
				seen[v] = true
				b, replaced, err := s.Body(v)
				if err != nil {
					yield(Body{}, err)
					return
				}
				if !b.IsZero() {
					i, _ := slices.BinarySearchFunc(queue, b.Stamp, func(q step, at Stamp) int { return q.Compare(at) })
					queue = slices.Insert(queue, i, step{b, replaced})
				}
			}
			if len(queue) == 0 || !yield(queue[len(queue)-1].Body, nil) {
				return
			}
			next = queue[len(queue)-1].replaced
			queue = queue[:len(queue)-1]
		}
	}
}
