package guest

import (
	"context"
	"errors"
	"io"
	"iter"
	"os"
	"slices"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/batch"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/localfs/ignore"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/internal/share"
	"example.org/ivy/tree"
)

// upload is one put. Its steps are made as the issuer takes them, so that one file is open at a time.
type upload struct {
	*Tree
	Request
	opts    batch.PutOptions
	sources []source
	sent    int
	// pending has the steps whose outcome only the issuer knows, by their number.
	pending map[int]pending
	failed  error // on this side
}

// pending is a path that a step may change.
type pending struct {
	in   batch.Input
	path tree.Path
	typ  tree.Type
}

var actions = map[share.Action]transfer.Action{
	share.Added: transfer.Added, share.Modified: transfer.Changed, share.Retouched: transfer.Retouched, share.Deleted: transfer.Removed,
}

// source is an input, and what its path holds so far.
type source struct {
	batch.Input
	old   tree.Entry
	offer *transfer.Offer // nil if only its bytes count
}

func (t *Tree) put(ctx context.Context, r Request, put *batch.Put) (Result, error) {
	u := &upload{Tree: t, Request: r, opts: put.Options(), pending: map[int]pending{}}
	defer func() {
		for _, src := range u.sources {
			if src.offer != nil {
				src.offer.Close()
			}
		}
	}()
	inputs, removals := put.Inputs(t), 0
	for _, in := range inputs {
		src, err := u.prepare(ctx, in, len(inputs) == 1)
		if err != nil {
			return Result{}, err
		}
		u.sources = append(u.sources, src)
		if src.offer != nil {
			removals += src.offer.Removals
		}
	}
	if err := transfer.CheckRemovals(removals, u.opts.MaxDelete); err != nil {
		return Result{}, err
	}
	return u.send(ctx)
}

func (u *upload) prepare(ctx context.Context, in batch.Input, sole bool) (src source, err error) {
	src.Input = in
	if u.sole != "" && (in.Path != u.sole || in.Type != tree.File) {
		return src, fault.Denied.Errorf("this link is for the one file %s, which it can only write", u.sole)
	}
	src.old, err = u.find(in.Path)
	if err != nil {
		return src, err
	}
	if u.opts.How.Exclusive && src.old.Exists() {
		return src, edit.Exists(in.Path)
	}
	if in.Stream || u.opts.How.Append || u.opts.Tar {
		return src, nil
	}
	if info, _ := transfer.Stat(in.Local, true); sole && in.Type == tree.Symlink && info.Type == tree.Dir {
		u.Report.Notef("%s is stored as a symlink; end it with / to store the directory", in.Local)
	}
	opts := transfer.ScanOptions{Previous: src.old, Target: in.Path, Exclude: ignore.Patterns(u.opts.Exclude), OneDisk: u.opts.OneDisk}
	src.offer, err = u.Files.Offer(ctx, in.Local, opts, u.opts.Delete)
	return src, err
}

func (u *upload) send(ctx context.Context) (Result, error) {
	pull, stop := iter.Pull(u.steps)
	defer stop()
	first, more := pull()
	if !more {
		return Result{}, u.failed
	}
	waiting := []share.Step{first}
	applied, err := u.files.Apply(ctx, u.Change, func() (share.Step, error) {
		if len(waiting) > 0 {
			waiting = nil
			return first, nil
		}
		step, more := pull()
		switch {
		case u.failed != nil:
			return step, u.failed
		case !more:
			return step, io.EOF
		}
		return step, nil
	})
	if errors.Is(err, transfer.ErrUnstable) {
		err = fault.Failure.Errorf("%w", err).WithHint("nothing was stored; try again once it is at rest")
	}
	if err != nil {
		return Result{}, err
	}
	u.report(applied.Outcomes)
	return Result{Record: applied.Record, Warnings: applied.Warnings}, nil
}

func (u *upload) report(outcomes []share.Outcome) {
	for i, outcome := range outcomes {
		p, waits := u.pending[i]
		if action := actions[outcome.Action]; waits && action != "" {
			p.in.Report(action, p.path, p.typ)
		}
	}
	if u.opts.Tar { // whose entries come in any order
		slices.SortStableFunc(u.sources[0].Changes, func(a, b batch.Change) int { return slices.Compare(a.Path.Names(), b.Path.Names()) })
	}
}

