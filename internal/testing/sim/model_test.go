package sim

import (
	"cmp"
	"slices"
	"strings"

	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// recordSet has a bit for each record, in the order in which they were written.
type recordSet uint64

// model knows every operation and what its writer had seen. It keeps no state:
// each question is answered from the whole set.
type model struct {
	records []*modelRecord
	byID    map[objects.ID]*modelRecord
	ops     []*modelOp
	// overwrote gives, for a cell of a ranged write, the one that its writer saw there.
	overwrote map[string]string

	removed refs.Key
	leftOut recordSet // the records of that member past its cut
}

type modelRecord struct {
	tip          refs.Tip
	bit, closure recordSet
	saw          recordSet // the closure, without what its writer knew to be left out
	ops          []*modelOp
}

type modelOp struct {
	*record.Op
	rec   *modelRecord
	index int
	text  string
}

func newModel() model {
	return model{byID: map[objects.ID]*modelRecord{}, overwrote: map[string]string{}}
}

func (m *model) all() recordSet { return (1<<len(m.records) - 1) &^ m.leftOut }

func (m *model) add(tip refs.Tip, seen recordSet) *modelRecord {
	rec := m.byID[tip.Record]
	if rec != nil { // twins did the same in the same state
		return &modelRecord{tip: tip}
	}
	rec = &modelRecord{tip: tip, bit: 1 << len(m.records), saw: seen}
	rec.closure = seen | rec.bit
	for _, old := range m.records {
		if seen&old.bit != 0 {
			rec.closure |= old.closure
		}
	}
	if tip.Log.Member == m.removed {
		m.leftOut |= rec.bit
	}
	m.records = append(m.records, rec)
	m.byID[tip.Record] = rec
	return rec
}

func (m *model) addOp(rec *modelRecord, op *record.Op, text string) {
	o := &modelOp{op, rec, len(rec.ops), text}
	rec.ops = append(rec.ops, o)
	m.ops = append(m.ops, o)
}

// upTo returns the records of a state, which must hold all that they had seen or, if it
// holds nothing past the cut, all of that up to the cut.
func (m *model) upTo(tips refs.Vector) (set recordSet) {
	var own recordSet
	for _, tip := range tips {
		end := m.byID[tip.Record]
		set |= end.closure
		for _, rec := range m.records {
			if rec.tip.Log == tip.Log {
				own |= rec.bit & end.closure
			}
		}
	}
	if own&m.leftOut == 0 {
		set &^= m.leftOut
	}
	if own != set {
		violate("causal order", "a state has the records %b, which had seen %b", own, set)
	}
	return set
}

func (m *model) op(by *modelOp, v record.Version) *modelOp {
	if v.Record.IsZero() {
		return by.rec.ops[v.Op]
	}
	return m.byID[v.Record].ops[v.Op]
}

// register tells apart the things that an operation can set.
type register struct {
	ino  record.Ino
	what byte // 'c'ontent, 'm'ode or 'p'lace
	link record.LinkID
}

func (o *modelOp) register() register {
	switch o.Kind {
	case record.Write:
		return register{o.Ino, 'c', 0}
	case record.Link, record.Unlink, record.Rename:
		return register{o.Ino, 'p', o.Link}
	}
	if o.Mode != nil {
		return register{o.Ino, 'm', 0}
	}
	return register{ino: o.Ino}
}

// depths gives each record of set its depth. What is left out adds to none.
func (m *model) depths(set recordSet) map[*modelRecord]int {
	depths := make(map[*modelRecord]int, len(m.records))
	for i, rec := range m.records {
		deepest := 0
		for _, old := range m.records[:i] {
			if set&rec.saw&old.bit != 0 {
				deepest = max(deepest, depths[old])
			}
		}
		depths[rec] = deepest + 1
	}
	return depths
}

// standing returns the operations that nothing in set supersedes, the latest first.
func (m *model) standing(set recordSet) map[register][]*modelOp {
	named, depths := map[*modelOp]bool{}, m.depths(set)
	registers := map[register][]*modelOp{}
	for _, o := range slices.Backward(m.ops) {
		if set&o.rec.bit == 0 {
			continue
		}
		for _, v := range o.Supersedes {
			if old := m.op(o, v); old.register() == o.register() {
				named[old] = true
			}
		}
		if !named[o] {
			registers[o.register()] = append(registers[o.register()], o)
		}
	}
	for _, ops := range registers {
		slices.SortFunc(ops, func(a, b *modelOp) int {
			return -cmp.Or(cmp.Compare(depths[a.rec], depths[b.rec]), a.rec.tip.Log.Compare(b.rec.tip.Log),
				a.rec.tip.Record.Compare(b.rec.tip.Record), cmp.Compare(a.index, b.index))
		})
	}
	return registers
}

// shows reports whether every cell that was written is in text, or was replaced
// by someone who had seen it.
func (m *model) shows(text, written string) bool {
	if written == "" {
		return true
	}
	var accounted strings.Builder
	for i := 0; i < len(text); i += cell {
		for c := text[i : i+cell]; c != ""; c = m.overwrote[c] {
			accounted.WriteString(c)
		}
	}
	for i := 0; i < len(written); i += cell {
		if !strings.Contains(accounted.String(), written[i:i+cell]) {
			return false
		}
	}
	return true
}

func (m *model) wasRemoved(o *modelOp, set recordSet) bool {
	return slices.ContainsFunc(m.ops, func(by *modelOp) bool { return set&by.rec.bit != 0 && m.removes(by, o) })
}

func (m *model) removes(by, o *modelOp) bool {
	return slices.ContainsFunc(by.Saw, func(saw record.Version) bool { return m.op(by, saw) == o })
}

// checkNames makes sure that a record names only what its writer had before their
// eyes. Without that, to be named by an operation would prove nothing.
func (m *model) checkNames(rec *modelRecord, seen recordSet, actions []action) {
	for _, o := range rec.ops {
		// These look at the present, whatever entry they are given.
		looksAgain := slices.ContainsFunc(actions, func(a action) bool {
			return a.verb == removeAll || a.verb == move && (a.on.Ino != o.Ino || a.displaces(o))
		})
		for _, v := range slices.Concat(o.Supersedes, o.Saw) {
			old := m.op(o, v)
			if old.rec == rec {
				continue
			}
			if o.Resolves { // it names the hidden sides too, and looks again at the directories above
				// It repeats what a removal named, which may have been left out since.
				if (seen|m.leftOut)&old.rec.bit == 0 && o.Ino.Type() != record.Dir {
					violate("no write is lost", "a resolution names a %s that came after its conflict was listed", old.Kind)
				}
				continue
			}
			// So does a second removal of what came back.
			repeats := o.Kind == record.Unlink && m.leftOut&old.rec.bit != 0 && m.wasRemoved(old, seen)
			if seen&old.rec.bit == 0 && !looksAgain && !repeats {
				violate("no write is lost", "a %s names a %s that its writer had not seen", o.Kind, old.Kind)
			}
			if o.Kind == record.Write && !m.wasRemoved(old, seen) && !slices.ContainsFunc(actions, func(a action) bool { return a.on != nil && a.on.Type == record.File && m.shows(a.on.text, old.text) }) {
				violate("no write is lost", "a write supersedes %q, which did not show", old.text)
			}
		}
	}
}
