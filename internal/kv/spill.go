package kv

import (
	"errors"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const (
	spillPrefix = "spill-"
	spillLimit  = 8 << 20
	// pairOverhead is about what a pair takes in memory beyond its bytes.
	pairOverhead = 80
	// fanIn is how many runs of one tier are merged into one of the next.
	fanIn = 8
)

// Spill says where [Changes] go that outgrow memory. The files have no names, so a crash
// leaves nothing of them, and nothing is synced.
type Spill struct {
	Dir string
	// Limit is the memory that changes may take before they go to a file.
	Limit int64
	// Room, if set, reports whether the disk has this many bytes to spare.
	Room func(need int64) bool
}

// Spill returns the place beside the index, or nil for a DB in memory. A test may change
// it before its first use.
func (db *DB) Spill() *Spill { return db.spill }

// newSpill removes the empty files of a process that died between making one and taking
// its name away.
func newSpill(dir string, room func(int64) bool) *Spill {
	entries, _ := os.ReadDir(dir) // the next Open tries again
	for _, e := range entries {
		if strings.HasPrefix(e.Name(), spillPrefix) {
			_ = os.Remove(filepath.Join(dir, e.Name()))
		}
	}
	return &Spill{Dir: dir, Limit: spillLimit, Room: room}
}

// write puts layers into one run.
func (s *Spill) write(layers []layer) (layer, error) {
	c := &Changes{layers: layers}
	if s.Room != nil && !s.Room(WorkingSpace+2*c.Size()) {
		return layer{}, ErrNoRoom
	}
	file, err := os.CreateTemp(s.Dir, spillPrefix)
	if err != nil {
		return layer{}, err
	}
	var l layer
	err = os.Remove(file.Name())
	if err == nil {
		pairs := Prefix(c, "")
		if len(layers) == 1 { // which needs no merging
			pairs = Prefix(layers[0], "")
		}
		l, err = writeRun(file, pairs, c.Len())
	}
	if err != nil {
		return layer{}, errors.Join(err, file.Close())
	}
	return l, nil
}

// layer is earlier changes, which stay as they are.
type layer struct {
	Reader
	run   *run // nil if they are not one file
	tier  int  // how often they have been merged
	keys  int
	bytes int64
}

// Relieve moves the changes to a file if they have outgrown the limit of s, and reports
// whether it did. With a nil s, or a disk that is full or fails, they stay in memory: a
// check or a removal has to work just then. It counts as a write.
func (c *Changes) Relieve(s *Spill) bool {
	if s == nil {
		return false
	}
	held := c.held()
	if held <= max(s.Limit, c.retryAt) {
		return false
	}
	layers := slices.Concat([]layer{c.frozen()}, c.layers) // clones share the old list
	for i := range layers {
		if layers[i].run != nil {
			continue
		}
		var err error
		layers[i], err = s.write(layers[i : i+1])
		if err != nil {
			c.retryAt = 2 * held
			return false
		}
	}
	*c = Changes{layers: s.compact(layers)}
	return true
}

// held estimates the memory that c takes.
func (c *Changes) held() int64 {
	n := c.bytes + pairOverhead*int64(c.m.Len())
	for i := range c.layers {
		if l := &c.layers[i]; l.run == nil {
			n += l.bytes + pairOverhead*int64(l.keys)
		}
	}
	return n
}

// frozen returns the newest changes, those above the layers, as a layer.
func (c *Changes) frozen() layer {
	return layer{Reader: &Changes{m: *c.m.Copy()}, keys: c.m.Len(), bytes: c.bytes}
}

// compact merges each fanIn runs of one tier, with any smaller ones between them, so that
// a lookup has few to ask and a pair is copied only a few times.
func (s *Spill) compact(layers []layer) []layer {
	for tier := 0; len(layers) >= fanIn && slices.ContainsFunc(layers, func(l layer) bool { return l.tier >= tier }); tier++ {
		from, count := 0, 0
		for i := 0; i < len(layers); i++ {
			if layers[i].tier > tier {
				from, count = i+1, 0
			} else if layers[i].tier == tier {
				count++
			}
			if count < fanIn {
				continue
			}
			merged, err := s.write(layers[from : i+1])
			if err != nil {
				return layers // more runs are only slower
			}
			merged.tier = tier + 1
			layers = slices.Replace(layers, from, i+1, merged)
			i = from
			from, count = i+1, 0
		}
	}
	return layers
}

// Spilled reports whether some of the changes are in files.
func (c *Changes) Spilled() bool { return len(c.layers) > 0 }

// AmendSpilled has the pairs that are in files read as amend returns them, which spares
// writing them again. It counts as a write.
func (c *Changes) AmendSpilled(amend func(Pair) []byte) {
	c.layers = slices.Clone(c.layers) // clones share the old list
	for i := range c.layers {
		c.layers[i].Reader = amended{c.layers[i].Reader, amend}
	}
}

// amended changes the values of a reader, and leaves its removals alone.
type amended struct {
	Reader
	amend func(Pair) []byte
}

func (a amended) Get(key string) ([]byte, error) {
	v, err := a.Reader.Get(key)
	if len(v) > 0 {
		v = a.amend(Pair{key, v})
	}
	return v, err
}

func (a amended) Scan(lo, hi string) iter.Seq2[Pair, error] {
	return func(yield func(Pair, error) bool) {
		for p, err := range a.Reader.Scan(lo, hi) {
			if len(p.Value) > 0 {
				p.Value = a.amend(p)
			}
			if !yield(p, err) {
				return
			}
		}
	}
}

// Close gives back the files of c at once, where otherwise the garbage collector would.
// Neither c nor its clones may be used afterwards.
func (c *Changes) Close() {
	for _, l := range c.layers {
		if l.run != nil {
			_ = l.run.file.Close() // nothing in it is needed
		}
	}
}

// Overlay returns old with changes on top, and uses both up. It reads no file.
func Overlay(old, changes *Changes) *Changes {
	switch {
	case old.Len() == 0:
		return changes
	case changes.Spilled():
		changes.layers = slices.Concat(changes.layers, []layer{old.frozen()}, old.layers)
		return changes
	case old.Spilled() || changes.Len() < old.Len():
		for key, value := range changes.All() {
			old.Set(key, value)
		}
		return old
	}
	for key, value := range old.All() {
		if _, newer := changes.m.Get(key); !newer {
			changes.Set(key, value)
		}
	}
	return changes
}
