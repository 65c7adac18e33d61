package refs

import (
	"fmt"
	"maps"
	"slices"
	"sync"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
)

// Names of refs in the store.
const (
	refView    = "view/" // + ID: the view's block, so that it has two copies
	refHeads   = "head/" // + lineage + log: its heads
	refCurrent = "held/" // + lineage: the view to stay with, for a home that does not follow
)

// Registry holds the views and heads that a home knows. Changes are visible at
// once and durable after the store's next Sync. It is safe for concurrent use.
type Registry struct {
	store *objects.Store

	mu       sync.Mutex // guards the fields below; never held with a Lineage's
	lineages map[objects.ID]*Lineage
	watchers []func(*Lineage)
}

// OpenRegistry loads the views and heads in store.
func OpenRegistry(store *objects.Store) (*Registry, error) {
	r := &Registry{store: store, lineages: map[objects.ID]*Lineage{}}
	stored, err := store.Refs(refView)
	if err != nil {
		return nil, err
	}
	for _, ref := range stored {
		b, err := objects.ParseBlock(ref.Value)
		if err != nil {
			return nil, err
		}
		v, err := ParseView(b)
		if err != nil {
			return nil, err
		}
		if r.lineages[v.Lineage] == nil {
			r.lineages[v.Lineage] = newLineage(r, v.Lineage)
		}
		r.lineages[v.Lineage].views[v.ID] = storedView{v, b}
	}
	for _, l := range r.lineages {
		if err := l.load(); err != nil {
			return nil, err
		}
	}
	return r, nil
}

func (l *Lineage) load() error {
	heads, err := l.registry.store.Refs(refHeads + string(l.id[:]))
	if err != nil {
		return err
	}
	for _, ref := range heads {
		list, err := codec.Decode[[]Head](ref.Value)
		if err != nil || len(list) == 0 {
			return fmt.Errorf("read the heads of view %s: %w", l.id.Short(), err)
		}
		l.heads[list[0].Tip.Log] = list
	}
	held, err := l.registry.store.Refs(refCurrent + string(l.id[:]))
	if len(held) == 1 {
		err = l.held.UnmarshalBinary(held[0].Value)
	}
	l.choose()
	return err
}

// Store returns the store under the registry.
func (r *Registry) Store() *objects.Store { return r.store }

// Lineage returns the lineage with this key, or nil.
func (r *Registry) Lineage(id objects.ID) *Lineage {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.lineages[id]
}

// Lineages returns all lineages, ordered by key.
func (r *Registry) Lineages() []*Lineage {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.SortedFunc(maps.Values(r.lineages), func(a, b *Lineage) int { return a.id.Compare(b.id) })
}

// Watch has f called after each change to a lineage, by the goroutine that made
// it. So f must return at once.
func (r *Registry) Watch(f func(*Lineage)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.watchers = append(r.watchers, f)
}

func (r *Registry) changed(l *Lineage) {
	l.version.Add(1)
	r.mu.Lock()
	watchers := r.watchers
	r.mu.Unlock()
	for _, f := range watchers {
		f(l)
	}
}

// AddView takes the first view of a lineage, or one signed by the owner of a
// view that the registry has. Adding a view twice is harmless.
func (r *Registry) AddView(b objects.Block) (*Lineage, error) {
	v, signed, err := parseView(b)
	if err != nil {
		return nil, err
	}
	l, signer := r.Lineage(v.Lineage), v.Owner
	if l != nil && l.ViewByID(v.ID) != nil {
		return l, r.store.Put(b)
	}
	if v.Number > 0 {
		if l == nil || l.ViewByID(v.Prev) == nil {
			return nil, &objects.MissingError{ID: v.Prev}
		}
		prev := l.ViewByID(v.Prev)
		signer = prev.Owner
		if v.Number != prev.Number+1 || v.From != prev.From || !slices.Equal(v.Inherited, prev.Inherited) {
			return nil, &objects.MalformedError{ID: v.ID, Reason: "it does not continue the view before it"}
		}
	}
	if !signer.Verify(signView, signed.View, signed.Sig) {
		return nil, fault.Denied.Errorf("view %s is not signed by the owner", v.ID.Short())
	}
	if err := r.store.Put(b); err != nil {
		return nil, err
	}
	if err := r.store.SetRefs(objects.Ref{Name: refView + string(v.ID[:]), Value: b.Bytes()}); err != nil {
		return nil, err
	}
	l, err = r.insert(storedView{v, b})
	if err != nil {
		return nil, err
	}
	r.changed(l)
	return l, l.inherit()
}

func (r *Registry) insert(v storedView) (*Lineage, error) {
	fresh := newLineage(r, v.Lineage)
	fresh.views[v.ID] = v
	fresh.current = v.View
	if r.Lineage(v.Lineage) == nil { // a damaged store may have lost the view, and kept its heads
		if err := fresh.load(); err != nil {
			return nil, err
		}
	}
	r.mu.Lock()
	l := r.lineages[v.Lineage]
	if l == nil {
		l = fresh
		r.lineages[v.Lineage] = fresh
	}
	r.mu.Unlock()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.views[v.ID] = v
	l.choose()
	return l, nil
}
