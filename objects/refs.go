package objects

import (
	"iter"
	"strings"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/kv"
	"lukechampine.com/blake3"
)

const maxRefName = 1024

// The store's own refs.
const (
	ownRefs     = "\x00"
	refRoster   = ownRefs + "segments"
	refLendDirs = ownRefs + "lend"
)

// Ref is a small named value, such as the heads of a log.
type Ref struct {
	_     struct{} `cbor:",toarray"`
	Name  string
	Value []byte
}

// SetRefs changes refs together. An empty value removes its ref. A name has at
// most 1,024 bytes, and does not start with a zero byte.
func (s *Store) SetRefs(refs ...Ref) error {
	if len(refs) > codec.MaxElements {
		return fault.Usage.Errorf("%d refs at once are past the limit of %d", len(refs), codec.MaxElements)
	}
	size := 0
	for _, r := range refs {
		if len(r.Name) > maxRefName || strings.HasPrefix(r.Name, ownRefs) {
			return fault.Usage.Errorf("%.64q cannot be the name of a ref", r.Name)
		}
		size += len(r.Name) + len(r.Value)
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	if err := s.checkRoom(frameHeader + int64(size)); err != nil {
		return err
	}
	return s.appendRefs(refs...)
}

// appendRefs writes refs in one frame. It may use the reserve, so that a sweep can work
// on a full disk. The caller holds s.writing.
func (s *Store) appendRefs(refs ...Ref) error {
	payload := codec.Encode(refs)
	if len(payload) > MaxBlockSize {
		return tooLarge(len(payload))
	}
	loc, err := s.append(frameRefs, blake3.Sum256(payload), payload)
	if err == nil {
		s.index.Apply(append(refWrites(refs, loc), position(loc))...)
	}
	return err
}

// refWrites points the index at the frame that sets refs. A removed ref keeps an entry
// too: a sweep must carry the removal along, or a rebuild would bring back an older
// value.
func refWrites(refs []Ref, loc location) []kv.Pair {
	writes := make([]kv.Pair, len(refs), len(refs)+1)
	for i, r := range refs {
		writes[i] = kv.Pair{Key: keyRef + r.Name, Value: append(loc.encode(), r.Value...)}
	}
	return writes
}

// refs returns the refs in a frame, which has none if it is of another kind.
func (f frame) refs() []Ref {
	if f.kind != frameRefs || f.transparent() {
		return nil
	}
	refs, err := codec.Decode[[]Ref](f.payload)
	if err != nil {
		return nil
	}
	return refs
}

// refEntry is a ref in the index, and the frame that set it.
type refEntry struct {
	Ref
	location
}

func (s *Store) lookupRef(name string) (refEntry, error) {
	v, err := s.index.Get(keyRef + name)
	loc, value := decodeLocation(v)
	return refEntry{Ref{Name: name, Value: value}, loc}, err
}

func (s *Store) refEntries(prefix string) iter.Seq2[refEntry, error] {
	return func(yield func(refEntry, error) bool) {
		for p, err := range kv.Prefix(s.index, keyRef+prefix) {
			loc, value := decodeLocation(p.Value)
			if !yield(refEntry{Ref{Name: strings.TrimPrefix(p.Key, keyRef), Value: value}, loc}, err) {
				return
			}
		}
	}
}

// Refs returns the refs whose names start with prefix, in order.
func (s *Store) Refs(prefix string) ([]Ref, error) {
	var refs []Ref
	for e, err := range s.refEntries(prefix) {
		if err != nil {
			return nil, err
		}
		if len(e.Value) > 0 && !strings.HasPrefix(e.Name, ownRefs) {
			refs = append(refs, e.Ref)
		}
	}
	return refs, nil
}

// carryRef writes a ref again, unless a later frame has set it.
func (s *Store) carryRef(e refEntry) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if now, err := s.lookupRef(e.Name); err != nil || now.compare(e.location) > 0 {
		return err
	}
	return s.appendRefs(e.Ref)
}

// ownRef decodes one of the store's own refs, which is zero if never set.
func ownRef[T any](s *Store, name string) (v T, err error) {
	e, err := s.lookupRef(name)
	if err != nil || len(e.Value) == 0 {
		return v, err
	}
	return codec.Decode[T](e.Value)
}
