package kv

import (
	"iter"
	"slices"

	"github.com/tidwall/btree"
)

// Changes is a [Reader] in which an empty value stands for a removal. It is all in
// memory unless [Changes.Relieve] is called. It is not safe for concurrent use once
// anyone writes.
type Changes struct {
	m       btree.Map[string, []byte]
	bytes   int64   // of the keys and values in m
	layers  []layer // under m, the newest first
	retryAt int64   // the memory to reach before spilling is tried again
}

// Set gives key a value, or records its removal if value is empty.
func (c *Changes) Set(key string, value []byte) {
	if value == nil {
		value = []byte{}
	}
	c.bytes += Pair{key, value}.Size()
	if old, replaced := c.m.Set(key, value); replaced {
		c.bytes -= Pair{key, old}.Size()
	}
}

// Len counts the changed keys. Once they have spilled, a key may count more than once.
func (c *Changes) Len() int {
	n := c.m.Len()
	for _, l := range c.layers {
		n += l.keys
	}
	return n
}

// Size adds up the sizes of the pairs that [Changes.Len] counts.
func (c *Changes) Size() int64 {
	n := c.bytes
	for _, l := range c.layers {
		n += l.bytes
	}
	return n
}

// Clone returns an independent copy in constant time. It counts as a write.
func (c *Changes) Clone() *Changes {
	return &Changes{m: *c.m.Copy(), bytes: c.bytes, layers: c.layers}
}

// Get implements [Reader].
func (c *Changes) Get(key string) ([]byte, error) {
	if v, ok := c.m.Get(key); ok || !c.Spilled() {
		return v, nil
	}
	hash := hashOf(key)
	for _, l := range c.layers {
		if l.run != nil && !l.run.filter.mayHave(hash) {
			continue
		}
		if v, err := l.Get(key); v != nil || err != nil {
			return v, err
		}
	}
	return nil, nil
}

// Scan implements [Reader].
func (c *Changes) Scan(lo, hi string) iter.Seq2[Pair, error] {
	return func(yield func(Pair, error) bool) {
		inMemory := func(yield func(Pair, error) bool) {
			c.m.Ascend(lo, func(k string, v []byte) bool { return k < hi && yield(Pair{k, v}, nil) })
		}
		if !c.Spilled() {
			inMemory(yield)
			return
		}
		scans := []iter.Seq2[Pair, error]{inMemory}
		for _, l := range c.layers {
			scans = append(scans, l.Scan(lo, hi))
		}
		merge(scans, yield)
	}
}

// All yields every change in key order. It is for changes that have not spilled, since
// it cannot report a failed read.
func (c *Changes) All() iter.Seq2[string, []byte] {
	if c.Spilled() {
		panic("kv: spilled changes must be read with Scan")
	}
	return c.m.Scan
}

// cursor is the next pair of one scan in a merge.
type cursor struct {
	Pair
	rank int // the lowest wins a key
	next func() (Pair, error, bool)
}

// merge yields the keys of all scans in order, each with its value in the first that has it.
func merge(scans []iter.Seq2[Pair, error], yield func(Pair, error) bool) {
	var queue []*cursor // by key and rank
	// One scan mostly wins many times in a row, so its place is sought from the front.
	advanceFirst := func() error {
		c := queue[0]
		p, err, more := c.next()
		if !more || err != nil {
			queue = queue[1:]
			return err
		}
		c.Pair = p
		i := 0
		for ; i+1 < len(queue); i++ {
			other := queue[i+1]
			if c.Key < other.Key || c.Key == other.Key && c.rank < other.rank {
				break
			}
			queue[i] = other
		}
		queue[i] = c
		return nil
	}
	var err error
	for rank := 0; rank < len(scans) && err == nil; rank++ {
		next, stop := iter.Pull2(scans[rank])
		defer stop()
		queue = slices.Insert(queue, 0, &cursor{rank: rank, next: next})
		err = advanceFirst()
	}
	for len(queue) > 0 && err == nil {
		p := queue[0].Pair
		if !yield(p, nil) {
			return
		}
		for len(queue) > 0 && queue[0].Key == p.Key && err == nil {
			err = advanceFirst()
		}
	}
	if err != nil {
		yield(Pair{}, err)
	}
}
