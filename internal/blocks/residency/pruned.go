package residency

import (
	"slices"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
)

// refPruned, the top block of a content and a record say that the home pruned the
// version which that record wrote.
const refPruned = "pruned/"

// refBatch bounds the refs that are set at once, and the IDs in one ref.
const refBatch = 4096

// ErrPruned is for a read, or a reuse, of content that was pruned.
var ErrPruned error = fault.Missing.Errorf("that version was pruned by `ivy gc`: %w", syscall.ENODATA).
	WithHint("`ivy log PATH` marks the pruned versions; a member who keeps more may still have it")

// Version is the content that a record wrote, by its top block.
type Version struct{ Record, Top objects.ID }

func (v Version) ref() string { return refPruned + string(v.Top[:]) + string(v.Record[:]) }

func (k *Keeper) hasRef(prefix string) bool {
	stored, _ := k.store.Refs(prefix) // a ref that cannot be read is for a check to report
	return len(stored) > 0
}

// NotePruned records that the home does without these versions from now on.
func (k *Keeper) NotePruned(versions []Version) error {
	var marks []objects.Ref
	for _, v := range versions {
		if !k.Pruned(v) {
			marks = append(marks, objects.Ref{Name: v.ref(), Value: []byte{1}})
		}
	}
	return setRefs(k.store, marks)
}

// Pruned reports whether the home has pruned a version.
func (k *Keeper) Pruned(v Version) bool { return k.hasRef(v.ref()) }

// WasPruned reports whether the home has pruned any version with this top block. The
// block itself may have come back since, without what lies under it.
func (k *Keeper) WasPruned(top objects.ID) bool {
	return !top.IsZero() && k.hasRef(refPruned+string(top[:]))
}

// Gone reports whether a top block is withheld, or was pruned and has not been here since.
func (k *Keeper) Gone(top objects.ID) bool {
	return k.Withheld(top) || k.Lacks(top) && k.WasPruned(top) && !k.GivenUp(top)
}

func setRefs(store *objects.Store, refs []objects.Ref) error {
	for batch := range slices.Chunk(refs, refBatch) {
		if err := store.SetRefs(batch...); err != nil {
			return err
		}
	}
	return nil
}
