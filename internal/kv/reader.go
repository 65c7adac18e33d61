// Package kv is the ordered index of a home: badger behind a write buffer.
// Everything in it can be derived again from the segment files, so writes reach
// badger a little later, in generations that appear whole or not at all.
package kv

import (
	"iter"
)

// Pair is a key and its value. Callers must not change a value.
type Pair struct {
	Key   string
	Value []byte
}

// Size returns the bytes of the key and the value.
func (p Pair) Size() int64 { return int64(len(p.Key) + len(p.Value)) }

// Reader is an ordered map.
type Reader interface {
	// Get returns nil for an absent key.
	Get(key string) ([]byte, error)
	// Scan yields the keys from lo up to, but not including, hi.
	Scan(lo, hi string) iter.Seq2[Pair, error]
}

// End returns the first key after all that start with prefix. No key starts
// with the byte 0xff.
func End(prefix string) string {
	for i := len(prefix) - 1; i >= 0; i-- {
		if prefix[i] != 0xff {
			return prefix[:i] + string([]byte{prefix[i] + 1})
		}
	}
	return "\xff"
}

// Prefix yields the keys of r that start with prefix.
func Prefix(r Reader, prefix string) iter.Seq2[Pair, error] { return r.Scan(prefix, End(prefix)) }

// Stack reads top before bottom. An empty value in top hides the key.
func Stack(top, bottom Reader) Reader { return &stack{top, bottom} }

type stack struct{ top, bottom Reader }

func (s *stack) Get(key string) ([]byte, error) {
	v, err := s.top.Get(key)
	switch {
	case err != nil || len(v) > 0:
		return v, err
	case v != nil:
		return nil, nil
	}
	return s.bottom.Get(key)
}

func (s *stack) Scan(lo, hi string) iter.Seq2[Pair, error] {
	return func(yield func(Pair, error) bool) {
		next, stop := iter.Pull2(s.top.Scan(lo, hi))
		defer stop()
		top, topErr, more := next()
		emitTop := func() bool {
			if topErr != nil {
				yield(Pair{}, topErr)
				return false
			}
			p := top
			top, topErr, more = next()
			return len(p.Value) == 0 || yield(p, nil)
		}
		for p, err := range s.bottom.Scan(lo, hi) {
			if err != nil {
				yield(Pair{}, err)
				return
			}
			hidden := false
			for more && (topErr != nil || top.Key <= p.Key) {
				hidden = top.Key == p.Key
				if !emitTop() {
					return
				}
			}
			if !hidden && !yield(p, nil) {
				return
			}
		}
		for more && emitTop() {
		}
	}
}