// steps yields the change. If it cannot go on, it sets u.failed.
func (u *upload) steps(yield func(share.Step) bool) {
	emit := func(path tree.Path, step share.Step) bool {
		step.Path, u.failed = u.atIssuer(path)
		u.sent++
		if u.sent > share.MaxSteps {
			u.failed = fault.Usage.Errorf("a change through a link has at most %d steps", share.MaxSteps).WithHint("put one directory at a time")
		}
		return u.failed == nil && yield(step)
	}
	for _, src := range u.sources {
		write := u.writeBytes
		if u.opts.Tar {
			write = u.writeTar
		} else if src.offer != nil {
			write = u.writeTree
		}
		if !write(src, emit) {
			return
		}
	}
}

type emitter func(tree.Path, share.Step) bool

// condition returns the version that a result must have, if any.
func (u *upload) condition() share.Version {
	switch {
	case u.opts.How.Exclusive:
		return share.Absent
	case u.opts.IfVersion != nil:
		return share.Version(strings.TrimSpace(*u.opts.IfVersion))
	}
	return ""
}

// writeBytes writes as a shell's redirection would.
func (u *upload) writeBytes(src source, emit emitter) bool {
	step := share.Step{Op: share.Put, IfVersion: u.condition(), Parents: true}
	if u.opts.How.Append {
		step.Op = share.Append
	}
	if !src.old.Exists() {
		step.Mode = &u.opts.How.Mode
	}
	u.pending[u.sent] = pending{src.Input, src.Path, tree.File}
	if u.DryRun {
		step.Data = strings.NewReader("\x00") // a stand-in, so that the input is left unread
		return emit(src.Path, step)
	}
	var data io.ReadCloser
	data, u.failed = u.open(src)
	if u.failed != nil {
		return false
	}
	defer data.Close()
	step.Data = data
	return emit(src.Path, step)
}

func (u *upload) open(src source) (io.ReadCloser, error) {
	if src.Local == "-" {
		return io.NopCloser(u.Local.Stdin()), nil
	}
	if !src.Stream {
		return u.Files.OpenSteady(u.ctx, src.Local)
	}
	f, err := u.Local.OpenFile(src.Local, os.O_RDONLY, 0)
	if err != nil {
		return nil, transfer.PathFault(src.Local, err)
	}
	return f, nil
}

func (u *upload) writeTree(src source, emit emitter) bool {
	if version := u.condition(); version != "" && !emit(src.Path, share.Step{Op: share.Expect, IfVersion: version}) {
		return false
	}
	for _, e := range src.offer.Edits {
		if !u.writeEdit(src, e, emit) {
			return false
		}
	}
	return true
}

func (u *upload) writeEdit(src source, e transfer.Edit, emit emitter) bool {
	var data io.ReadCloser
	if e.HasBytes() && !u.DryRun {
		data = src.offer.Open(&e)
		if data == nil {
			return true
		}
		defer data.Close()
	}
	if e.Action != "" {
		src.Report(e.Action, e.Path, e.Type)
	}
	step := stepOf(e)
	step.Parents = e.Path == src.Path && e.Action == transfer.Added
	if data != nil {
		step.Data = data
	}
	return emit(e.Path, step)
}

func stepOf(e transfer.Edit) share.Step {
	step := share.Step{Op: share.SetAttrs, Mode: e.Attrs.Mode, Mtime: new(e.Attrs.Mtime.UnixNano())}
	if e.Type == tree.Symlink {
		step.Mode = nil
	}
	switch e.Action {
	case transfer.Removed:
		return share.Step{Op: share.Remove, Force: true}
	case transfer.Added, transfer.Changed:
		step.Op = map[tree.Type]share.Op{tree.File: share.Put, tree.Dir: share.Mkdir, tree.Symlink: share.Link}[e.Type]
		step.Target = e.Target
		step.Replace = e.Type != tree.File || e.Old.Type != tree.File // a file stays the same file
		step.Recursive = e.Old.IsDir()
	}
	return step
}
