package refs

import (
	"slices"
	"sync"
	"sync/atomic"

	"example.org/ivy/objects"
)

// Lineage is one view through all its changes of members, and the heads of its
// logs. It is safe for concurrent use.
type Lineage struct {
	registry *Registry
	id       objects.ID
	version  atomic.Uint64

	amending sync.Mutex // so that a machine never signs rivals to its own views
	keys     atomic.Pointer[memberKeys]

	mu      sync.Mutex // guards the fields below
	graph   graph
	verdict *verdict            // nil when a list has come since the last
	held    *View               // if set, the view that stays in force
	noted   map[objects.ID]bool // the tenures whose handover is in the store
	heads   map[Log][]Head
	reached map[Tip]bool // cuts known to lie under a head
	checked map[Log]Head // the last of each log whose signature was right
}

func newLineage(r *Registry, id objects.ID) *Lineage {
	return &Lineage{
		registry: r, id: id, graph: newGraph(), noted: map[objects.ID]bool{},
		heads: map[Log][]Head{}, reached: map[Tip]bool{}, checked: map[Log]Head{},
	}
}

// ID returns the view's lasting key.
func (l *Lineage) ID() objects.ID { return l.id }

// Version grows with every change to the lineage's views or heads.
func (l *Lineage) Version() uint64 { return l.version.Load() }

// View returns the view in force: the merge of all lists that count.
func (l *Lineage) View() *View {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.current()
}

// current needs l.mu.
func (l *Lineage) current() *View {
	if l.held != nil {
		return l.held
	}
	return l.judge().view
}

// judge needs l.mu.
func (l *Lineage) judge() *verdict {
	if l.verdict == nil {
		l.verdict = judge(&l.graph)
	}
	return l.verdict
}

func (l *Lineage) judged() *verdict {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.judge()
}

// ViewByID returns one of the lineage's signed views, or nil.
func (l *Lineage) ViewByID(id objects.ID) *View {
	l.mu.Lock()
	defer l.mu.Unlock()
	if n := l.graph.lists[id]; n != nil {
		return n.View
	}
	return nil
}

// ViewBlocks returns every view, each after the one that it succeeds. A registry that
// takes them in this order follows the same handovers as this one.
func (l *Lineage) ViewBlocks() []objects.Block { return blocksOf(l.judged().all) }

// ViewBlocksFor is [Lineage.ViewBlocks] without what member may not see. One who may no
// longer read gets as much as shows that.
func (l *Lineage) ViewBlocksFor(member Key) []objects.Block {
	l.mu.Lock()
	defer l.mu.Unlock()
	all := l.judge().all
	if l.current().Reads(member) {
		return blocksOf(all)
	}
	// A void list can mislead whoever reads in it. The merge that passes over it puts that right.
	reads := func(n *list) bool { return n != nil && n.Reads(member) }
	misled := slices.ContainsFunc(all, func(n *list) bool { return reads(n) && !l.judge().counts[n] })
	shown := slices.DeleteFunc(slices.Clone(all), func(n *list) bool {
		passesOver := misled && slices.ContainsFunc(n.parents, reads)
		changes := slices.ContainsFunc(n.changes, func(c change) bool { return c.role && c.to.Key == member })
		return !reads(n) && !reads(l.graph.lists[n.Prev]) && !changes && !passesOver
	})
	return blocksOf(l.graph.withPast(shown))
}

func blocksOf(lists []*list) (blocks []objects.Block) {
	for _, n := range lists {
		blocks = append(blocks, n.block)
	}
	return blocks
}

// Latest returns the views that nothing succeeds or merges, the best first. More than
// one means that rivals were signed.
func (l *Lineage) Latest() (views []*View) {
	for _, leaf := range l.judged().leaves {
		views = append(views, leaf.View)
	}
	return views
}

// Format returns the oldest format that can hold all of the lineage's views.
func (l *Lineage) Format() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.graph.format
}
