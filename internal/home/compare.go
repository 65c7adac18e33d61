package home

import (
	"context"
	"os"
	"path/filepath"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/localfs/ignore"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/tree"
)

// CompareRequest asks how a path in a view differs from one on the caller's disk.
type CompareRequest struct {
	ReadOptions
	Local     Local
	LocalPath string
	Path      edit.Arg
	// Exclude holds gitignore patterns.
	Exclude  []string
	Progress transfer.Progress
	// Visit is given each difference, and its path in the view.
	Visit func(tree.Path, transfer.Difference) error
}

// CompareLocal compares names, types and bytes, and returns what it could not compare.
// As in diff, both paths are followed, and a file is compared with its namesake in a directory.
func (v *View) CompareLocal(ctx context.Context, s *tree.State, r CompareRequest) ([]transfer.Skip, error) {
	e, path, err := r.roots(s)
	if err != nil {
		return nil, err
	}
	reader := v.Reader(ctx, r.Timeout)
	defer reader.Close()
	files := v.Transfer(ctx, r.Timeout, r.Progress)
	files.Vault = reader.Vault
	files.Prefetch = reader.ExpectAll
	files.Exclude = ignore.Patterns(r.Exclude)
	c, err := files.Plan(ctx, s, e, path)
	if err != nil {
		return nil, v.explainUnreadable(e, err, r.ReadOptions)
	}
	defer c.Close()
	_, err = c.Survey(transfer.SurveyOptions{Extras: true, BytesOnly: true, Visit: func(d transfer.Difference) error {
		if d.Rel == "" {
			return r.Visit(e.Path, d)
		}
		return r.Visit(e.Path.Join(d.Rel), d)
	}})
	skips := files.Skips()
	if err == nil && len(skips) == 1 && skips[0].Path == path {
		return nil, transfer.PathFault(r.LocalPath, skips[0].Err)
	}
	return skips, v.explainUnreadable(e, err, r.ReadOptions)
}

func (r CompareRequest) roots(s *tree.State) (e tree.Entry, path string, err error) {
	path = r.Local.Abs(r.LocalPath)
	if r.LocalPath == "" || r.LocalPath == "-" || r.Local.Private(path) {
		return e, "", fault.Usage.Errorf("--local takes a file or directory, and %q is neither", r.LocalPath)
	}
	if err := r.Local.CheckPath(r.LocalPath); err != nil {
		return e, "", err
	}
	e, err = r.Path.Find(s, true)
	if err != nil {
		return e, "", err
	}
	info, err := transfer.Stat(path, true)
	switch {
	case err != nil:
		return e, "", transfer.PathFault(r.LocalPath, err)
	case info.Type == 0:
		return e, "", fault.Usage.Errorf("local path %s: %w", r.LocalPath, transfer.ErrSpecial)
	case info.Type == tree.Dir && !e.IsDir():
		path = filepath.Join(path, r.Path.Name())
	case info.Type != tree.Dir && e.IsDir():
		e, err = s.Follow(e.Path.Join(filepath.Base(path)))
		if err != nil {
			return e, "", err
		}
	}
	resolved, err := filepath.EvalSymlinks(path)
	if err != nil {
		return e, "", transfer.PathFault(path, err)
	}
	return e, resolved, nil
}

// OpenCompared opens the local file of a difference, whatever has taken its place.
func OpenCompared(local Local, d transfer.Difference) (*os.File, error) {
	f, err := local.OpenFile(d.Path, os.O_RDONLY|syscall.O_NOFOLLOW|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, transfer.PathFault(d.Path, err)
	}
	return f, nil
}
