package edit

import (
	"context"

	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// Writing says where [Write] puts its bytes: in place of the file's, unless Append
// or Patch is set.
type Writing struct {
	Append, Patch bool
	Offset        int64
	// Mode is that of a new file, and Exclusive that of [tree.New].
	Mode      uint32
	Exclusive bool
}

// Write puts data in the file at p as a shell's redirection would, and makes its
// parents. The action is empty if nothing changed.
func Write(ctx context.Context, tx *tree.Txn, p tree.Path, data objects.Content, how Writing) (transfer.Action, tree.Entry, error) {
	dir, err := tx.MkdirAll(p.Dir())
	if err != nil {
		return "", dir, err
	}
	at, err := spotIn(tx.State, dir, p.Name())
	if err == nil {
		at, err = through(tx.State, at)
	}
	e := at.old
	switch {
	case err != nil:
		return "", e, err
	case e.IsDir():
		return "", e, IsDirectory(e.Path).WithHint("name the file to write")
	case !e.Exists():
		e, err = create(tx, at, data, how)
		return transfer.Added, e, err
	case (how.Append || how.Patch) && data.Size == 0:
		return "", e, nil
	case how.Append:
		e, err = tx.Append(e, data, tree.Attrs{})
	case how.Patch:
		e, err = tx.WriteAt(e, data, how.Offset, tree.Attrs{})
	default:
		if same, err := transfer.Holds(ctx, tx.State, e, data); same || err != nil {
			return "", e, err
		}
		e, err = tx.Write(e, data, tree.Attrs{})
	}
	return transfer.Changed, e, err
}

func create(tx *tree.Txn, at spot, data objects.Content, how Writing) (tree.Entry, error) {
	n := at.new(tree.Attrs{Mode: &how.Mode})
	n.Exclusive = how.Exclusive
	switch {
	case how.Append:
		return tx.CreateAppending(n, data)
	case how.Offset == 0:
		return tx.Create(n, data)
	}
	e, err := tx.Create(n, objects.Content{})
	if err != nil {
		return e, err
	}
	return tx.WriteAt(e, data, how.Offset, tree.Attrs{})
}
