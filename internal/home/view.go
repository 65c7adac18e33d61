package home

import (
	"context"
	"crypto/rand"
	"maps"
	"slices"
	"strings"
	"time"

	"example.org/ivy/internal/view/history"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// View is an open view: its present, or one state of its past.
type View struct {
	Home    *Home
	Lineage *refs.Lineage
	Tree    *tree.Tree
	History *history.History

	past  *refs.Vector
	wake  worker.Signal
	stale *staleReads
}

// Key returns the view's lasting key.
func (v *View) Key() objects.ID { return v.Lineage.ID() }

// Name returns what this home calls the view.
func (v *View) Name() string {
	named, err := v.Home.Find(v.Key().String())
	if err != nil {
		return v.Lineage.View().Name
	}
	return named.Name
}

// At returns the view as it was at tips, to read.
func (v *View) At(tips refs.Vector) *View {
	past := *v
	past.past = &tips
	return &past
}

// Historic reports whether v is a state of the past.
func (v *View) Historic() bool { return v.past != nil }

// View opens a view by its name or key, or a historic view by its key. The empty
// string is the current view.
func (n *Home) View(ctx context.Context, which string) (*View, error) {
	named, err := n.Find(which)
	if err == nil {
		return n.OpenView(named.Lineage)
	}
	if id, parseErr := objects.ParseID(strings.TrimSpace(which)); parseErr == nil {
		if v, ok, err := n.historic(ctx, id); ok {
			return v, err
		}
	}
	return nil, err
}

// historic reports whether id is the key of a historic view.
func (n *Home) historic(ctx context.Context, id objects.ID) (*View, bool, error) {
	if !n.Store.Has(id) {
		n.recall(ctx, id) // if that fails, so does Get
	}
	b, err := n.Store.Get(id)
	if err != nil {
		return nil, false, nil
	}
	h, err := refs.ParseHistoric(b)
	if err != nil || n.Registry.Lineage(h.Lineage) == nil {
		return nil, false, nil
	}
	v, err := n.OpenView(n.Registry.Lineage(h.Lineage))
	if err != nil {
		return nil, true, err
	}
	return v.At(h.Tips), true, nil
}

// OpenView returns the present of l, which is kept folded from then on.
func (n *Home) OpenView(l *refs.Lineage) (*View, error) {
	if v := n.openedView(l.ID()); v != nil {
		return v, nil
	}
	n.opening.Lock()
	defer n.opening.Unlock()
	if v := n.openedView(l.ID()); v != nil {
		return v, nil
	}
	t, err := tree.Open(tree.Options{
		Identity: n.Identity, Store: n.Store, Lineage: l, Now: time.Now, Rand: rand.Reader,
		Fetch: func(id objects.ID) error { return n.fetch.Block(n.workers.Context(), l, 0, id) },
	})
	if err != nil {
		return nil, err
	}
	v := &View{Home: n, Lineage: l, Tree: t, History: history.New(t), wake: worker.NewSignal()}
	v.stale, err = loadStaleReads(n.Store, l.ID(), n.Key())
	if err != nil {
		return nil, err
	}
	v.replacePartialSnapshots()
	n.mu.Lock()
	defer n.mu.Unlock()
	n.views[l.ID()] = v
	n.Go(v.keepFolded)
	return v, nil
}

// openedView returns nil for a view that is not kept folded.
func (n *Home) openedView(lineage objects.ID) *View {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.views[lineage]
}

// Opened returns the views that are kept folded.
func (n *Home) Opened() []*View {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Collect(maps.Values(n.views))
}

// Read returns the state of v, with all that connected members have written.
func (v *View) Read(ctx context.Context) (*tree.State, error) {
	v.Freshen(ctx)
	if v.past != nil {
		return v.Tree.At(ctx, *v.past)
	}
	return v.Tree.State(ctx)
}

// Timeout returns given or, for zero, the home's setting.
func (n *Home) Timeout(given time.Duration) time.Duration {
	if given > 0 {
		return given
	}
	return n.Config.Duration(SettingTimeout)
}

// Freshen takes in what other members wrote: from them or, if they are away, from
// the storage nodes.
func (v *View) Freshen(ctx context.Context) {
	v.Home.Net.Freshen(ctx, v.Lineage)
	v.Home.Placement.Freshen(ctx, v.Lineage)
}
