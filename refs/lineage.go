package refs

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
)

type storedView struct {
	*View
	block objects.Block
}

// Lineage is one view through all its changes of members, and the heads of its
// logs. It is safe for concurrent use.
type Lineage struct {
	registry *Registry
	id       objects.ID
	version  atomic.Uint64

	amending sync.Mutex // so that an owner never signs rivals to their own views

	mu      sync.Mutex // guards the fields below
	views   map[objects.ID]storedView
	current *View
	held    objects.ID // if set, the view that stays current
	heads   map[Log][]Head
	reached map[Tip]bool // cuts known to lie under a head
	checked map[Log]Head // the last of each log whose signature was right
}

func newLineage(r *Registry, id objects.ID) *Lineage {
	return &Lineage{registry: r, id: id, views: map[objects.ID]storedView{}, heads: map[Log][]Head{}, reached: map[Tip]bool{}, checked: map[Log]Head{}}
}

// ID returns the view's lasting key.
func (l *Lineage) ID() objects.ID { return l.id }

// Version grows with every change to the lineage's views or heads.
func (l *Lineage) Version() uint64 { return l.version.Load() }

// View returns the view in force.
func (l *Lineage) View() *View {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.current
}

// ViewByID returns one of the lineage's views, or nil.
func (l *Lineage) ViewByID(id objects.ID) *View {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.views[id].View
}

// ViewBlocks returns every view, each after the one that it succeeds.
func (l *Lineage) ViewBlocks() []objects.Block {
	l.mu.Lock()
	defer l.mu.Unlock()
	var blocks []objects.Block
	for _, v := range l.sorted() {
		blocks = append(blocks, v.block)
	}
	return blocks
}

// Latest returns the views that nothing succeeds, the winner first. More than
// one means that rivals were signed.
func (l *Lineage) Latest() []*View {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.leaves()
}

func (l *Lineage) sorted() []storedView {
	return slices.SortedFunc(maps.Values(l.views), func(a, b storedView) int {
		return cmp.Or(cmp.Compare(a.Number, b.Number), a.ID.Compare(b.ID))
	})
}

// leaves returns the views that nothing succeeds, the winner first. It needs l.mu.
func (l *Lineage) leaves() (leaves []*View) {
	succeeded := map[objects.ID]bool{}
	for _, v := range slices.Backward(l.sorted()) {
		succeeded[v.Prev] = true
		if !succeeded[v.ID] {
			leaves = append(leaves, v.View)
		}
	}
	return leaves
}

// choose sets the view in force: the held one, or else the newest. It needs l.mu.
func (l *Lineage) choose() {
	l.current = l.views[l.held].View
	if l.current == nil {
		l.current = l.leaves()[0]
	}
}

// Hold keeps one view in force, whatever the owner signs later. The zero ID
// follows the owner again.
func (l *Lineage) Hold(view objects.ID) error {
	if !view.IsZero() && l.ViewByID(view) == nil {
		return fault.Missing.Errorf("no view %s in this lineage", view.Short())
	}
	value, _ := view.MarshalBinary()
	l.mu.Lock()
	if l.held == view {
		l.mu.Unlock()
		return nil
	}
	err := l.registry.store.SetRefs(objects.Ref{Name: refCurrent + string(l.id[:]), Value: value})
	if err == nil {
		l.held = view
		l.choose()
	}
	l.mu.Unlock()
	l.registry.changed(l)
	return err
}
