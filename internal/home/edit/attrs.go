package edit

import (
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// Chmod gives what a names the mode that change derives from its own. Below it, it
// passes over symlinks.
func Chmod(tx *tree.Txn, a Arg, change func(old uint32, dir bool) uint32, recursive bool) error {
	e, err := a.Find(tx.State, true)
	if err != nil {
		return err
	}
	return chmod(tx, e, change, recursive)
}

func chmod(tx *tree.Txn, e tree.Entry, change func(uint32, bool) uint32, recursive bool) error {
	_, err := tx.SetAttrs(e, tree.Attrs{Mode: new(change(e.Mode, e.IsDir()))})
	if err != nil || !recursive || !e.IsDir() {
		return err
	}
	entries, err := children(tx.State, e)
	for i := 0; i < len(entries) && err == nil; i++ {
		err = chmod(tx, entries[i], change, true)
	}
	return err
}

// Touching says what [Touch] does.
type Touching struct {
	Time time.Time
	// Mode is that of a new file.
	Mode               uint32
	NoCreate, NoFollow bool
}

// Touch sets the time of what a names, or makes an empty file there.
func Touch(tx *tree.Txn, a Arg, how Touching) error {
	e, err := a.Find(tx.State, !how.NoFollow)
	switch {
	case err == nil:
		_, err = tx.SetAttrs(e, tree.Attrs{Mtime: how.Time})
		return err
	case fault.IsAbsent(err) && how.NoCreate:
		return nil
	case !fault.IsAbsent(err) || a.Slash || how.NoFollow:
		return err
	}
	at, err := spotAt(tx.State, a.Path)
	if err == nil {
		at, err = through(tx.State, at)
	}
	if err == nil {
		_, err = tx.Create(at.new(tree.Attrs{Mode: &how.Mode, Mtime: how.Time}), objects.Content{})
	}
	return err
}
