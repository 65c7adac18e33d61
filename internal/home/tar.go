package home

import (
	"bufio"
	"context"
	"errors"
	"io"
	"os"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/localfs/archive"
	"example.org/ivy/internal/localfs/ignore"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/tree"
)

// GetTar writes a tar of the one source to the file Dest, with names relative to that
// source. It tells added of each entry.
func (v *View) GetTar(ctx context.Context, s *tree.State, r GetRequest, added func(tree.Entry) error) error {
	return r.tar(ctx, s, &reading{view: v, state: s}, v.Transfer(ctx, r.Timeout, nil), added)
}

func (r GetRequest) tar(ctx context.Context, s edit.Resolver, walk *reading, files *transfer.Session, added func(tree.Entry) error) error {
	if r.Delete || r.MaxDelete != nil {
		return fault.Usage.Errorf("--delete and --max-delete cannot go with get --tar")
	}
	root, err := r.Sources[0].Find(s, false)
	if err != nil {
		return err
	}
	walk.ReadOptions, walk.exclude = r.ReadOptions, ignore.Patterns(r.Exclude)
	walk.root, walk.name = root, root.Name()
	if r.DryRun {
		return walk.each(ctx, "listing", func(e named) error { return added(e.Entry) })
	}
	fill := func(w io.Writer) error { return walk.writeTar(ctx, w, added) }
	if r.Dest == "-" {
		return fill(r.Stdout)
	}
	if err := r.Local.CheckWrite(r.Dest); err != nil {
		return err
	}
	if !r.isStream() {
		return files.WriteFile(r.Local.Abs(r.Dest), 0o666&^uint32(r.Local.Umask().Perm()), fill)
	}
	f, err := r.Local.OpenFile(r.Dest, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return transfer.PathFault(r.Dest, err)
	}
	err = errors.Join(fill(f), f.Close())
	if errors.Is(err, syscall.EPIPE) {
		return nil
	}
	return err
}

func (r *reading) safeMode(e tree.Entry) uint32 {
	if r.issuer != nil {
		return transfer.IssuerMode(e)
	}
	return fold.SafeMode(e, r.view.Home.Key())
}

func (r *reading) writeTar(ctx context.Context, w io.Writer, added func(tree.Entry) error) error {
	buffered := bufio.NewWriterSize(w, 64<<10)
	out := archive.NewWriter(buffered)
	firstNames := map[tree.Ino]string{}
	err := r.each(ctx, "archiving", func(e named) error {
		entry := archive.Entry{
			Name: e.name, Type: e.Type, Mode: r.safeMode(e.Entry),
			Mtime: e.Mtime, Size: e.Size, Target: e.Target, SameAs: firstNames[e.Ino],
		}
		body, err := out.Add(entry)
		if err == nil && e.Type == tree.File && entry.SameAs == "" {
			if e.Nlink > 1 {
				firstNames[e.Ino] = e.name
			}
			err = r.copy(ctx, e.Entry, body)
		}
		if err != nil {
			return err
		}
		return added(e.Entry)
	})
	if err == nil {
		err = out.Close()
	}
	// After a failure too: GNU tar notices an end inside a file, and none between two.
	if flushErr := buffered.Flush(); err == nil {
		err = flushErr
	}
	return err
}
