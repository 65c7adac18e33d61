package home

import (
	"context"
	"slices"
	"strings"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/refs"
)

// Recorder is told of a record just before it joins its log, and can refuse it. The tree is
// locked meanwhile.
type Recorder func(refs.Tip) error

type recorderKey struct{}

// WithRecorder returns a context under which r is told of the record of each [Change].
func WithRecorder(ctx context.Context, r Recorder) context.Context {
	return context.WithValue(ctx, recorderKey{}, r)
}

type recordingGuard struct {
	fold.Guard
	recorder Recorder
}

func (g recordingGuard) Appending(tip refs.Tip) error { return g.recorder(tip) }

// recording adds the recorder of ctx, if it has one, to a guard.
func recording(ctx context.Context, g fold.Guard) fold.Guard {
	if r, ok := ctx.Value(recorderKey{}).(Recorder); ok {
		return recordingGuard{g, r}
	}
	return g
}

// Carried returns the records that this home has copied into a derived view from the one
// that it replaces.
func (v *View) Carried(ctx context.Context) (tips []refs.Tip, err error) {
	s, err := v.Tree.State(ctx)
	if err != nil {
		return nil, err
	}
	marksCopy := func(c history.Change) bool { return c.Space == "repair" && strings.HasPrefix(c.Name, carriedPrefix) }
	for r, err := range history.Log(ctx, s, history.Filter{Authors: []refs.Key{v.Home.Key()}, Since: s.View().Inherited}) {
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(r.Changes, marksCopy) {
			tips = append(tips, r.Tip)
		}
	}
	return tips, nil
}
