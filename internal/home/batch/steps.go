package batch

import (
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/tree"
)

// Mkdir makes directories. Without Parents it fails if one exists.
type Mkdir struct {
	Args    []edit.Arg
	Mode    uint32
	Parents bool
}

func (m Mkdir) prepare(r *run) error {
	r.Paths = append(r.Paths, pathsOf(m.Args)...)
	if !m.Parents {
		r.Claims = append(r.Claims, pathsOf(m.Args)...)
	}
	return nil
}

func (m Mkdir) apply(_ *run, tx *tree.Txn) error {
	return each(m.Args, func(arg edit.Arg) error { return edit.Mkdir(tx, arg.Path, m.Mode, m.Parents) })
}

// Move renames files or trees.
type Move struct {
	Sources []edit.Arg
	Dest    edit.Dest
	// Keep passes over the sources whose new name is taken.
	Keep bool
}

func (m Move) prepare(r *run) error {
	r.Paths = append(r.Paths, m.Dest.Paths(r.base, m.Sources)...)
	return nil
}

func (m Move) apply(_ *run, tx *tree.Txn) error { return edit.Move(tx, m.Sources, m.Dest, m.Keep) }

// Copy copies files or trees within the view.
type Copy struct {
	Sources []edit.Arg
	Dest    edit.Dest
	How     edit.Copying
}

func (c Copy) prepare(r *run) error {
	r.Paths = append(r.Paths, c.Dest.Paths(r.base, c.Sources)...)
	return nil
}

func (c Copy) apply(r *run, tx *tree.Txn) error {
	return edit.Copy(r.ctx, tx, c.Sources, c.Dest, c.How)
}

// Link makes hard links or symlinks.
type Link struct{ edit.Linking }

func (l Link) prepare(r *run) error {
	paths := l.Paths(r.base)
	r.Paths = append(r.Paths, paths...)
	if !l.Force {
		r.Claims = append(r.Claims, paths...)
	}
	return nil
}

func (l Link) apply(_ *run, tx *tree.Txn) error { return edit.Link(tx, l.Linking) }

// Remove removes files or trees.
type Remove struct {
	Args []edit.Arg
	How  edit.Removal
}

// A removal leaves no content to keep copies of.
func (Remove) prepare(*run) error { return nil }

func (rm Remove) apply(r *run, tx *tree.Txn) error {
	return each(rm.Args, func(arg edit.Arg) error {
		conflicts, err := edit.Remove(tx, arg, rm.How)
		r.conflicts = append(r.conflicts, conflicts...)
		return err
	})
}

// Chmod changes modes.
type Chmod struct {
	Args []edit.Arg
	// Mode derives a new mode from the old one.
	Mode      func(old uint32, dir bool) uint32
	Recursive bool
}

func (c Chmod) prepare(r *run) error {
	r.Paths = append(r.Paths, pathsOf(c.Args)...)
	return nil
}

func (c Chmod) apply(_ *run, tx *tree.Txn) error {
	return each(c.Args, func(arg edit.Arg) error { return edit.Chmod(tx, arg, c.Mode, c.Recursive) })
}

// Touch sets the times of files, and makes empty ones.
type Touch struct {
	Args []edit.Arg
	How  edit.Touching
	// Reference, if set, is the file whose time is used.
	Reference *edit.Arg
}

func (t Touch) prepare(r *run) error {
	r.Paths = append(r.Paths, pathsOf(t.Args)...)
	return nil
}

func (t Touch) apply(_ *run, tx *tree.Txn) error {
	if t.Reference != nil {
		e, err := t.Reference.Find(tx.State, !t.How.NoFollow)
		if err != nil {
			return err
		}
		t.How.Time = e.Mtime
	}
	return each(t.Args, func(arg edit.Arg) error { return edit.Touch(tx, arg, t.How) })
}

func each(args []edit.Arg, f func(edit.Arg) error) error {
	for _, arg := range args {
		if err := f(arg); err != nil {
			return err
		}
	}
	return nil
}

func pathsOf(args []edit.Arg) []tree.Path {
	paths := make([]tree.Path, len(args))
	for i, arg := range args {
		paths[i] = arg.Path
	}
	return paths
}
