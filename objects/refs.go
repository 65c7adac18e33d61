package objects

import (
	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/kv"
	"lukechampine.com/blake3"
)

// Ref is a small named value, such as the heads of a log.
type Ref struct {
	_     struct{} `cbor:",toarray"`
	Name  string
	Value []byte
}

// SetRefs changes refs together. An empty value removes its ref.
func (s *Store) SetRefs(refs ...Ref) error {
	payload := codec.Encode(refs)
	if len(payload) > MaxBlockSize {
		return tooLarge(len(payload))
	}
	return s.append(frameRefs, blake3.Sum256(payload), payload, refWrites(refs))
}

func refWrites(refs []Ref) []kv.Pair {
	writes := make([]kv.Pair, len(refs))
	for i, r := range refs {
		writes[i] = kv.Pair{Key: keyRef + r.Name, Value: r.Value}
	}
	return writes
}

// Refs returns the refs whose names start with prefix, in order.
func (s *Store) Refs(prefix string) ([]Ref, error) {
	var refs []Ref
	for p, err := range kv.Prefix(s.index, keyRef+prefix) {
		if err != nil {
			return nil, err
		}
		refs = append(refs, Ref{Name: p.Key[len(keyRef):], Value: p.Value})
	}
	return refs, nil
}
