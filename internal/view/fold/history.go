package fold

import (
	"bytes"
	"encoding/binary"
	"iter"
	"slices"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// Applied is a record that a state has taken in.
type Applied struct {
	Origin
	// Skipped is set if the record is invalid, and so changed nothing.
	Skipped bool
	// Ended is set if its log ends with it, or had ended before.
	Ended bool
}

func encodeApplied(list []Applied) []byte {
	e := &encoder{}
	putList(e, list, func(a Applied) {
		e.raw(a.Record[:])
		e.uint(a.Depth)
		e.int(a.Time)
		e.flags(a.Skipped, a.Ended)
	})
	return e.b
}

func decodeApplied(key string, b []byte) ([]Applied, error) {
	var tip refs.Tip
	k, d := &decoder{b: []byte(key[1:])}, &decoder{b: b}
	k.raw(tip.Log.Member[:])
	k.raw(tip.Log.ID[:])
	if len(k.b) != 8 {
		return nil, damaged(key)
	}
	tip.Seq = binary.BigEndian.Uint64(k.b)
	list := getList(d, func() Applied {
		a := Applied{Origin: Origin{Tip: tip}}
		d.raw(a.Record[:])
		a.Depth, a.Time = d.uint(), d.int()
		d.flags(&a.Skipped, &a.Ended)
		return a
	})
	if !d.ok() {
		return nil, damaged(key)
	}
	return list, nil
}

// Numbered returns the records of log with this number: one, unless it forked.
func (s *State) Numbered(log refs.Log, seq uint64) ([]Applied, error) {
	if !slices.ContainsFunc(s.logs[log], func(end logEnd) bool { return end.Tip.Seq >= seq }) {
		return nil, nil
	}
	key := recordKey(log, seq)
	b, err := s.kv.Get(key)
	if b == nil || err != nil {
		return nil, err
	}
	return decodeApplied(key, b)
}

// Applied returns nil if s has not taken in the record.
func (s *State) Applied(tip refs.Tip) (*Applied, error) {
	list, err := s.Numbered(tip.Log, tip.Seq)
	if i := slices.IndexFunc(list, func(a Applied) bool { return a.Record == tip.Record }); i >= 0 {
		return &list[i], nil
	}
	return nil, err
}

// Records yields the records of one log, on all its branches, from a number on.
func (s *State) Records(log refs.Log, from uint64) iter.Seq2[Applied, error] {
	return func(yield func(Applied, error) bool) {
		for p, err := range s.kv.Scan(recordKey(log, from), kv.End(logKey(keyRecord, log))) {
			var list []Applied
			if err == nil {
				list, err = decodeApplied(p.Key, p.Value)
			}
			if err != nil {
				yield(Applied{}, err)
				return
			}
			for _, a := range list {
				if !yield(a, nil) {
					return
				}
			}
		}
	}
}

// Covers reports whether an applied record is among tips, which must be applied
// too, or comes before one of them in its log.
func (s *State) Covers(tips refs.Vector, tip refs.Tip) (bool, error) {
	tips = tips.Of(tip.Log)
	if !slices.ContainsFunc(tips, func(t refs.Tip) bool { return t.Seq >= tip.Seq }) {
		return false, nil
	}
	if len(s.logs[tip.Log]) == 1 {
		return true, nil
	}
	if rivals, err := s.Numbered(tip.Log, tip.Seq); err != nil || len(rivals) == 1 {
		return err == nil, err
	}
	return tips.Covers(tip, s.Source.Vault().Block)
}

// seen returns the whole vector of an applied record, as its writer gave it.
func (s *State) seen(tip refs.Tip) (refs.Vector, error) {
	var deltas []refs.Vector
	var seen refs.Vector
	for tip.Seq > 0 {
		if i := slices.IndexFunc(s.logs[tip.Log], func(end logEnd) bool { return end.Tip == tip }); i >= 0 {
			seen = s.logs[tip.Log][i].Seen
			break
		}
		a, err := s.Applied(tip)
		if err != nil {
			return nil, err
		}
		if a == nil {
			return nil, &objects.MissingError{ID: tip.Record}
		}
		full := record.MustBeFull(tip.Seq)
		if !a.Skipped {
			rec, err := s.Source.Get(tip.Record)
			if err != nil {
				return nil, err
			}
			if len(rec.Seen) > 0 {
				deltas = append(deltas, rec.Seen)
			}
			full = rec.Full
			if !full {
				tip.Seq--
				tip.Record = rec.Prev
				continue
			}
		}
		if full {
			break
		}
		tip, err = tip.Prev(s.Source.Vault().Block)
		if err != nil {
			return nil, err
		}
	}
	for _, delta := range slices.Backward(deltas) {
		seen = seen.With(delta)
	}
	return seen, nil
}

// counted replaces, in what an applied record had seen, each record beyond a cut
// by that cut.
func (s *State) counted(seen refs.Vector) (refs.Vector, error) {
	out := make([]refs.Tip, 0, len(seen))
	for _, tip := range seen {
		if a, err := s.Applied(tip); err != nil {
			return nil, err
		} else if a != nil {
			out = append(out, tip)
		} else {
			cut, _ := s.View.Cut(tip.Log)
			out = append(out, cut...)
		}
	}
	return refs.Sorted(out), nil
}

// Before returns the state in which an applied record was written.
func (s *State) Before(tip refs.Tip) (refs.Vector, error) {
	seen, err := s.seen(tip)
	if err != nil {
		return nil, err
	}
	seen, err = s.counted(seen)
	if err != nil || tip.Seq == 1 {
		return seen, err
	}
	prev, err := tip.Prev(s.Source.Vault().Block)
	return seen.With(refs.Vector{prev}), err
}

// Saw reports whether the writer of one applied record had seen another.
func (s *State) Saw(writer, other refs.Tip) (bool, error) {
	before, err := s.Before(writer)
	if err != nil {
		return false, err
	}
	return s.Covers(before, other)
}

// Closure returns the tips of some applied records and of all that they had seen.
func (s *State) Closure(tips ...refs.Tip) (refs.Vector, error) {
	var all refs.Vector
	for queue := slices.Clone(tips); len(queue) > 0; queue = queue[1:] {
		tip := queue[0]
		if old, err := s.Covers(all, tip); err != nil {
			return nil, err
		} else if old {
			continue
		}
		ends := []refs.Tip{tip}
		for _, end := range all.Of(tip.Log) {
			if passed, err := s.Covers(refs.Vector{tip}, end); err != nil {
				return nil, err
			} else if !passed {
				ends = append(ends, end)
			}
		}
		before, err := s.Before(tip)
		if err != nil {
			return nil, err
		}
		all = all.With(refs.Sorted(ends))
		queue = append(queue, before...)
	}
	return all, nil
}

// Within reports whether s holds only records up to tips, and took them in as its
// view would have it.
func (s *State) Within(tips refs.Vector) (bool, error) {
	for _, tip := range s.Tips() {
		if ok, err := tips.Covers(tip, s.Source.Vault().Block); !ok || err != nil {
			return false, err
		}
	}
	return s.WaiversHold()
}

// WaiversHold reports whether the cuts that stood in for records are still in force.
func (s *State) WaiversHold() (bool, error) {
	for p, err := range kv.Prefix(s.kv, keyWaiver) {
		if err != nil {
			return false, err
		}
		var log refs.Log
		d := &decoder{b: []byte(p.Key[1:])}
		d.raw(log.Member[:])
		d.raw(log.ID[:])
		if cut, closed := s.View.Cut(log); !closed || !bytes.Equal(p.Value, codec.Encode(cut)) {
			return false, nil
		}
	}
	return true, nil
}

// Op returns the operation that v names, or nil if it does not count in s.
func (s *State) Op(v record.Version) (*record.Op, Stamp, error) {
	if v.Record.IsZero() || !s.Source.Vault().Store().Has(v.Record) {
		return nil, Stamp{}, nil
	}
	rec, err := s.Source.Get(v.Record)
	if err != nil {
		if objects.IsLost(err) {
			return nil, Stamp{}, err
		}
		return nil, Stamp{}, nil // what cannot be read was never applied
	}
	a, err := s.Applied(rec.Tip())
	if a == nil || a.Skipped {
		return nil, Stamp{}, err
	}
	op, err := s.Source.Op(rec, v.Op)
	return op, Stamp{&a.Origin, v.Op}, err
}
