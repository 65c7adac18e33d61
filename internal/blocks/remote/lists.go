package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"example.org/ivy/internal/blocks/remote/layout"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// takeLists takes in the lists of members, and returns the views that the home can read. A view
// that is new to the home must list it. It needs r.pulling.
func (r *Remote) takeLists(ctx context.Context, c *catalog) (views []*refs.Lineage, failure error) {
	lists, w := r.listsIn(c), r.newWalker(ctx)
	for _, id := range slices.SortedFunc(maps.Keys(lists), objects.ID.Compare) {
		l, err := r.takeView(w, id, lists[id])
		if err != nil && failure == nil {
			failure = fmt.Errorf("cannot read the members of view %s: %w", id.Short(), err)
		}
		if l != nil && l.View().Reads(r.set.Self()) {
			views = append(views, l)
		}
	}
	return views, cmp.Or(failure, r.offer(c, views))
}

// takeView returns nil for a view that the home has no part in.
func (r *Remote) takeView(w *walker, id objects.ID, lists []objects.ID) (*refs.Lineage, error) {
	registry := r.set.Registry
	if registry.Lineage(id) != nil {
		return addLists(registry, id, lists, w.get)
	}
	forgotten := registry.Forgotten(id)
	recollects := r.seeking.Load() && len(r.set.Views()) == 0
	if r.refused[id] == len(lists) && !r.seeking.Load() || forgotten != nil && !recollects {
		return nil, nil
	}
	listed, err := listsMember(id, lists, w.get, r.set.Self())
	if err != nil {
		return nil, err
	}
	if !listed {
		r.refused[id] = len(lists)
		return nil, nil
	}
	if forgotten != nil {
		if err := r.set.Recollect(w.ctx, forgotten); err != nil {
			return nil, err
		}
	}
	if r.saved().Lazy {
		if err := r.set.Net.SetLazy(id); err != nil {
			return nil, err
		}
	}
	return addLists(registry, id, lists, w.get)
}

// listsMember tries the lists out in a registry of their own.
func listsMember(id objects.ID, lists []objects.ID, get refs.Getter, member refs.Key) (bool, error) {
	scratch := objects.NewMemoryStore()
	defer scratch.Close()
	registry, err := refs.OpenRegistry(scratch)
	if err != nil {
		return false, err
	}
	l, err := addLists(registry, id, lists, get)
	if l != nil && l.View().Reads(member) {
		return true, nil
	}
	return false, err
}

// addLists passes over a list that is not valid, so that no member can block the others' with one.
func addLists(registry *refs.Registry, id objects.ID, lists []objects.ID, get refs.Getter) (_ *refs.Lineage, failure error) {
	for _, list := range lists {
		if l := registry.Lineage(id); l != nil && l.ViewByID(list) != nil {
			continue
		}
		b, err := get(list)
		if err != nil {
			failure = cmp.Or(failure, err)
			continue
		}
		view, err := refs.ParseView(b)
		if err == nil && view.Lineage == id {
			_, err = registry.AddView(b)
		}
		if objects.ErrorKindOf(err) == objects.Failure && !isMalformed(err) && !objects.IsLost(err) {
			failure = cmp.Or(failure, err)
		}
	}
	return registry.Lineage(id), failure
}

func isMalformed(err error) bool {
	_, malformed := errors.AsType[*objects.MalformedError](err)
	return malformed
}

// offer has the remote carry the views that it brought, for when the home uses them: a view
// may be derived long after the remote was added. A home that has none adopts them.
func (r *Remote) offer(c *catalog, views []*refs.Lineage) error {
	state := r.saved()
	carried := slices.Concat(state.Views, state.Replaced)
	var wanted []*refs.Lineage
	for _, l := range views {
		if !slices.Contains(carried, l.ID()) && !r.isReplaced(c, l, views) {
			wanted = append(wanted, l)
		}
	}
	if len(wanted) == 0 {
		return nil
	}
	if err := r.set.Adopt(wanted); err != nil {
		return err
	}
	return r.update(func(state *saved) {
		for _, l := range wanted {
			state.carry(l.ID())
		}
	})
}

// isReplaced reports whether this member, or the view's owner, has put one of the others in its place.
func (r *Remote) isReplaced(c *catalog, l *refs.Lineage, others []*refs.Lineage) bool {
	if !slices.ContainsFunc(others, func(other *refs.Lineage) bool { return other.View().From == l.ID() }) {
		return false
	}
	for h, v := range c.states(l.ID()) {
		if v.Replaced && (h.Member == r.set.Self() || h.Member == l.View().Owner) {
			return true
		}
	}
	return false
}

// trusted returns the machines of members, whose word that they have a block spares an upload.
func (r *Remote) trusted(c *catalog) map[layout.Writer]bool {
	trusted := map[layout.Writer]bool{r.writer: true}
	for _, l := range r.carried() {
		for w, h := range c.heads {
			trusted[w] = trusted[w] || l.View().Member(h.Member).Role != 0
		}
	}
	return trusted
}
