package fold

import (
	"bytes"

	"example.org/ivy/internal/kv"
	"example.org/ivy/objects"
)

// relieve keeps the memory of the changes in bounds. No scan of them may be under way.
func (f *Applier) relieve() {
	if len(f.dirty) > maxDirty {
		f.encodeDirty()
	}
	if f.changes.Relieve(f.Spill) && len(f.blanks) > 0 {
		f.blanks = nil
		f.spilledBlanks = true
	}
}

// filledWith returns what gives the ID of draft to the nodes that went to a file before it
// had one. It leaves a damaged node for its reader to report.
func filledWith(draft *Origin) func(kv.Pair) []byte {
	// The node of a new file, which most are, starts with the draft.
	e := encoder{}
	unnamed := *draft
	unnamed.Record = objects.ID{}
	e.stamp(Stamp{Origin: &unnamed})
	start, blank := e.b[:e.blank+len(draft.Record)], e.blank
	return func(p kv.Pair) []byte {
		ino, ok := inoOf(p.Key)
		if !ok || p.Key[:1] != keyNode {
			return p.Value
		}
		if bytes.HasPrefix(p.Value, start) {
			filled := bytes.Clone(p.Value)
			copy(filled[blank:], draft.Record[:])
			return filled
		}
		if n := decodeNode(ino, p.Value, draft); n != nil {
			return new(encoder).node(n)
		}
		return p.Value
	}
}
