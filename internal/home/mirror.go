package home

import (
	"context"
	"slices"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/localfs/ignore"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/tree"
)

// Extracted is what became of one source of a [View.Get].
type Extracted struct {
	// Path is absolute and local.
	Path    string
	Type    tree.Type
	Changes []transfer.Difference
}

// extraction takes all sources of a request through each step before the next, so that
// a refusal changes nothing, and a failure removes nothing.
type extraction struct {
	GetRequest
	view    *View // nil for an [Issuer]
	files   *transfer.Session
	entries []tree.Entry
	args    []edit.Arg // one for each entry
	// lost is set if some file is known to be out of reach.
	lost error

	copies []*transfer.Copy
	result []Extracted
}

func (r GetRequest) checkOptions(toStream bool) error {
	nameless := slices.ContainsFunc(r.Sources, func(src edit.Arg) bool { return src.Dot })
	switch {
	case toStream && (r.Delete || r.DryRun):
		return fault.Usage.Errorf("--delete and --dry-run need a file or directory to write to, and %s is a stream", r.Dest)
	case r.Delete && nameless && len(r.Sources) > 1:
		return fault.Usage.Errorf("with --delete, a source that fills %s itself would remove the others", r.Dest).
			WithHint("get one at a time")
	}
	return nil
}

func (x *extraction) get(ctx context.Context, s *tree.State) (Got, error) {
	x.files.Exclude = ignore.Patterns(x.Exclude)
	if x.Progress != nil {
		x.files.Progress = x.Progress()
	}
	if err := x.run(ctx, s); err != nil {
		return Got{}, err
	}
	return Got{Sources: x.result, Skips: x.files.Skips(), Lost: x.lost}, nil
}

func (x *extraction) explain(e tree.Entry, err error) error {
	if x.view == nil {
		return err
	}
	return x.view.explainUnreadable(e, err, x.ReadOptions)
}

func (x *extraction) run(ctx context.Context, s *tree.State) error {
	defer func() {
		for _, c := range x.copies {
			c.Close()
		}
	}()
	if x.Delete && x.view != nil {
		for _, stall := range s.Stalls() {
			if stall.Err != nil {
				return fault.Failure.Errorf("--delete needs all of the view, and some changes cannot be read: %w", stall.Err)
			}
		}
	}
	x.dropExcluded()
	removals := 0
	for i, e := range x.entries {
		n, err := x.plan(ctx, s, x.args[i], e)
		if err != nil {
			return x.explain(e, err)
		}
		removals += n
	}
	if err := transfer.CheckRemovals(removals, x.MaxDelete); err != nil || x.DryRun {
		return err
	}
	err := x.write()
	abandon := err != nil || x.lost != nil || slices.ContainsFunc(x.files.Skips(), transfer.Skip.Failed)
	if abandon && removals > 0 {
		x.Report.Warnf("nothing is removed, because not everything could be read and written")
	}
	for i, c := range x.copies {
		if sweepErr := c.Sweep(abandon); err == nil {
			err = sweepErr
		}
		x.result[i].Changes = x.files.Made(x.result[i].Changes)
	}
	return err
}

// dropExcluded passes over those of several sources that a pattern names, as put does.
func (x *extraction) dropExcluded() {
	all := x.entries
	x.entries = nil
	for i, src := range x.Sources {
		if len(all) == 1 || src.Dot || !x.files.Exclude.Match(src.Name(), all[i].IsDir()) {
			x.args = append(x.args, src)
			x.entries = append(x.entries, all[i])
		}
	}
}

func (x *extraction) plan(ctx context.Context, s *tree.State, src edit.Arg, e tree.Entry) (removals int, err error) {
	path, err := x.target(src, e)
	if err != nil {
		return 0, err
	}
	if old, _ := transfer.Stat(path, false); x.Delete && e.Type == tree.Symlink && old.Type == tree.Dir {
		return 0, fault.Precondition.Errorf("%s is a symlink, and would replace all of the directory %s", e.Path, path).
			WithHint("end it with / to mirror what it leads to")
	}
	c, err := x.files.Plan(ctx, s, e, path)
	if err != nil {
		return 0, err
	}
	x.copies = append(x.copies, c)
	result := Extracted{Path: path, Type: e.Type}
	opts := transfer.SurveyOptions{Extras: x.Delete, Tentative: !x.DryRun}
	if x.List {
		opts.Visit = func(d transfer.Difference) error {
			result.Changes = append(result.Changes, d)
			return nil
		}
	}
	if x.List || x.Delete || x.files.Exclude != nil {
		removals, err = c.Survey(opts)
	}
	x.result = append(x.result, result)
	return removals, err
}

func (x *extraction) write() error {
	if err := x.makeParents(); err != nil {
		return err
	}
	for i, e := range x.entries {
		if err := x.copies[i].Write(); err != nil {
			return x.explain(e, err)
		}
		if _, stale := x.files.Instead[e.Path]; !stale && x.view != nil {
			x.view.NoteRead(e)
		}
	}
	return nil
}
