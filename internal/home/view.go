package home

import (
	"context"
	"crypto/rand"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"example.org/ivy/internal/peer/delegation"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/internal/view/mend"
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
	// Delegations are those that this machine holds in the view, and has granted.
	Delegations *delegation.View

	past  *refs.Vector
	wake  worker.Signal
	stale *staleReads
	// naming is taken after the tree's lock: see [View.HoldNames].
	naming *sync.Mutex
	// workers end when the view is forgotten.
	workers *worker.Group
	// leaving lets the last record through, although the view was replaced.
	leaving bool

	mending *mending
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
func (h *Home) View(ctx context.Context, which string) (*View, error) {
	named, err := h.Find(which)
	if err == nil {
		return h.OpenView(named.Lineage)
	}
	if id, parseErr := objects.ParseID(strings.TrimSpace(which)); parseErr == nil {
		if v, ok, err := h.historic(ctx, id); ok {
			return v, err
		}
	}
	return nil, err
}

// historic reports whether id is the key of a historic view.
func (h *Home) historic(ctx context.Context, id objects.ID) (*View, bool, error) {
	if !h.store.Has(id) {
		h.recall(ctx, id) // if that fails, so does Get
	}
	b, err := h.store.Get(id)
	if err != nil {
		return nil, false, nil
	}
	hist, err := refs.ParseHistoric(b)
	if err != nil || h.registry.Lineage(hist.Lineage) == nil {
		return nil, false, nil
	}
	v, err := h.OpenView(h.registry.Lineage(hist.Lineage))
	if err != nil {
		return nil, true, err
	}
	return v.At(hist.Tips), true, nil
}

// OpenView returns the present of l, which is kept folded from then on.
func (h *Home) OpenView(l *refs.Lineage) (*View, error) {
	if v := h.openedView(l.ID()); v != nil {
		return v, nil
	}
	h.opening.Lock()
	defer h.opening.Unlock()
	if v := h.openedView(l.ID()); v != nil {
		return v, nil
	}
	if h.registry.Forgotten(l.ID()) != nil {
		return nil, errForgotten(l)
	}
	mender := mend.New(h.store.Index(), l.ID())
	mender.MaySign = func() bool { return h.tends(l) && h.standingOf(l.ID()).Stage < stageSwapped }
	purged, err := h.purges.Gate(l)
	if err != nil {
		return nil, err
	}
	t, err := tree.Open(tree.Options{
		Machine: h.machine, Mender: mender, Purged: purged,
		Identity: h.identity, Store: h.store, Lineage: l, Now: time.Now, Rand: rand.Reader,
		Fetch: func(id objects.ID) error { return h.fetch.Block(h.workers.Context(), l, 0, id) },
	})
	if err != nil {
		return nil, err
	}
	v := &View{Home: h, Lineage: l, Tree: t, History: history.New(t), wake: worker.NewSignal(), naming: new(sync.Mutex)}
	v.workers = worker.NewGroup(h.workers.Context())
	v.Delegations = h.delegations.Follow(v.workers.Context(), t)
	v.mending = &mending{Mender: mender}
	v.stale, err = loadStaleReads(h.store, l.ID())
	if err != nil {
		return nil, err
	}
	v.replacePartialSnapshots()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.views[l.ID()] = v
	v.workers.Go(v.keepFolded)
	h.Go(v.workers.StopWithParent)
	return v, nil
}

// openedView returns nil for a view that is not kept folded.
func (h *Home) openedView(lineage objects.ID) *View {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.views[lineage]
}

// Opened returns the views that are kept folded.
func (h *Home) Opened() []*View {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Collect(maps.Values(h.views))
}

// Read returns the state of v, with all that connected members have written.
func (v *View) Read(ctx context.Context) (*tree.State, error) {
	v.Freshen(ctx)
	if v.past != nil {
		_, _ = v.present(ctx) // the past can be read although the present is damaged
		return v.Tree.At(ctx, *v.past)
	}
	return v.present(ctx)
}

// present returns the newest state, having taken in its tombstones.
func (v *View) present(ctx context.Context) (*tree.State, error) {
	s, err := v.mended(ctx)
	if err != nil {
		return nil, err
	}
	// On a full disk the versions are hidden all the same, and reads must go on.
	if err := v.Home.purges.Notice(v.Lineage, s); err != nil {
		v.Home.log.Warn("cannot note a purge", "view", v.Key(), "error", err)
	}
	return s, nil
}

// Timeout returns given or, for zero, the home's setting.
func (h *Home) Timeout(given time.Duration) time.Duration {
	if given > 0 {
		return given
	}
	return h.config.Duration(SettingTimeout)
}

// Freshen takes in what other members wrote: from them or, if they are away, from
// the storage nodes.
func (v *View) Freshen(ctx context.Context) {
	v.FreshenLeased(ctx)
	v.Delegations.Collect(ctx)
}

// FreshenLeased is [View.Freshen] for a caller that recalls delegations itself.
func (v *View) FreshenLeased(ctx context.Context) {
	v.Home.net.Freshen(ctx, v.Lineage)
	v.Home.placement.Freshen(ctx, v.Lineage)
}
