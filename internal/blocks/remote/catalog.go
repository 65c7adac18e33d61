package remote

import (
	"cmp"
	"iter"
	"slices"

	"example.org/ivy/internal/blocks/remote/backend"
	"example.org/ivy/internal/blocks/remote/layout"
	"example.org/ivy/objects"
)

// head is a machine's head, and its file.
type head struct {
	layout.Head
	file layout.HeadFile
}

// catalog is what the heads and indexes of a remote said at one moment. It never changes.
type catalog struct {
	// heads has the newest sound head of each machine, the home's own too.
	heads map[layout.Writer]*head
	// runs are those of the machines that share a view with the home.
	runs []run
	// damaged are the heads of other machines that cannot be read, and that no later one replaces.
	damaged []backend.Name
}

// run is an index as a head names it.
type run struct {
	layout.Run
	writer layout.Writer
	// index is nil if its file is missing or damaged.
	index *index
}

func (r run) name() backend.Name { return r.writer.Index(r.Index) }

// index says where the blocks of some packs lie.
type index struct {
	packs   []pack
	entries []entry // sorted by ID
	bytes   int64
}

type pack struct {
	token layout.Token
	name  backend.Name
	size  int64
}

type entry struct {
	layout.Entry
	pack, offset uint32
}

func newIndex(w layout.Writer, packs []layout.Pack) *index {
	count := 0
	for _, p := range packs {
		count += len(p.Blocks)
	}
	x := &index{entries: make([]entry, 0, count)}
	for i, p := range packs {
		var offset uint32
		for _, e := range p.Blocks {
			x.entries = append(x.entries, entry{Entry: e, pack: uint32(i), offset: offset})
			offset += e.Size
		}
		x.packs = append(x.packs, pack{token: p.Name, name: w.Pack(p.Name), size: int64(offset)})
		x.bytes += int64(offset)
	}
	slices.SortFunc(x.entries, func(a, b entry) int { return a.ID.Compare(b.ID) })
	return x
}

// place is where one copy of a block lies.
type place struct {
	*entry
	run *run
}

func (p place) file() *pack { return &p.run.index.packs[p.pack] }

func (p place) end() int64 { return int64(p.offset) + int64(p.Size) }

// byPack returns the places of each of the run's packs, in the order of their bytes.
func (r *run) byPack() [][]place {
	places := make([][]place, len(r.index.packs))
	for i := range r.index.entries {
		e := &r.index.entries[i]
		places[e.pack] = append(places[e.pack], place{e, r})
	}
	for _, inPack := range places {
		slices.SortFunc(inPack, func(a, b place) int { return cmp.Compare(a.offset, b.offset) })
	}
	return places
}

// readable yields the runs whose index could be read.
func (c *catalog) readable() iter.Seq[*run] {
	return func(yield func(*run) bool) {
		for i := range c.runs {
			if c.runs[i].index != nil && !yield(&c.runs[i]) {
				return
			}
		}
	}
}

// places yields each copy of a block.
func (c *catalog) places(id objects.ID) iter.Seq[place] {
	return func(yield func(place) bool) {
		for r := range c.readable() {
			entries := r.index.entries
			at, _ := slices.BinarySearchFunc(entries, id, func(e entry, id objects.ID) int { return e.ID.Compare(id) })
			for ; at < len(entries) && entries[at].ID == id; at++ {
				if !yield(place{&entries[at], r}) {
					return
				}
			}
		}
	}
}

// find returns the first copy of a block that is good enough.
func (c *catalog) find(id objects.ID, good func(place) bool) (place, bool) {
	for p := range c.places(id) {
		if good(p) {
			return p, true
		}
	}
	return place{}, false
}

// has reports whether any copy of a block is good enough.
func (c *catalog) has(id objects.ID, good func(place) bool) bool {
	_, found := c.find(id, good)
	return found
}

func anywhere(place) bool { return true }

func staying(p place) bool { return !p.run.Retiring }

// runsOf returns the runs of one machine.
func (c *catalog) runsOf(w layout.Writer) []run {
	return slices.DeleteFunc(slices.Clone(c.runs), func(r run) bool { return r.writer != w })
}

// sizes returns the length of each pack and index of some runs.
func sizes(runs []run) map[backend.Name]int64 {
	files := map[backend.Name]int64{}
	for _, r := range runs {
		if r.index == nil {
			continue
		}
		files[r.name()] = r.Size
		for _, p := range r.index.packs {
			files[p.name] = p.size
		}
	}
	return files
}

func bytesOf(runs []run) (total int64) {
	for _, size := range sizes(runs) {
		total += size
	}
	return total
}

// states yields what each machine says of a view, or with the zero ID of every view.
func (c *catalog) states(lineage objects.ID) iter.Seq2[*head, layout.View] {
	return func(yield func(*head, layout.View) bool) {
		for _, h := range c.heads {
			for _, v := range h.Views {
				if (lineage.IsZero() || v.Lineage == lineage) && !yield(h, v) {
					return
				}
			}
		}
	}
}

// loses reports whether next lacks a block that could be relied on in c.
func (c *catalog) loses(next *catalog) bool {
	stays := map[backend.Name]bool{}
	for r := range next.readable() {
		stays[r.name()] = !r.Retiring
	}
	for r := range c.readable() {
		if r.Retiring || stays[r.name()] {
			continue
		}
		if slices.ContainsFunc(r.index.entries, func(e entry) bool { return !next.has(e.ID, staying) }) {
			return true
		}
	}
	return false
}
