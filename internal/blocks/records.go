package blocks

import (
	"slices"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// CountBeyond counts the records up to tips that base does not reach, by their numbers.
func CountBeyond(base, tips refs.Vector) (count int) {
	for _, tip := range tips {
		left := tip.Seq
		for _, b := range base.Of(tip.Log) {
			gap := tip.Seq - min(b.Seq, tip.Seq)
			if b != tip && (b.Seq == tip.Seq || slices.Contains(tips, b)) { // another branch of a fork
				gap = max(gap, 1)
			}
			left = min(left, gap)
		}
		count += int(min(left, 1<<31))
	}
	return count
}

// StructureOf returns the blocks of one record, and the content that they link to.
// It needs no key.
func StructureOf(tip refs.Tip, get refs.Getter) (ids, content []objects.ID, err error) {
	ids = []objects.ID{tip.Record}
	seen := map[objects.ID]bool{}
	for i := 0; i < len(ids); i++ {
		b, err := get(ids[i])
		if err != nil {
			return nil, nil, err
		}
		for j, l := range b.Links() {
			if l.Content {
				content = append(content, l.ID)
			} else if isPrev := i == 0 && j == 0 && tip.Seq > 1; !isPrev && !seen[l.ID] {
				ids = append(ids, l.ID)
				seen[l.ID] = true
			}
		}
	}
	return ids, content, nil
}
