package fold

import (
	"fmt"
	"iter"
	"testing"

	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// counting counts the pairs that scans pass.
type counting struct {
	kv.Reader
	pairs int
}

func (c *counting) Scan(lo, hi string) iter.Seq2[kv.Pair, error] {
	return func(yield func(kv.Pair, error) bool) {
		c.Reader.Scan(lo, hi)(func(p kv.Pair, err error) bool {
			c.pairs++
			return yield(p, err)
		})
	}
}

func TestEmptyingARemovedDirectoryIsLinear(t *testing.T) {
	const files = 500
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	series, log := record.Ino{0x22}, refs.Log{Member: refs.Key{0xd}}
	dir := series.Nth(0, record.Dir)
	at := func(i int) record.Slot { return record.Slot{Dir: dir, Name: fmt.Sprintf("%04d", i)} }

	f := NewApplier(sample(t))
	_, err := f.Draft(refs.Tip{Log: log}, 0)
	check(err)
	for i := range files {
		file := series.Nth(uint32(i), record.File)
		check(f.Apply(&record.Op{Kind: record.Inode, Ino: file}))
		check(f.Apply(&record.Op{Kind: record.Link, Ino: file, At: at(i)}))
	}
	check(f.Apply(&record.Op{Kind: record.Unlink, Ino: dir, At: record.Slot{Dir: record.Root, Name: "d"}}))
	first := refs.Tip{Log: log, Seq: 1, Record: objects.ID{0xd1}}
	check(f.Seal(first.Record))
	full := f.Flatten()

	for _, step := range []int{1, files - 1, 7} { // forwards, backwards and scattered
		below := &counting{Reader: full}
		g := NewApplier(f.Moved(f.View, below))
		_, err = g.Draft(first, 0)
		check(err)
		for n := range files {
			if node, _ := g.Node(dir); len(node.Shown) == 0 {
				t.Fatalf("the directory went with %d entries left", files-n)
			}
			i := n * step % files
			link := record.Version{Record: first.Record, Op: uint32(2*i + 1)}
			check(g.Apply(&record.Op{Kind: record.Unlink, Ino: series.Nth(uint32(i), record.File), At: at(i), Supersedes: []record.Version{link}}))
		}
		if node, _ := g.Node(dir); len(node.Shown) > 0 || below.pairs > 4*files {
			t.Errorf("step %d: the directory shows at %v, after %d entries were read", step, node.Shown, below.pairs)
		}
	}
}
