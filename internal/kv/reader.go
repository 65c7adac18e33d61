// Package kv is the ordered index of a home: badger behind a write buffer.
// Everything in it can be derived again from the segment files, so writes reach
// badger a little later, in generations that appear whole or not at all.
package kv

import (
	"iter"

	"github.com/tidwall/btree"
)

// Pair is a key and its value. Callers must not change a value.
type Pair struct {
	Key   string
	Value []byte
}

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

// Changes is a [Reader] in memory, in which an empty value stands for a removal.
// It is not safe for concurrent use once anyone writes.
type Changes struct {
	m btree.Map[string, []byte]
}

// Set gives key a value, or records its removal if value is empty.
func (c *Changes) Set(key string, value []byte) {
	if value == nil {
		value = []byte{}
	}
	c.m.Set(key, value)
}

// Len counts the changed keys.
func (c *Changes) Len() int { return c.m.Len() }

// Clone returns an independent copy in constant time. It counts as a write.
func (c *Changes) Clone() *Changes { return &Changes{m: *c.m.Copy()} }

// Get implements [Reader].
func (c *Changes) Get(key string) ([]byte, error) {
	v, _ := c.m.Get(key)
	return v, nil
}

// Scan implements [Reader].
func (c *Changes) Scan(lo, hi string) iter.Seq2[Pair, error] {
	return func(yield func(Pair, error) bool) {
		c.m.Ascend(lo, func(k string, v []byte) bool { return k < hi && yield(Pair{k, v}, nil) })
	}
}

// All yields every change in key order.
func (c *Changes) All() iter.Seq2[string, []byte] { return c.m.Scan }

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
