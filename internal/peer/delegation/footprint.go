package delegation

import (
	"slices"

	"example.org/ivy/internal/view/record"
	"example.org/ivy/tree"
)

// maxFootprint bounds what is noted of one change. A larger one counts as touching everything.
const maxFootprint = 4096

// Footprint is what the operations of one change touch. The zero value is empty.
type Footprint struct {
	// dirs are those in which a name comes or goes, and inodes what the operations are about.
	dirs, inodes []tree.Ino
	// bytes is about how much content it brings.
	bytes int64
	// shared is set if it changes something that is no file, such as a tag.
	shared     bool
	everything bool
}

// Add notes an operation.
func (f *Footprint) Add(op *record.Op) {
	if f.everything {
		return
	}
	f.shared = f.shared || op.Ino == tree.Ino{}
	f.inodes = withIno(f.inodes, op.Ino)
	f.dirs = withIno(f.dirs, op.At.Dir)
	f.dirs = withIno(f.dirs, op.From.Dir)
	f.everything = len(f.dirs)+len(f.inodes) > maxFootprint
	if op.Content != nil && len(op.Spans) == 0 {
		f.bytes += op.Content.Size
	}
	for _, span := range op.Spans {
		f.bytes += span.Length
	}
}

// withIno leaves out the repeats that are quick to see, which are most.
func withIno(list []tree.Ino, ino tree.Ino) []tree.Ino {
	if ino == (tree.Ino{}) || len(list) > 0 && list[len(list)-1] == ino {
		return list
	}
	return append(list, ino)
}

func (f *Footprint) all() []tree.Ino { return slices.Concat(f.dirs, f.inodes) }

// main returns what stands for the place of the change.
func (f *Footprint) main() []tree.Ino {
	if len(f.dirs) > 0 {
		return f.dirs
	}
	return f.inodes
}
