package home

import (
	"context"
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// GetRequest asks for files or trees to be copied to the caller's disk.
type GetRequest struct {
	ReadOptions
	Sources []edit.Arg
	// Dest is a path in Local, or "-" for Stdout. It names the result, unless there are
	// several sources, it ends in a slash, or a file is copied onto a directory.
	Dest   string
	Local  Local
	Stdout io.Writer
	// Delete removes from the result what the source lacks, unless that is more than MaxDelete.
	Delete    bool
	MaxDelete *int
	// Exclude holds gitignore patterns.
	Exclude []string
	// DryRun changes nothing, and List fills in [Extracted.Changes].
	DryRun, List bool
	// Progress, if set, is called once files are about to be written.
	Progress func() transfer.Progress
}

// Got says what a [View.Get] did, and what it had to leave out.
type Got struct {
	Sources []Extracted
	Skips   []transfer.Skip
	// Lost is about the first file of which no version could be reached.
	Lost error
}

// Transfer returns a session that copies between v and the local disk. Progress may be nil.
func (v *View) Transfer(ctx context.Context, timeout time.Duration, progress transfer.Progress) *transfer.Session {
	return &transfer.Session{Vault: v.Vault(ctx, timeout), Lineage: v.Key(), Self: v.Home.Key(), Home: v.Home.dir, Folders: v.folders(), Progress: progress}
}

// folders returns the directories that follow v, and the path that each shows.
func (v *View) folders() map[transfer.FileID]tree.Path {
	shown := map[transfer.FileID]tree.Path{}
	for _, part := range v.Home.parts() {
		if part.Folders == nil {
			continue
		}
		for dir, path := range part.Folders(v.Key()) {
			if info, err := transfer.Stat(dir, true); err == nil {
				shown[info.ID] = path
			}
		}
	}
	return shown
}

// Get copies files or trees of s. Each file appears whole or not at all.
func (v *View) Get(ctx context.Context, s *tree.State, r GetRequest) (Got, error) {
	entries, toStream, err := r.check(s)
	if err != nil {
		return Got{}, err
	}
	if toStream {
		return Got{}, r.stream(entries[0], func(w io.Writer) error {
			return v.Cat(ctx, s, entries[0], 0, math.MaxInt64, objects.Dense(w), r.ReadOptions)
		})
	}
	instead, lost, err := v.substitutes(ctx, s, entries, 0, math.MaxInt64, r.ReadOptions)
	if err != nil {
		return Got{}, err
	}
	reader := v.Reader(ctx, r.Timeout)
	defer reader.Close()
	files := v.Transfer(ctx, r.Timeout, nil)
	files.Vault = reader.Vault
	files.Prefetch = reader.ExpectAll
	files.Instead = instead
	x := &extraction{GetRequest: r, view: v, files: files, entries: entries, lost: lost}
	return x.get(ctx, s)
}

// check returns the entries of the sources, and whether the one source goes to a stream.
func (r GetRequest) check(s edit.Resolver) (entries []tree.Entry, toStream bool, err error) {
	if r.Dest != "-" {
		if err := r.Local.CheckWrite(r.Dest); err != nil {
			return nil, false, err
		}
	}
	toStream = len(r.Sources) == 1 && r.isStream()
	if err := r.checkOptions(toStream); err != nil {
		return nil, false, err
	}
	entries, err = r.find(s, toStream)
	return entries, toStream, err
}

func (r GetRequest) find(s edit.Resolver, follow bool) (entries []tree.Entry, err error) {
	names := map[string]bool{}
	for _, src := range r.Sources {
		e, err := src.Find(s, follow)
		if err != nil {
			return nil, err
		}
		if !src.Dot && names[src.Name()] {
			return nil, fault.Precondition.Errorf("two sources would both become %s", filepath.Join(r.Dest, src.Name()))
		}
		names[src.Name()] = true
		entries = append(entries, e)
	}
	return entries, nil
}

// isStream reports whether the destination must be written to, and never replaced.
func (r GetRequest) isStream() bool {
	path := r.Local.Abs(r.Dest)
	info, err := transfer.Stat(path, false)
	return r.Dest == "-" || r.Local.Private(path) || err == nil && info.Type == 0
}

// stream has cat write e to the destination.
func (r GetRequest) stream(e tree.Entry, cat func(io.Writer) error) error {
	if r.Dest == "-" || e.IsDir() { // a directory is refused before anything is opened
		return cat(r.Stdout)
	}
	f, err := r.Local.OpenFile(r.Dest, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return transfer.PathFault(r.Dest, err)
	}
	err = errors.Join(cat(f), f.Close())
	if errors.Is(err, syscall.EPIPE) {
		return nil
	}
	return err
}

// target returns the local path that e gets.
func (r GetRequest) target(src edit.Arg, e tree.Entry) (string, error) {
	path := r.Local.Abs(r.Dest)
	old, _ := transfer.Stat(path, false) // any error shows when the path is written
	dot := edit.EndsInDot(r.Dest)
	ontoDir := !e.IsDir() && old.Type == tree.Dir && (dot || e.Type == tree.File)
	inside := len(r.Sources) > 1 || strings.HasSuffix(r.Dest, "/") || ontoDir
	dir := filepath.Dir(path)
	if inside || dot {
		dir = path
	} else if target, _ := transfer.Stat(path, true); old.Type == tree.Symlink && target.Type == tree.Dir && e.Type != tree.Symlink {
		return "", fault.Precondition.Errorf("%s is a symlink to a directory", r.Dest).
			WithHint("end it with / to write inside that directory, or remove it")
	}
	if resolved, err := filepath.EvalSymlinks(dir + "/"); err == nil {
		dir = resolved
	} else if !errors.Is(err, os.ErrNotExist) {
		return "", r.parentFault(err)
	}
	switch {
	case inside && !src.Dot:
		return filepath.Join(dir, src.Name()), nil
	case inside || dot:
		return dir, nil
	case len(filepath.Base(path)) > tree.MaxName:
		return "", transfer.PathFault(r.Dest, syscall.ENAMETOOLONG)
	}
	return filepath.Join(dir, filepath.Base(path)), nil
}

// makeParents makes the directory that the results go in.
func (r GetRequest) makeParents() error {
	dir := r.Local.Abs(r.Dest)
	if len(r.Sources) == 1 && !strings.HasSuffix(r.Dest, "/") && !edit.EndsInDot(r.Dest) {
		dir = filepath.Dir(dir)
	}
	if err := os.MkdirAll(dir, 0o777&^r.Local.Umask()); err != nil {
		return r.parentFault(err)
	}
	return nil
}

func (r GetRequest) parentFault(err error) error {
	if errors.Is(err, syscall.ENOTDIR) {
		return fault.Precondition.Errorf("local path %s: %w", r.Dest, syscall.ENOTDIR)
	}
	return transfer.PathFault(r.Dest, err)
}
