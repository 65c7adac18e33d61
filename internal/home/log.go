package home

import (
	"context"
	"iter"

	"example.org/ivy/internal/view/history"
	"example.org/ivy/internal/worker"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// LogRequest picks records of a view's history.
type LogRequest struct {
	// Path is followed through renames. The root picks every record.
	Path    tree.Path
	Authors []string
	Since   *Moment
}

// Log yields the records of s that r picks, newest first.
func (v *View) Log(ctx context.Context, s *tree.State, r LogRequest) (iter.Seq2[history.Record, error], error) {
	authors, err := findMembers(s.View(), r.Authors)
	if err != nil {
		return nil, err
	}
	since, err := v.Since(ctx, r.Since)
	if err != nil {
		return nil, err
	}
	return history.Log(ctx, s, history.Filter{Path: r.Path, Authors: authors, Since: since, Gone: v.Pruned}), nil
}

// Changes returns what the record at tip did. It searches the records after since.
func (v *View) Changes(ctx context.Context, since refs.Vector, tip refs.Tip) ([]history.Change, error) {
	s, err := v.Tree.State(ctx)
	if err != nil {
		return nil, err
	}
	for r, err := range history.Log(ctx, s, history.Filter{Since: since}) {
		if err != nil || r.Record == tip.Record {
			return r.Changes, err
		}
	}
	return nil, nil
}

// Watcher is told of the changes to a view.
type Watcher struct {
	// Event takes one record's changes and conflicts, and returns whether to go on.
	Event func(*tree.State, history.Event) (more bool, err error)
	// Idle is called before each wait for more records.
	Idle func() error
}

// Watch tells w of each change at or under path that comes after the given records.
// It follows symlinks, and returns when ctx ends or w has had enough.
func (v *View) Watch(ctx context.Context, path tree.Path, after refs.Vector, w Watcher) error {
	wake := worker.NewSignal()
	defer v.Tree.Watch(func(tree.Update) { wake.Send() })()
	feed := history.NewFeed(path, after).FollowLinks(v.Tree)
	for {
		s, err := v.Tree.State(ctx)
		if err != nil {
			return err
		}
		// A record that a crash could take back is no place to resume from.
		if err := v.Home.store.Sync(); err != nil {
			return err
		}
		for event, err := range feed.Advance(ctx, s) {
			if err != nil {
				return err
			}
			if more, err := w.Event(s, event); err != nil || !more {
				return err
			}
		}
		if err := w.Idle(); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-wake:
		}
	}
}
