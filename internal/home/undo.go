package home

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"example.org/ivy/internal/units"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// RestoreRequest asks for paths to become what they were.
type RestoreRequest struct {
	// WriteOptions has the paths to restore.
	WriteOptions
	At Moment
	// KeepNew leaves what a directory has gained since.
	KeepNew bool
	DryRun  bool
}

// RevertRequest picks records to undo: either Records, or all that Authors and Since pick.
type RevertRequest struct {
	WriteOptions
	Records, Authors []string
	Since            *Moment
	DryRun           bool
}

// Undone is the outcome of a restore or a revert.
type Undone struct {
	Written
	// Changes lists what was done and, as [history.Keep], what was left alone.
	Changes []history.Change
}

// Restore makes each path what it was at a moment.
func (v *View) Restore(ctx context.Context, r RestoreRequest) (Undone, error) {
	then, err := v.StateAt(ctx, r.At)
	if err != nil {
		return Undone{}, err
	}
	r.Message = cmp.Or(r.Message, "restore to "+r.At.Text)
	return v.undo(ctx, r.WriteOptions, r.DryRun, func(tx *tree.Txn) (all []history.Change, err error) {
		for _, p := range r.Paths {
			changes, err := history.Restore(ctx, tx, then, p, r.KeepNew)
			if err != nil {
				return nil, err
			}
			all = append(all, changes...)
		}
		return all, nil
	})
}

// Revert undoes records of s, and keeps what has been changed again since.
func (v *View) Revert(ctx context.Context, s *tree.State, r RevertRequest) (Undone, error) {
	tips, err := v.pickRecords(ctx, s, r)
	if err != nil {
		return Undone{}, err
	}
	plan, err := v.History.PlanUndo(ctx, s, tips)
	if err != nil {
		return Undone{}, err
	}
	what := units.Count(len(tips), "record")
	if len(tips) == 1 {
		what = tips[0].Record.Short()
	}
	r.Message = cmp.Or(r.Message, "revert "+what)
	return v.undo(ctx, r.WriteOptions, r.DryRun, func(tx *tree.Txn) ([]history.Change, error) { return plan.Apply(ctx, tx) })
}

func (v *View) pickRecords(ctx context.Context, s *tree.State, r RevertRequest) (tips []refs.Tip, err error) {
	for _, id := range r.Records {
		tip, err := v.History.Record(ctx, s, id)
		if err != nil {
			return nil, err
		}
		tips = append(tips, tip)
	}
	keys, err := findMembers(s.View(), r.Authors)
	if err != nil || len(r.Records) > 0 {
		return tips, err
	}
	after, err := v.Since(ctx, r.Since)
	if err != nil {
		return nil, err
	}
	var tag *history.Tag
	if r.Since != nil {
		tag, err = history.FindTag(s, strings.TrimSpace(r.Since.Text))
		if err != nil {
			return nil, err
		}
	}
	records, err := history.Between(ctx, s, after)
	for _, rec := range records {
		if tag != nil && tag.Record == rec.Tip {
			continue // going back to a tag does not take the tag away
		}
		if len(keys) == 0 || slices.Contains(keys, rec.Log.Member) {
			tips = append(tips, rec.Tip)
		}
	}
	return tips, err
}

func (v *View) undo(ctx context.Context, opts WriteOptions, dryRun bool, change func(*tree.Txn) ([]history.Change, error)) (u Undone, err error) {
	var disputed Disputed
	apply := func(tx *tree.Txn) error {
		conflicted, err := tx.Conflicted()
		if err != nil {
			return err
		}
		u.Changes, err = change(tx)
		disputed = disputedBy(u.Changes, opts.Paths, conflicted)
		if err == nil && opts.Strict {
			return disputed.Refusal()
		}
		return err
	}
	opts.OwnBase = true // it names the versions that it undoes
	c := v.NewChange(opts)
	defer c.Close()
	if dryRun {
		err = c.Try(ctx, apply)
	} else {
		u.Written, err = c.Commit(ctx, apply)
	}
	if err == nil {
		u.Warnings = append(disputed.Warnings(), u.Warnings...)
	}
	return u, err
}

// disputedBy picks the conflicted entries that are within paths, or that changes touch.
func disputedBy(changes []history.Change, paths []tree.Path, conflicted []tree.Entry) (d Disputed) {
	if len(conflicted) == 0 {
		return d
	}
	whole, alone := map[tree.Path]bool{}, map[tree.Path]bool{}
	for _, p := range paths {
		whole[p] = true
	}
	for _, c := range changes {
		switch c.Action {
		case history.Keep:
		case history.Delete, history.Rename:
			whole[c.Path] = true
			whole[c.From] = true
		default:
			alone[c.Path] = true
		}
	}
	for _, e := range conflicted {
		if alone[e.Path] || isWithin(e.Path, whole) {
			d.note(e)
		}
	}
	return d
}
