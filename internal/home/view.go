package home

import (
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"example.org/ivy/internal/blocks/gc"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/history"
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

	past *refs.Vector
	wake chan struct{}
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
	n.mu.Lock()
	v := n.views[l.ID()]
	n.mu.Unlock()
	if v != nil {
		return v, nil
	}
	t, err := tree.Open(tree.Options{
		Identity: n.Identity, Store: n.Store, Lineage: l, Now: time.Now, Rand: rand.Reader,
		Fetch: func(id objects.ID) error { return n.fetch(n.ctx, l, 0, id) },
		Admit: func(c objects.Content) error {
			return n.Collector.Admit(c, func(ids ...objects.ID) error { return n.Fetch(n.ctx, l, 0, ids...) })
		},
	})
	if err != nil {
		return nil, err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	v = n.views[l.ID()]
	if v == nil {
		v = &View{Home: n, Lineage: l, Tree: t, History: history.New(t), wake: make(chan struct{}, 1)}
		n.views[l.ID()] = v
		n.Go(v.tend)
	}
	return v, nil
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

// Vault reads contents, and waits up to timeout for each block that it has to get
// from a peer. Zero is the home's setting.
func (v *View) Vault(ctx context.Context, timeout time.Duration) *objects.Vault {
	return v.Tree.Vault().WithFetch(func(id objects.ID) error { return v.Home.fetch(ctx, v.Lineage, timeout, id) })
}

// Timeout returns given or, for zero, the home's setting.
func (n *Home) Timeout(given time.Duration) time.Duration {
	if given > 0 {
		return given
	}
	return n.Config.Duration(SettingTimeout)
}

// fetch gets a block that is missing or damaged.
func (n *Home) fetch(ctx context.Context, l *refs.Lineage, timeout time.Duration, id objects.ID) (failure error) {
	defer func() {
		if failure != nil && n.Collector.Gone(id) {
			failure = gc.ErrPruned
		}
	}()
	_, local := n.Store.Get(id)
	if local == nil || !n.Net.Active() {
		return local
	}
	err := n.Fetch(ctx, l, timeout, id)
	n.Observer().Fetched()
	if _, damaged := errors.AsType[*objects.DamagedError](local); err == nil || damaged {
		_, err = n.Store.Get(id)
		return err
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return fault.Unreachable.Errorf("%w, and no peer that answers has it", local).
		WithHint("%s", fault.HintOf(err))
}
