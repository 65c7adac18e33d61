package fold

import (
	"maps"
	"slices"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// Applier takes records into a state, which can be read at every step. After an
// error it must be thrown away. It is not safe for concurrent use.
type Applier struct {
	*State
	// Records and Ops count what has been taken in.
	Records, Ops int
	// Spill, if set, takes the changes that outgrow memory.
	Spill *kv.Spill
	// Hasty applies a record without reading it through first. If one of its blocks then
	// turns out invalid or lost, that is an error, where otherwise the record would be
	// skipped or wait.
	Hasty bool
	// Stepped, if set, is called for each operation, and may end the fold.
	Stepped func() error

	base          kv.Reader             // the ordered map that it began with
	changes       *kv.Changes           // how the ordered map differs from that
	moved         map[refs.Log]bool     // the logs whose ends are yet to be written to changes
	lastEntry     map[record.Ino]string // the key of an entry that each removed directory had
	spilledBlanks bool                  // some nodes that wait for the ID of a draft are in files

	// The record being applied.
	origin *Origin
	prev   refs.Tip
	seen   refs.Vector
	op     uint32
	ended  bool
	values map[string][]Value
	purges bool
	blanks []*objects.ID // where encoded nodes wait for the ID of a draft
}

// maxDirty bounds the inodes held decoded, which take three times the memory.
const maxDirty = 1 << 10

// NewApplier continues from s, which stays as it is.
func NewApplier(s *State) *Applier {
	f := &Applier{base: s.kv, changes: &kv.Changes{}, moved: map[refs.Log]bool{}, lastEntry: map[record.Ino]string{}}
	f.State = &State{Source: s.Source, View: s.View, kv: kv.Stack(f.changes, s.kv), logs: maps.Clone(s.logs), dirty: map[record.Ino]*Node{}}
	maps.Copy(f.dirty, s.dirty)
	f.draft = s.draft
	return f
}

// Changes returns how the ordered map differs from the one that f began with.
// No record may be under way.
func (f *Applier) Changes() *kv.Changes {
	f.encodeDirty()
	for log := range f.moved {
		f.changes.Set(logKey(keyLog, log), codec.Encode(f.logs[log]))
	}
	clear(f.moved)
	return f.changes
}

// Fixed returns the state as it is now, which later operations leave alone. It is good
// until the open record ends.
func (f *Applier) Fixed() *State {
	s := *f.State
	s.kv = kv.Stack(f.changes.Clone(), f.base)
	s.dirty = maps.Clone(f.dirty)
	return &s
}

// encodeDirty writes the nodes that have changed into the ordered map.
func (f *Applier) encodeDirty() {
	var e encoder
	// In key order, the B-tree's nodes stay in the processor's cache.
	for _, ino := range slices.SortedFunc(maps.Keys(f.dirty), record.Ino.Compare) {
		b := e.node(f.dirty[ino])
		f.changes.Set(inoKey(keyNode, ino), b)
		if e.blank > 0 {
			f.blanks = append(f.blanks, (*objects.ID)(b[e.blank:]))
		}
	}
	clear(f.dirty)
}

// Touched lists the inodes and names that changes affect.
func Touched(changes *kv.Changes) (inos []record.Ino, slots []record.Slot, err error) {
	for p, err := range kv.Prefix(changes, "") {
		if err != nil {
			return nil, nil, err
		}
		switch ino, _ := inoOf(p.Key); p.Key[:1] {
		case keyNode:
			inos = append(inos, ino)
		case keySlot:
			slots = append(slots, record.Slot{Dir: ino, Name: p.Key[1+len(ino):]})
		}
	}
	return inos, slots, nil
}

// Draft starts a record that follows prev, the end of its log, and has seen all
// that f holds. The caller applies its operations, and then calls [Applier.Seal].
func (f *Applier) Draft(prev refs.Tip, time int64) (record.Record, error) {
	rec := record.Record{Prev: prev.Record, Lineage: f.View.Lineage, Log: prev.Log, Seq: prev.Seq + 1, Time: time}
	old, err := f.State.seen(prev)
	if err != nil {
		return rec, err
	}
	now := slices.DeleteFunc(f.Tips(), func(t refs.Tip) bool { return t.Log == prev.Log })
	rec.Full = record.MustBeFull(rec.Seq) || slices.ContainsFunc(old, func(t refs.Tip) bool { return len(now.Of(t.Log)) == 0 })
	for _, tip := range now {
		if rec.Full || !slices.Equal(old.Of(tip.Log), now.Of(tip.Log)) {
			rec.Seen = append(rec.Seen, tip)
		}
	}
	depth, _, err := f.depthOf(&rec)
	if err != nil {
		return rec, err
	}
	err = f.begin(&rec, prev, depth)
	f.draft = f.origin
	return rec, err
}

// begin opens rec. Of an invalid record it is given the log and number alone.
func (f *Applier) begin(rec *record.Record, prev refs.Tip, depth uint64) error {
	f.prev = prev
	f.seen = rec.Seen
	f.op = 0
	f.ended = false
	if prev.Seq > 0 {
		a, err := f.Applied(prev)
		if err != nil {
			return err
		}
		if a == nil {
			return damaged(recordKey(prev.Log, prev.Seq))
		}
		depth = max(depth, a.Depth)
		f.ended = a.Ended
	}
	if !rec.Full {
		old, err := f.State.seen(prev)
		if err != nil {
			return err
		}
		f.seen = old
		if len(rec.Seen) > 0 {
			f.seen = old.With(rec.Seen)
		}
	}
	f.origin = &Origin{Tip: rec.Tip(), Depth: depth + 1, Time: rec.Time}
	return nil
}

// Seal ends the record that [Applier.Draft] began, now that its ID is known.
func (f *Applier) Seal(id objects.ID) error {
	f.origin.Record = id // every stamp of the record points here
	for _, blank := range f.blanks {
		*blank = id
	}
	if f.spilledBlanks {
		f.changes.AmendSpilled(filledWith(f.origin))
	}
	f.blanks, f.draft, f.spilledBlanks = nil, nil, false
	return f.end(false)
}

// end closes the open record, and moves the end of its log.
func (f *Applier) end(skipped bool) error {
	tip := f.origin.Tip
	list, err := f.Numbered(tip.Log, tip.Seq)
	if err != nil {
		return err
	}
	list = append(list, Applied{Origin: *f.origin, Skipped: skipped, Ended: f.ended})
	slices.SortFunc(list, func(a, b Applied) int { return a.Record.Compare(b.Record) })
	f.changes.Set(recordKey(tip.Log, tip.Seq), encodeApplied(list))
	if f.purges {
		f.changes.Set(keyFormat, layoutWithPurges)
	} else if len(f.logs) == 0 {
		f.changes.Set(keyFormat, layout)
	}
	for key, values := range f.values {
		f.changes.Set(key, encodeValues(values))
	}
	ends := slices.DeleteFunc(slices.Clone(f.logs[tip.Log]), func(end logEnd) bool { return end.Tip == f.prev })
	ends = append(ends, logEnd{Tip: tip, Seen: f.seen})
	slices.SortFunc(ends, func(a, b logEnd) int { return a.Tip.Compare(b.Tip) })
	f.logs[tip.Log] = ends
	f.moved[tip.Log] = true
	f.values = nil
	f.purges = false
	f.Records++
	return nil
}

// Flatten returns the whole ordered map. Nothing may be taken in afterwards.
func (f *Applier) Flatten() kv.Reader {
	f.Changes()
	return f.kv
}
