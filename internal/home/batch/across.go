package batch

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// Sequence is several steps as one.
type Sequence []Step

func (s Sequence) prepare(r *run) error {
	for _, step := range s {
		if err := step.prepare(r); err != nil {
			return err
		}
	}
	return nil
}

func (s Sequence) apply(r *run, tx *tree.Txn) error {
	for _, step := range s {
		if err := step.apply(r, tx); err != nil {
			return err
		}
	}
	return nil
}

// Import copies a file or a tree from another view. Its bytes are stored anew, since each
// view has its own keys.
type Import struct {
	From   *home.View
	Source edit.Arg
	Dest   edit.Dest
	// How.Moving says that [Import.RemoveSource] will follow.
	How edit.Copying

	// entries are what was read, each after its directory.
	entries []tree.Entry
	foreign edit.Foreign
}

func (im *Import) prepare(r *run) error {
	s, err := im.From.Read(r.ctx)
	if err == nil {
		err = im.find(s)
	}
	if err != nil {
		return err
	}
	r.Paths = append(r.Paths, im.Dest.Paths(r.base, []edit.Arg{im.Source})...)
	im.foreign = edit.Foreign{State: s, Contents: map[tree.Path]objects.Content{}}
	return im.store(r, s)
}

func (im *Import) find(s *tree.State) error {
	top, err := im.Source.Find(s, !im.How.Recursive)
	switch {
	case err != nil:
		return err
	case top.IsDir() && !im.How.Recursive:
		return edit.IsDirectory(top.Path).WithHint("`ivy cp -r` copies a directory")
	case im.How.Moving && im.Source.Dot:
		return fault.Usage.Errorf("cannot move the root, \".\" or \"..\"")
	case im.How.Moving && top.Path != im.Source.Path && im.Source.Slash:
		return fault.Usage.Errorf("cannot move %s/ through a symlink", im.Source.Path).WithHint("name %s itself", top.Path)
	}
	if im.How.Moving {
		if err := im.From.CheckWritable(); err != nil {
			return err
		}
	}
	for e, err := range s.Walk(top) {
		if err != nil {
			return err
		}
		if e.Conflict && im.How.Moving {
			return fault.Precondition.Errorf("%s has an open conflict, and only one side would move", e.Path).WithHint("resolve it first; `ivy lc` shows how")
		}
		im.entries = append(im.entries, e)
	}
	return nil
}

func (im *Import) store(r *run, s *tree.State) error {
	files := slices.DeleteFunc(slices.Clone(im.entries), func(e tree.Entry) bool { return e.Type != tree.File })
	contents := make([]objects.Content, len(files))
	for i, e := range files {
		c, err := s.Content(r.ctx, e)
		if err != nil {
			return err
		}
		contents[i] = c
		if r.Progress != nil {
			r.Progress.AddTotal(c.Size)
		}
	}
	reader := im.From.Reader(r.ctx, r.Timeout)
	defer reader.Close()
	for _, c := range contents {
		reader.Expect(c, 0, c.Size)
	}
	for i, e := range files {
		w := r.change.Vault(r.ctx).NewWriter(r.ctx)
		readErr := reader.Vault.Stream(r.ctx, contents[i], 0, contents[i].Size, w)
		stored, err := w.Close()
		if err := cmp.Or(readErr, err); err != nil {
			return fmt.Errorf("copy %s: %w", e.Path, err)
		}
		im.foreign.Contents[e.Path] = stored
		if r.Progress != nil {
			r.Progress.Add(stored.Size)
		}
	}
	return nil
}

func (im *Import) apply(r *run, tx *tree.Txn) error {
	how := im.How
	how.From = &im.foreign
	im.foreign.Kept = false
	return edit.Copy(r.ctx, tx, []edit.Arg{im.Source}, im.Dest, how)
}

// RemoveSource completes a move, once the copy is on disk. If the source has changed since it
// was read, all of it stays.
func (im *Import) RemoveSource(ctx context.Context, opts home.WriteOptions) (home.Written, error) {
	if im.foreign.Kept {
		return home.Written{}, nil
	}
	opts.Copies = 0 // that was asked of the copy
	return im.From.Write(ctx, opts, func(tx *tree.Txn) error {
		top, err := tx.Lookup(im.entries[0].Path)
		if fault.IsAbsent(err) {
			return nil
		}
		if err != nil {
			return err
		}
		i := 0
		for e, err := range tx.Walk(top) {
			if err != nil {
				return err
			}
			if i == len(im.entries) || e.Path != im.entries[i].Path || e.Conflict || !e.IsDir() && e.Version() != im.entries[i].Version() {
				return fault.Precondition.Errorf("%s was copied, and stays too, since %s has changed meanwhile", top.Path, e.Path).
					WithHint("compare the two, and remove what you do not need")
			}
			i++
		}
		return tx.RemoveAll(top)
	})
}
