package tree

import (
	"encoding/binary"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/snapshot"
	"example.org/ivy/objects"
)

// Prefixes in the store's index.
const (
	keyBase  = "B" // + lineage: a base
	keyDelta = "D" // + lineage + generation + key: how the state differs from it
)

// maxDelta is the number of changed keys that calls for a snapshot.
const maxDelta = 4096

// base names the snapshot that the stored changes build on. Each new base has the next
// generation, so that the old changes can be dropped by their prefix.
type base struct {
	_          struct{} `cbor:",toarray"`
	Snapshot   objects.ID
	Generation uint32
}

// storage holds the present state as a snapshot and the changes since. Badger
// keeps those changes for the next start, except a bulk of them, which is about
// to go into a snapshot and would only fill badger with garbage.
type storage struct {
	index   *kv.DB
	lineage objects.ID

	base
	delta   *kv.Changes
	unsaved bool        // the index has an earlier state
	since   *kv.Changes // while a snapshot is built, the changes that it lacks
}

func (s *storage) baseKey() string { return keyBase + string(s.lineage[:]) }

func (s *storage) prefix() string {
	return keyDelta + string(s.lineage[:12]) + string(binary.BigEndian.AppendUint32(nil, s.Generation))
}

// load reports whether the index has a state.
func (s *storage) load() (bool, error) {
	b, err := s.index.Get(s.baseKey())
	if b == nil || err != nil {
		return false, err
	}
	s.base, err = codec.Decode[base](b)
	if err != nil {
		return false, err
	}
	s.delta = &kv.Changes{}
	s.unsaved = false
	s.since = nil
	prefix := s.prefix()
	for p, err := range kv.Prefix(s.index, prefix) {
		if err != nil {
			return false, err
		}
		s.delta.Set(p.Key[len(prefix):], p.Value[1:])
	}
	return true, nil
}

func (s *storage) reader(forest *snapshot.Forest) kv.Reader {
	if s.delta.Len() == 0 {
		return forest.Map(s.Snapshot)
	}
	return kv.Stack(s.delta.Clone(), forest.Map(s.Snapshot))
}

// pairs returns the writes that put changes into the index, or none if they are too many
// or too large.
func (s *storage) pairs(changes *kv.Changes) []kv.Pair {
	s.unsaved = s.unsaved || changes.Len() >= maxDelta || changes.Spilled()
	if s.unsaved {
		return nil
	}
	prefix, pairs := s.prefix(), make([]kv.Pair, 0, changes.Len()+1)
	for key, value := range changes.All() {
		s.unsaved = len(value) >= kv.MaxValue
		if s.unsaved { // a member can pile up versions
			return nil
		}
		// The extra byte lets the index hold a removal as a value.
		pairs = append(pairs, kv.Pair{Key: prefix + key, Value: append([]byte{0}, value...)})
	}
	return pairs
}

// add takes changes, which the caller must not use again.
func (s *storage) add(changes *kv.Changes) {
	if changes.Len() == 0 {
		return
	}
	s.index.Apply(s.pairs(changes)...)
	if s.since != nil {
		s.since = kv.Overlay(s.since, changes.Clone())
	}
	s.delta = kv.Overlay(s.delta, changes)
}

// rebase starts a new generation.
func (s *storage) rebase(root objects.ID, delta *kv.Changes) error {
	old := s.prefix()
	s.base = base{Snapshot: root, Generation: s.Generation + 1}
	s.delta = delta
	s.unsaved = false
	s.since = nil
	if err := s.index.Drop(s.prefix()); err != nil { // left by an index that lost its base
		return err
	}
	s.index.Apply(append(s.pairs(delta), kv.Pair{Key: s.baseKey(), Value: codec.Encode(s.base)})...)
	return s.index.Drop(old)
}
