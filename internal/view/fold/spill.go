package fold

import (
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/record"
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

// fillSpilled encodes again the nodes that went to a file before their draft had an ID.
func (f *Applier) fillSpilled() error {
	var e encoder
	for p, err := range kv.Prefix(f.changes.Clone(), keyNode) {
		if err != nil {
			return err
		}
		var ino record.Ino
		copy(ino[:], p.Key[len(keyNode):])
		n := decodeNode(ino, p.Value, f.draft)
		if n == nil {
			return damaged(p.Key)
		}
		f.changes.Set(p.Key, e.node(n))
		f.changes.Relieve(f.Spill)
	}
	f.spilledBlanks = false
	return nil
}
