package home

import (
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"iter"
	"math"

	"example.org/ivy/internal/localfs/ignore"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// reading goes once through a tree and the bytes of its files.
type reading struct {
	ReadOptions
	view    *View
	state   *tree.State
	issuer  transfer.Issuer // in place of view and state
	root    tree.Entry
	name    string // of a root that is no directory
	exclude *ignore.Rules

	reader      *Reader
	instead     map[tree.Path]tree.Entry
	done, total int64
	show        Progress
}

// named is an entry, and its path from the root of a reading.
type named struct {
	tree.Entry
	name string
}

func (r *reading) entries() iter.Seq2[named, error] {
	return func(yield func(named, error) bool) {
		walk := r.state.Walk
		if r.issuer != nil {
			walk = r.issuer.Walk
		}
		for e, err := range walk(r.root) {
			name := r.name
			if err == nil && r.root.IsDir() {
				name = r.root.Path.Rel(e.Path)
				if e.Path == r.root.Path || r.exclude.MatchPath(name, e.IsDir()) {
					continue
				}
			}
			if stale, ok := r.instead[e.Path]; ok {
				e = stale
			}
			if !yield(named{e, name}, err) {
				return
			}
		}
	}
}

// each calls visit for all that is under the root. It may call [reading.copy].
func (r *reading) each(ctx context.Context, stage string, visit func(named) error) error {
	if r.issuer != nil {
		return r.eachRemote(ctx, stage, visit)
	}
	instead, lost, err := r.view.substitutes(ctx, r.state, []tree.Entry{r.root}, 0, math.MaxInt64, r.ReadOptions)
	if err := errors.Join(lost, err); err != nil {
		return err
	}
	r.instead = instead
	r.reader = r.view.Reader(ctx, r.Timeout)
	defer r.reader.Close()
	for e, err := range r.entries() { // so that a lazy member fetches in batches
		var c objects.Content
		if err == nil && e.Type == tree.File {
			c, err = r.state.Content(ctx, e.Entry)
		}
		if err != nil {
			return r.view.explainUnreadable(e.Entry, err, r.ReadOptions)
		}
		r.reader.Expect(c, 0, c.Size)
		r.total += c.Size
	}
	return r.visitAll(ctx, stage, visit)
}

func (r *reading) eachRemote(ctx context.Context, stage string, visit func(named) error) error {
	var files []transfer.Wanted
	for e, err := range r.entries() {
		if err != nil {
			return err
		}
		if e.Type == tree.File {
			files = append(files, transfer.Wanted{Path: e.Path, Size: e.Size})
			r.total += e.Size
		}
	}
	r.issuer.Expect(files)
	return r.visitAll(ctx, stage, visit)
}

func (r *reading) visitAll(ctx context.Context, stage string, visit func(named) error) error {
	var stop func()
	r.show, stop = r.Report.meter(stage)
	defer stop()
	for e, err := range r.entries() {
		err = errors.Join(err, ctx.Err())
		if err == nil {
			err = visit(e)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *reading) copy(ctx context.Context, e tree.Entry, w io.Writer) error {
	if r.issuer != nil {
		return r.issuer.Fetch(ctx, transfer.Prefix{Path: e.Path}, nil, io.MultiWriter(w, r))
	}
	c, err := r.state.Content(ctx, e)
	if err == nil {
		err = r.reader.Vault.Stream(ctx, c, 0, c.Size, objects.Dense(io.MultiWriter(w, r)))
	}
	if _, stale := r.instead[e.Path]; err == nil && !stale {
		r.view.NoteRead(e)
	}
	return r.view.explainUnreadable(e, err, r.ReadOptions)
}

// Write counts bytes as done.
func (r *reading) Write(p []byte) (int, error) {
	r.done += int64(len(p))
	r.show(r.done, r.total)
	return len(p), nil
}

// Checksum is the SHA-256 of one file.
type Checksum struct {
	Path tree.Path
	// Name is relative to the directory that was asked for, or else the file's own.
	Name   string
	SHA256 [sha256.Size]byte
}

// Sum calls visit for each file at or under root, which the user calls name. It passes
// over symlinks.
func (v *View) Sum(ctx context.Context, s *tree.State, root tree.Entry, name string, opts ReadOptions, visit func(Checksum) error) error {
	return (&reading{ReadOptions: opts, view: v, state: s, root: root, name: name}).sum(ctx, visit)
}

func (r *reading) sum(ctx context.Context, visit func(Checksum) error) error {
	return r.each(ctx, "summing", func(e named) error {
		if e.Type != tree.File {
			return nil
		}
		h := sha256.New()
		if err := r.copy(ctx, e.Entry, h); err != nil {
			return err
		}
		return visit(Checksum{Path: e.Path, Name: e.name, SHA256: [sha256.Size]byte(h.Sum(nil))})
	})
}
