package home

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

const (
	refNames = "names"
	// DefaultView is the view that the first write makes.
	DefaultView  = "main"
	minKeyPrefix = 6
)

// names are what this home calls its views.
type names struct {
	Current objects.ID            `cbor:"1,keyasint"`
	Views   map[string]objects.ID `cbor:"2,keyasint"`
}

// with returns n with a view under this name alone.
func (n names) with(name string, view objects.ID) names {
	next := names{Current: n.Current, Views: map[string]objects.ID{}}
	maps.Copy(next.Views, n.Views)
	maps.DeleteFunc(next.Views, func(_ string, id objects.ID) bool { return id == view })
	next.Views[name] = view
	return next
}

// watchNames has f called when a view is adopted, replaced or forgotten. It must return at once.
func (h *Home) watchNames(f func()) {
	h.naming.Lock()
	defer h.naming.Unlock()
	h.onNames = append(h.onNames, f)
}

// saveNames stores the names, and the standings that have changed, in one durable step. It
// needs h.naming.
func (h *Home) saveNames(next names, changed standings) error {
	all := maps.Clone(*h.standings.Load())
	maps.Copy(all, changed)
	maps.DeleteFunc(all, func(_ objects.ID, s standing) bool { return s == standing{} })
	stored := []objects.Ref{{Name: refNames, Value: codec.Encode(next)}}
	if len(changed) > 0 {
		stored = append(stored, objects.Ref{Name: refStandings, Value: codec.Encode(all)})
	}
	if err := h.store.SetRefs(stored...); err != nil {
		return err
	}
	h.names = next
	h.standings.Store(&all)
	for _, f := range h.onNames {
		f()
	}
	if err := h.ApplySettings(); err != nil {
		return err
	}
	return h.store.Sync()
}

func (h *Home) loadNames() error {
	stored, err := h.store.Refs(refNames)
	if len(stored) == 1 {
		h.names, err = codec.Decode[names](stored[0].Value)
	}
	return err
}

// Named is a view that this home can read, or once could.
type Named = blocks.View

// Views returns the home's views, sorted by name.
func (h *Home) Views() []Named {
	h.naming.Lock()
	defer h.naming.Unlock()
	return h.named()
}

func (h *Home) named() (views []Named) {
	taken := map[objects.ID]bool{}
	for name, id := range h.names.Views {
		if l := h.registry.Lineage(id); l != nil {
			views = append(views, Named{Lineage: l, Name: name, Adopted: true, Current: id == h.names.Current})
			taken[id] = true
		}
	}
	for _, l := range h.registry.Lineages() {
		if view := l.View(); !taken[l.ID()] && (view.Reads(h.Key()) || view.Member(h.Key()).Role == refs.Removed && view.From.IsZero()) {
			name := view.Name
			if slices.ContainsFunc(views, func(other Named) bool { return other.Name == name }) {
				name = strings.ToValidUTF8(name[:min(len(name), refs.MaxNameLength-16)], "") + "-" + l.ID().Short()
			}
			views = append(views, Named{Lineage: l, Name: name})
		}
	}
	if len(views) == 1 {
		views[0].Current = true // there is nothing to choose between
	}
	slices.SortFunc(views, func(a, b Named) int { return cmp.Compare(a.Name, b.Name) })
	return views
}

// Find returns the view with this name, key or start of a key. The empty string
// is the current view.
func (h *Home) Find(which string) (Named, error) {
	views, key := h.Views(), strings.ToLower(strings.TrimSpace(which))
	if i := slices.IndexFunc(views, func(v Named) bool { return v.Name == which || which == "" && v.Current }); i >= 0 {
		return views[i], nil
	}
	// A view that has taken another's name still answers to the one that it was made with.
	successors := slices.DeleteFunc(slices.Clone(views), func(v Named) bool { return v.View().Name != which || !h.isSuccessor(v.ID()) })
	switch {
	case len(successors) == 1:
		return successors[0], nil
	case which == "" && len(views) == 0:
		return Named{}, ErrEmpty
	case which == "":
		return Named{}, fault.Missing.Errorf("no view is current").WithHint("pick one of `ivy view ls` with `ivy view use`")
	}
	views = slices.DeleteFunc(views, func(v Named) bool { return len(key) < minKeyPrefix || !strings.HasPrefix(v.ID().String(), key) })
	if len(views) > 1 {
		return Named{}, fault.Usage.Errorf("%d views have a key that starts with %s", len(views), key)
	}
	if len(views) == 0 {
		return Named{}, fault.Missing.Errorf("no view %q in this home", which).WithHint("`ivy view ls` lists the views")
	}
	return views[0], nil
}

