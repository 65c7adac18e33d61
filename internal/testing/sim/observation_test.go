package sim

import (
	"fmt"
	"hash/maphash"
	"slices"
	"strings"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// observation is what a member sees.
type observation struct {
	state     *tree.State
	set       recordSet
	entries   []*entry // in the order of a walk
	conflicts []conflict.Conflict
	pairs     uint64 // a hash of all that the fold keeps
}

type entry struct {
	tree.Entry
	text    string
	clashes []fold.Clash
}

func (e *entry) claims() []fold.Claim { return fold.BasisOf(e.Entry).Claims }

func (e *entry) has(kinds ...fold.ClashKind) bool {
	return slices.ContainsFunc(e.clashes, func(c fold.Clash) bool { return slices.Contains(kinds, c.Kind) })
}

func (s *observation) String() string {
	var b strings.Builder
	for _, e := range s.entries[1:] {
		fmt.Fprintf(&b, "\n    %s %s %o %q", e.Path, e.Type, e.Mode, e.text)
		for _, c := range e.clashes {
			fmt.Fprintf(&b, " %s(%d)", c.Kind, len(c.Sides))
		}
	}
	return b.String()
}

func (s *observation) equal(other *observation) bool {
	sameClash := func(a, b fold.Clash) bool {
		return a.Kind == b.Kind && slices.EqualFunc(a.Sides, b.Sides, func(a, b fold.Side) bool {
			return slices.Equal(fold.Versions(a.Stamps), fold.Versions(b.Stamps))
		})
	}
	return slices.EqualFunc(s.conflicts, other.conflicts, sameConflict) && slices.EqualFunc(s.entries, other.entries, func(a, b *entry) bool {
		return a.Path == b.Path && a.Ino == b.Ino && a.text == b.text && a.Mode == b.Mode && a.Mtime.Equal(b.Mtime) &&
			a.Nlink == b.Nlink && a.Author == b.Author && slices.EqualFunc(a.clashes, b.clashes, sameClash)
	})
}

func (w *world) read(m *machine, c objects.Content) string {
	text, ok := w.texts[c.Sum]
	if !ok && c.Size > 0 {
		b := make([]byte, c.Size)
		must.Get(m.tree.Vault().ReadAt(c, b, 0))
		text = string(b)
		w.texts[c.Sum] = text
	}
	return text
}

func (w *world) walk(m *machine, s *tree.State) (entries []*entry) {
	for found, err := range s.Walk(must.Get(s.Root())) {
		must.Do(err)
		if len(entries) > 1000 {
			violate("no cycle", "the tree has no end: %s", found.Path)
		}
		e := &entry{Entry: found, text: found.Target}
		if e.Type == tree.File {
			c := must.Get(s.Content(ctx, found))
			e.text = w.read(m, c)
			if c.Size != e.Size || !c.Block.IsZero() && !m.store.Has(c.Block) {
				violate("delivery", "%s lacks the %d bytes of %s", m.name, e.Size, e.Path)
			}
		}
		e.clashes = must.Get(s.Folded().Clashes(found))
		if e.Conflict != (len(e.clashes) > 0) {
			violate("conflicts are listed", "%s is marked %v, with %d clashes", e.Path, e.Conflict, len(e.clashes))
		}
		entries = append(entries, e)
	}
	return entries
}

func (w *world) look(m *machine) *observation {
	if s := must.Get(m.tree.State(ctx)); m.seen == nil || m.seen.state != s {
		m.seen = w.observe(m, s)
	}
	return m.seen
}

var pairSeed = maphash.MakeSeed()

func hashPairs(state *tree.State) uint64 {
	var h maphash.Hash
	h.SetSeed(pairSeed)
	for p, err := range kv.Prefix(state.Folded().Pairs(), "") {
		must.Do(err)
		must.Get(h.WriteString(p.Key))
		must.Get(h.Write(p.Value))
	}
	return h.Sum64()
}

// observe holds a state against the model or, if some member has had the same
// records, against what that one saw.
func (w *world) observe(m *machine, state *tree.State) *observation {
	s := &observation{state: state, set: w.upTo(state.Tips()), entries: w.walk(m, state), pairs: hashPairs(state)}
	if w.knowsCut(m) && s.set&w.leftOut != 0 {
		violate("a cut holds", "%s has the records %b, of which %b are left out", m.name, s.set, s.set&w.leftOut)
	}
	var marked []tree.Path
	for _, e := range s.entries {
		if e.Conflict {
			marked = append(marked, e.Path)
		}
	}
	if len(marked) > 0 {
		s.conflicts = must.Get(conflict.List(state, "/"))
	}
	if first := w.observations[s.set]; first != nil {
		w.tally["states compared"]++
		if !first.equal(s) || first.pairs != s.pairs {
			violate("same records, same tree", "%s sees%s\n  and another saw%s", m.name, s, first)
		}
		return s
	}
	w.observations[s.set] = s
	w.tally["states modelled"]++
	slices.Sort(marked)
	if listed := must.Get(state.Conflicted()); !slices.EqualFunc(listed, marked, func(e tree.Entry, p tree.Path) bool { return e.Path == p }) {
		violate("conflicts are listed", "%d are listed of%s", len(listed), s)
	}
	for _, e := range s.entries {
		if must.Get(state.Lookup(e.Path)).Ino != e.Ino {
			violate("no unreachable file", "a lookup of %s differs from its listing", e.Path)
		}
	}
	w.verify(s)
	w.verifyViews(s)
	return s
}
