package mend

import (
	"slices"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// hint is a left-out operation that gave a place or a mode.
type hint struct {
	*record.Op
	tip     refs.Tip
	version record.Version
}

// leftOut holds what the records beyond cuts did to names and modes. It never gives
// content, and never more than a record that counts had seen.
type leftOut struct {
	state *fold.State // fetches nothing
	hints map[record.Ino][]hint
	// lacks has, for each record that was read, the one up to it that could not be, if any.
	lacks map[refs.Tip]refs.Tip
}

// read takes in the left-out records up to tip. It returns one that cannot be read, or
// the zero Tip.
func (l *leftOut) read(tip refs.Tip) (lacking refs.Tip) {
	var chain []refs.Tip
	for tip.Seq > 0 {
		if known, ok := l.lacks[tip]; ok {
			lacking = known
			break
		}
		if a, _ := l.state.Applied(tip); a != nil {
			break
		}
		chain = append(chain, tip)
		prev, err := tip.Prev(l.state.Source.Vault().Block)
		if err == nil {
			err = l.learn(tip)
		}
		if err != nil && !record.IsInvalid(err) {
			lacking = tip
			break
		}
		tip = prev
	}
	for _, tip := range chain {
		l.lacks[tip] = lacking
	}
	return lacking
}

func (l *leftOut) learn(tip refs.Tip) error {
	source := l.state.Source
	rec, err := source.Get(tip.Record)
	if err == nil {
		err = source.Verify(rec)
	}
	if err != nil || rec.Tip() != tip {
		return err
	}
	var n uint32
	for op, err := range source.Ops(rec) {
		if err != nil {
			return err
		}
		if isPlace(op) || op.Mode != nil {
			l.hints[op.Ino] = append(l.hints[op.Ino], hint{op, tip, record.Version{Record: tip.Record, Op: n}})
		}
		n++
	}
	return nil
}

// last returns the last operation on a register of ino that a writer had seen.
func (l *leftOut) last(ino record.Ino, in register, seen refs.Vector) (last hint, ok bool) {
	var known []hint
	replaced := map[record.Version]bool{}
	for _, h := range l.hints[ino] {
		if in(h.Op) && slices.ContainsFunc(seen.Of(h.tip.Log), func(t refs.Tip) bool { return t.Seq >= h.tip.Seq }) {
			known = append(known, h)
			for _, v := range h.Supersedes {
				replaced[v.In(h.tip.Record)] = true
			}
		}
	}
	for _, h := range known {
		order := h.tip.Compare(last.tip)
		later := order > 0 || order == 0 && h.version.Op > last.version.Op
		if later && !replaced[h.version] {
			last, ok = h, true
		}
	}
	return last, ok
}

// links returns the links of ino that left-out records name.
func (l *leftOut) links(ino record.Ino) (links []record.LinkID) {
	for _, h := range l.hints[ino] {
		if isPlace(h.Op) {
			links = append(links, h.Link)
		}
	}
	slices.Sort(links)
	return slices.Compact(links)
}

// Fetch reads through source the left-out records up to tip, so that its vault gets them.
func Fetch(s *fold.State, source *fold.Source, tip refs.Tip) error {
	through := *s
	through.Source = source
	l := leftOut{state: &through, hints: map[record.Ino][]hint{}, lacks: map[refs.Tip]refs.Tip{}}
	if lacking := l.read(tip); lacking.Seq > 0 {
		return &objects.MissingError{ID: lacking.Record}
	}
	return nil
}
