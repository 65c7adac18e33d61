package fold

import (
	"fmt"
	"slices"
	"testing"

	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

func TestADraftThatSpillsGivesTheSameBytes(t *testing.T) {
	write := func(spill *kv.Spill) (pairs []string) {
		f := NewApplier(sample(t))
		f.Spill = spill
		log := refs.Log{Member: refs.Key{0xa}}
		must.Get(f.Draft(f.Tips().Of(log)[0], 5))
		const files = 3 * maxDirty
		ino := func(i int) record.Ino { return record.Ino{0x22}.Nth(uint32(i+1), record.File) }
		at := func(i int) record.Slot { return record.Slot{Dir: record.Root, Name: fmt.Sprint(i)} }
		for i := range files {
			must.Do(f.Apply(&record.Op{Kind: record.Inode, Ino: ino(i)}))
			must.Do(f.Apply(&record.Op{Kind: record.Link, Ino: ino(i), At: at(i)}))
		}
		for i := 0; i < files; i += 2 {
			link := []record.Version{{Op: uint32(2*i + 1)}}
			must.Do(f.Apply(&record.Op{Kind: record.Unlink, Ino: ino(i), At: at(i), Supersedes: link}))
		}
		must.Do(f.Seal(objects.ID{0xa3}))
		must.Equal(t, f.Changes().Spilled(), spill != nil)
		for p, err := range kv.Prefix(f.Flatten(), "") {
			must.Do(err)
			pairs = append(pairs, p.Key, string(p.Value))
		}
		return pairs
	}
	must.Equal(t, slices.Equal(write(&kv.Spill{Dir: t.TempDir(), Limit: 16 << 10}), write(nil)), true)
}
