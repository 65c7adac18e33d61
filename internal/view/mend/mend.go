// Package mend keeps the work that was built on records which a cut has since left out.
//
// The fold stays as it is. A repair is an ordinary record in a fix log, and each of its
// operations restates an earlier one, which it names first in Supersedes. So any member
// can tell that two repairs say the same, or that one was overtaken by work which its
// writer had not seen, and a further repair then clears it away.
package mend

import (
	"slices"
	"sync/atomic"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// Message marks a record of a fix log as a repair of this package.
const Message = "keep work that built on changes which no longer count"

const keyProgress = "M" // + lineage, in the index; if it is lost, the logs are read again

// progress says which records have been looked at.
type progress struct {
	_       struct{} `cbor:",toarray"`
	View    objects.ID
	Scanned refs.Vector
	// Pending are those that had seen left-out records, and are not dealt with yet.
	Pending []dependent
}

// dependent is a record that counts, and the newest left-out ones that it had seen.
type dependent struct {
	_    struct{} `cbor:",toarray"`
	Tip  refs.Tip
	Seen refs.Vector
}

// Status is what is left to do.
type Status struct {
	// Missing are left-out records that a repair may need, and that cannot be read here.
	Missing refs.Vector
	// Stranded says that no path leads to some work, for want of those records.
	Stranded bool
	// Due says that a repair is known, and that this home could not write it.
	Due bool
}

// Mender repairs one view. Only [Mender.Status] is safe for concurrent use.
type Mender struct {
	// MaySign, if set, reports whether the home acts in the view unasked.
	MaySign func() bool

	index  *kv.DB
	key    string
	loaded bool
	failed bool // the last run did
	progress
	status atomic.Pointer[Status]
}

// New returns a mender that notes its progress in index.
func New(index *kv.DB, lineage objects.ID) *Mender {
	m := &Mender{index: index, key: keyProgress + string(lineage[:])}
	m.status.Store(&Status{})
	return m
}

// Status describes the last state that [Mender.Run] was given.
func (m *Mender) Status() Status { return *m.status.Load() }

// Draft is the record that takes a repair.
type Draft interface {
	// State returns the state with the operations so far.
	State() *fold.State
	// Apply adds an operation. The first fails if this home may not write.
	Apply(record.Op) error
	// Commit appends the record, if it has operations.
	Commit() error
}

// Change says how a state differs from the one before.
type Change struct {
	// Reset is set if anything may differ.
	Reset bool
	// Touched lists the inodes that differ otherwise. It may be empty unless [Needs] holds.
	Touched []record.Ino
}

// Needs reports whether s may hold repairs, which any change can overtake.
func Needs(s *fold.State) bool { return s.HasLog(refs.FixLog) }

// Run repairs the state of d. After an error the draft must be thrown away, and the next
// run tries again. In a view whose records never saw past a cut, it does next to nothing.
func (m *Mender) Run(d Draft, change Change) error {
	s, before := d.State(), m.Status()
	again := change.Reset || m.failed || m.View != s.View.ID
	m.failed = true
	news, err := m.scan(s)
	if err != nil {
		return err
	}
	arrived := slices.ContainsFunc(before.Missing, func(tip refs.Tip) bool { return s.Source.Vault().Store().Has(tip.Record) })
	r := newRepair(d)
	after, pending := before, m.Pending
	if news || again || arrived {
		pending, after = r.keepAll(m.Pending)
	}
	if Needs(s) {
		r.settleRestated(again, change.Touched)
	}
	r.note()
	if r.err == nil {
		r.err = d.Commit()
	}
	after.Due = r.err != nil && r.wanted
	m.status.Store(&after)
	if r.err != nil {
		return r.err
	}
	m.failed = false
	if news || len(pending) != len(m.Pending) {
		m.Pending = pending
		m.save()
	}
	return nil
}

func (m *Mender) save() {
	value := codec.Encode(m.progress)
	if len(value) >= kv.MaxValue {
		value = nil
	}
	m.index.Apply(kv.Pair{Key: m.key, Value: value})
}

// scan adds to the pending records those that are new in s, and reports whether there is
// progress worth saving.
func (m *Mender) scan(s *fold.State) (news bool, err error) {
	if !m.loaded {
		stored, _ := m.index.Get(m.key)
		m.progress, _ = codec.Decode[progress](stored) // see keyProgress
		m.loaded = true
		news = true
	}
	waived, err := s.HasWaivers()
	if err != nil {
		return false, err
	}
	gone := func(tip refs.Tip) bool {
		a, _ := s.Applied(tip)
		return a == nil
	}
	if !waived || m.View != s.View.ID || slices.ContainsFunc(m.Scanned, gone) {
		m.progress = progress{View: s.View.ID}
	}
	if !waived {
		return false, nil
	}
	var found []dependent
	tips := s.Tips()
	for i, tip := range tips {
		sameLog := i > 0 && tips[i-1].Log == tip.Log
		if sameLog || slices.Equal(tips.Of(tip.Log), m.Scanned.Of(tip.Log)) || inherited(s, tip.Log) {
			continue
		}
		from := uint64(1)
		if old := m.Scanned.Of(tip.Log); len(old) == 1 && len(tips.Of(tip.Log)) == 1 {
			from = old[0].Seq + 1
		}
		found, err = dependents(s, tip.Log, from, found)
		if err != nil {
			return false, err
		}
	}
	news = news || len(found) > 0 || count(tips)/saveEvery != count(m.Scanned)/saveEvery || len(m.Scanned) == 0
	m.Pending = append(m.Pending, found...)
	slices.SortFunc(m.Pending, func(a, b dependent) int { return a.Tip.Compare(b.Tip) })
	m.Pending = slices.CompactFunc(m.Pending, func(a, b dependent) bool { return a.Tip == b.Tip })
	m.Scanned = tips
	return news, nil
}

// saveEvery bounds the records that a restart reads again.
const saveEvery = 256

func count(tips refs.Vector) (n uint64) {
	for _, tip := range tips {
		n += tip.Seq
	}
	return n
}

// inherited reports whether a log was cut by deriving the view. What that leaves out is
// the deriver's choice, and so is its repair.
func inherited(s *fold.State, log refs.Log) bool { return len(s.View.Inherited.Of(log)) > 0 }

// dependents adds to found the records of a log, from a number on, that saw past a cut.
func dependents(s *fold.State, log refs.Log, from uint64, found []dependent) ([]dependent, error) {
	var last objects.ID
	var leftOut refs.Vector
	for a, err := range s.Records(log, from) {
		if err != nil {
			return nil, err
		}
		if a.Skipped {
			continue
		}
		rec, err := s.Source.Get(a.Record)
		if err != nil {
			return nil, err
		}
		seen := leftOut.With(rec.Seen)
		if rec.Full || rec.Prev != last {
			seen, err = s.Seen(a.Tip)
			if err != nil {
				return nil, err
			}
		}
		last, leftOut = a.Record, nil
		for _, tip := range seen {
			if _, closed := s.View.Cut(tip.Log); !closed || inherited(s, tip.Log) {
				continue
			}
			applied, err := s.Applied(tip)
			if err != nil {
				return nil, err
			}
			if applied == nil {
				leftOut = append(leftOut, tip)
			}
		}
		if len(leftOut) > 0 {
			found = append(found, dependent{Tip: a.Tip, Seen: leftOut})
		}
	}
	return found, nil
}