// findGiven is [Home.Find] for an argument that must not fall back on the current view.
func (h *Home) findGiven(which string) (Named, error) {
	if which == "" {
		return Named{}, fault.Usage.Errorf("the view's name is empty")
	}
	return h.Find(which)
}

// RenameView changes what this home calls a view. One that was offered is thereby adopted.
func (h *Home) RenameView(ctx context.Context, which, name string, report Reporter) error {
	named, err := h.findGiven(which)
	if err == nil {
		err = h.CheckViewName(name, named.ID())
	}
	if err != nil {
		return err
	}
	v, err := h.OpenView(named.Lineage)
	if err != nil {
		return err
	}
	if old := h.predecessor(v.Lineage); old != nil && !named.Adopted {
		if err := v.takeUp(ctx, old, report); err != nil {
			return err
		}
	}
	return h.adopt(v.Lineage, name, false)
}

// CheckViewName refuses a name that is not valid, or that a view other than
// lineage has.
func (h *Home) CheckViewName(name string, lineage objects.ID) error {
	h.naming.Lock()
	defer h.naming.Unlock()
	return h.checkViewName(name, lineage)
}

func (h *Home) checkViewName(name string, lineage objects.ID) error {
	if id, ok := h.names.Views[name]; ok && id != lineage && h.registry.Forgotten(id) == nil {
		return fault.Precondition.Errorf("this home has a view named %q already", name).WithHint("choose another name")
	}
	return refs.CheckName(name)
}

// adopt takes l up, under a new name if one is given. Unless it is to be current, the view
// that is stays so.
func (h *Home) adopt(l *refs.Lineage, name string, current bool) error {
	h.naming.Lock()
	defer h.naming.Unlock()
	return h.adoptLocked(l, name, current)
}

func (h *Home) adoptLocked(l *refs.Lineage, name string, current bool) error {
	var others []Named
	for _, v := range h.named() {
		if v.Lineage != l {
			others = append(others, v)
		} else if name == "" {
			name = v.Name
		}
	}
	if err := h.checkViewName(name, l.ID()); err != nil {
		return err
	}
	next := h.names.with(name, l.ID())
	switch {
	case current, len(others) == 0:
		next.Current = l.ID()
	case len(others) == 1 && next.Current != l.ID(): // it was current as the only one
		if !others[0].Adopted && others[0].Name != name {
			next = next.with(others[0].Name, others[0].ID())
		}
		next.Current = others[0].ID()
	}
	return h.saveNames(next, nil)
}

// NewView makes a view that this home owns, and makes it current.
func (h *Home) NewView(name string, others []refs.Member) (*refs.Lineage, error) {
	h.naming.Lock()
	defer h.naming.Unlock()
	return h.newView(name, others, true)
}

func (h *Home) self() refs.Member {
	return refs.Member{Key: h.Key(), Name: h.Name(), Role: refs.Writer}
}

func (h *Home) newView(name string, others []refs.Member, current bool) (*refs.Lineage, error) {
	if err := h.checkViewName(name, objects.ID{}); err != nil {
		return nil, err
	}
	l, err := h.registry.Create(h.identity, name, append(slices.Clone(others), h.self()))
	if err != nil {
		return nil, err
	}
	return l, h.adoptLocked(l, name, current)
}

// EnsureView makes the view main in a home that has none, and reports whether it did.
func (h *Home) EnsureView() (bool, error) {
	h.naming.Lock()
	defer h.naming.Unlock()
	if len(h.named()) > 0 {
		return false, nil
	}
	_, err := h.newView(DefaultView, nil, true)
	return err == nil, err
}
