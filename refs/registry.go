package refs

import (
	"errors"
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
	refView      = "view/"       // + ID: the view's block, so that it has two copies
	refHeads     = "head/"       // + lineage + log: its heads
	refCurrent   = "held/"       // + lineage: the view to stay with, for a home that does not follow
	refHeldMerge = "held-merge/" // + lineage: that view, if it is a merge which nobody signed
	refHandover  = "handover/"   // + lineage + tenure: the handover that was seen to end it first
)

// Registry holds the views and heads that a home knows. Changes are visible at
// once and durable after the store's next Sync. It is safe for concurrent use.
type Registry struct {
	store *objects.Store

	mu       sync.Mutex // guards the fields below; never held with a Lineage's
	lineages map[objects.ID]*Lineage
	watchers []func(*Lineage)

	forgotten map[objects.ID]*Lineage
}

// OpenRegistry loads the views and heads in store.
func OpenRegistry(store *objects.Store) (*Registry, error) {
	r := &Registry{store: store, lineages: map[objects.ID]*Lineage{}}
	stored, err := store.Refs(refView)
	if err != nil {
		return nil, err
	}
	lists := map[objects.ID][]*list{}
	for _, ref := range stored {
		b, err := objects.ParseBlock(ref.Value)
		if err != nil {
			return nil, err
		}
		v, err := ParseView(b)
		if err != nil {
			return nil, err
		}
		lists[v.Lineage] = append(lists[v.Lineage], newList(v, b))
	}
	for id, its := range lists {
		r.lineages[id] = newLineage(r, id)
		if err := r.lineages[id].load(its); err != nil {
			return nil, err
		}
	}
	return r, r.hideForgotten()
}

func (l *Lineage) load(lists []*list) error {
	if err := l.loadHandovers(); err != nil {
		return err
	}
	l.graph.addStored(lists)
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
	return l.loadHeld()
}

func (l *Lineage) loadHandovers() error {
	prefix := refHandover + string(l.id[:])
	stored, err := l.registry.store.Refs(prefix)
	if err != nil {
		return err
	}
	for _, ref := range stored {
		var tenure, first objects.ID
		if err := errors.Join(tenure.UnmarshalBinary([]byte(ref.Name[len(prefix):])), first.UnmarshalBinary(ref.Value)); err != nil {
			return fmt.Errorf("read the handovers of view %s: %w", l.id.Short(), err)
		}
		l.graph.handovers[tenure] = first
		l.noted[tenure] = true
	}
	return nil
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

// AddView takes the first view of a lineage, or one signed by the owner or an admin of a
// view that the registry has. Whether it counts depends on the others: see [Lineage.View].
// Adding a view twice is harmless.
func (r *Registry) AddView(b objects.Block) (*Lineage, error) {
	v, signed, err := parseView(b)
	if err == nil {
		err = r.checkRemembered(v)
	}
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
		if err := v.checkFollows(prev); err != nil {
			return nil, err
		}
		signer = v.signerAfter(prev)
	}
	if !signer.Verify(signView, signed.View, signed.Sig) {
		return nil, fault.Denied.Errorf("view %s is not signed by the owner", v.ID.Short())
	}
	if err := r.store.Put(b); err != nil {
		return nil, err
	}
	l, err = r.insert(newList(v, b))
	if err != nil {
		return nil, err
	}
	r.changed(l)
	return l, l.inherit(v)
}

// checkFollows applies the rules that a view must meet as the successor of prev.
func (v *View) checkFollows(prev *View) error {
	if v.Number != prev.Number+1 || v.From != prev.From || !slices.Equal(v.Inherited, prev.Inherited) {
		return &objects.MalformedError{ID: v.ID, Reason: "it does not continue the view before it"}
	}
	if v.Signer != nil && (!prev.Member(*v.Signer).Admin || v.Owner != prev.Owner || v.Name != prev.Name) {
		return fault.Denied.Errorf("view %s is signed by a member who may not make that change", v.ID.Short())
	}
	return nil
}

func (r *Registry) insert(n *list) (*Lineage, error) {
	l := r.Lineage(n.Lineage)
	if l != nil {
		return l, l.store(n)
	}
	fresh := newLineage(r, n.Lineage)
	if err := fresh.store(n); err != nil {
		return nil, err
	}
	if err := fresh.load([]*list{n}); err != nil { // a damaged store may have lost the view, and kept its heads
		return nil, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.lineages[n.Lineage] == nil {
		r.lineages[n.Lineage] = fresh
	}
	return r.lineages[n.Lineage], nil
}

// store adds n, together with the handovers that this home has seen first. Without that
// note, a rival could take their place at the next start.
func (l *Lineage) store(n *list) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	refs := []objects.Ref{{Name: refView + string(n.ID[:]), Value: n.block.Bytes()}}
	for tenure, first := range l.graph.handovers {
		if !l.noted[tenure] {
			refs = append(refs, objects.Ref{Name: refHandover + string(l.id[:]) + string(tenure[:]), Value: first[:]})
		}
	}
	if err := l.registry.store.SetRefs(refs...); err != nil {
		return err
	}
	for tenure := range l.graph.handovers {
		l.noted[tenure] = true
	}
	l.graph.add(n)
	l.verdict = nil
	return nil
}
