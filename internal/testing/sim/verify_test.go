package sim

import (
	"slices"
	"strings"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/tree"
)

// verdict compares one observation with the model.
type verdict struct {
	*world
	observed  *observation
	registers map[register][]*modelOp
	links     map[record.Ino][]register
	found     map[record.Ino][]showing
}

// showing is an inode at one of its names.
type showing struct {
	*entry
	link record.LinkID
	at   record.Slot
}

func (w *world) verify(s *observation) {
	v := &verdict{w, s, w.standing(s.set), map[record.Ino][]register{}, map[record.Ino][]showing{}}
	for r := range v.registers {
		if r.what == 'p' {
			v.links[r.ino] = append(v.links[r.ino], r)
		}
	}
	for _, e := range s.entries {
		for _, c := range e.claims() {
			v.found[c.Ino] = append(v.found[c.Ino], showing{e, c.Here.Link, c.Here.At})
		}
	}
	pastCut := w.seesPastCut(s.set)
	if pastCut {
		w.tally["states past a cut"]++
	}
	for _, o := range w.ops { // not by the maps, whose order is random
		if o.Kind != record.Inode || s.set&o.rec.bit == 0 && !pastCut {
			continue
		}
		reach := reached
		if pastCut {
			reach = v.reachOf(o.Ino)
		}
		switch {
		case reach == reached:
			v.names(o.Ino)
			v.writes(o.Ino)
			v.modes(o.Ino)
			v.hardLinks(o.Ino)
		case reach == unreached && len(v.found[o.Ino]) > 0:
			v.fail("a cut holds", "%s shows by way of a record that is left out", v.found[o.Ino][0].Path)
		case reach == unreached && len(v.links[o.Ino])+len(v.registers[register{o.Ino, 'c', 0}]) > 0:
			w.tally["unreached"]++
		}
	}
	for _, e := range s.entries {
		v.entry(e)
	}
}

func (v *verdict) fail(property, format string, args ...any) {
	violate(property, format+" in%s", append(args, v.observed)...)
}

func isRemoval(o *modelOp) bool { return o.Kind == record.Unlink }

// winner returns the latest operation that gives a link a name, if one stands.
func (v *verdict) winner(link register) *modelOp {
	if i := slices.IndexFunc(v.registers[link], func(o *modelOp) bool { return !isRemoval(o) }); i >= 0 {
		return v.registers[link][i]
	}
	return nil
}

// removed reports whether a removal that stands names o.
func (v *verdict) removed(o *modelOp) bool {
	for _, link := range v.links[o.Ino] {
		if slices.ContainsFunc(v.registers[link], func(by *modelOp) bool { return v.removes(by, o) }) {
			return true
		}
	}
	return false
}

// inCycle reports whether the places that won make dir its own ancestor.
func (v *verdict) inCycle(dir record.Ino) bool {
	ino := dir
	for range v.links {
		link := register{ino: ino, what: 'p'}
		if ino == record.Root {
			return false
		}
		if o := v.winner(link); o != nil {
			ino = o.At.Dir
		} else {
			ino = v.registers[link][0].At.Dir
		}
		if ino == dir {
			return true
		}
	}
	return false
}

// names checks that each link shows once, where its winner put it, and that what
// was removed stays only for the sake of work that its remover had not seen.
func (v *verdict) names(ino record.Ino) {
	named := 0
	for _, link := range v.links[ino] {
		won := v.winner(link)
		if won == nil {
			continue
		}
		named++
		i := slices.IndexFunc(v.found[ino], func(s showing) bool { return s.link == link.link })
		if i < 0 {
			v.fail("no unreachable file", "the %s %q does not show", ino.Type(), won.At.Name)
		}
		here := v.found[ino][i]
		if here.at != won.At && (!v.inCycle(ino) || !here.has(fold.MoveCycle)) {
			v.fail("the latest wins", "%s belongs under the name %q", here.Path, won.At.Name)
		}
		if slices.ContainsFunc(v.registers[link], func(o *modelOp) bool { return isRemoval(o) || o.At != won.At }) &&
			!here.has(fold.RenameRename, fold.DeleteRename) {
			v.fail("no silent merge", "%s hides a rename or a removal", here.Path)
		}
	}
	if named == 0 {
		facts := slices.Concat(v.registers[register{ino, 'c', 0}], v.registers[register{ino, 'm', 0}])
		holds := slices.ContainsFunc(v.observed.entries, func(e *entry) bool {
			return slices.ContainsFunc(e.claims(), func(c fold.Claim) bool { return c.Here.At.Dir == ino })
		})
		if holds || slices.ContainsFunc(facts, func(o *modelOp) bool { return !v.removed(o) }) {
			named = 1
			v.revived(ino)
		}
	}
	if len(v.found[ino]) != named {
		v.fail("no cycle or duplicate", "a %s shows %d times, not %d", ino.Type(), len(v.found[ino]), named)
	}
}

func (v *verdict) revived(ino record.Ino) {
	if len(v.found[ino]) == 0 {
		v.fail("no write is lost", "a %s is gone with changes that its remover had not seen", ino.Type())
	}
	// With a namesake, the name was not meant to go.
	here := v.found[ino][0]
	if len(here.claims()) == 1 && !slices.ContainsFunc(v.observed.entries, func(e *entry) bool { return e.Conflict && here.Path.Contains(e.Path) }) {
		v.fail("no silent merge", "%s hides a removal", here.Path)
	}
}

// writes checks that each write that stands is visible, or a side of a conflict.
func (v *verdict) writes(ino record.Ino) {
	untouched := slices.ContainsFunc(v.links[ino], func(link register) bool { return !slices.ContainsFunc(v.registers[link], isRemoval) })
	for i, o := range v.registers[register{ino, 'c', 0}] {
		if !untouched && v.removed(o) {
			continue
		}
		isSide := func(c fold.Clash) bool {
			return slices.ContainsFunc(c.Sides, func(s fold.Side) bool { return s.Body != nil && s.Body.Content.Same(*o.Content) })
		}
		// An empty file shows only as itself, or under what was added to it.
		visible := func(s showing) bool {
			return s.Type == tree.File && v.shows(s.text, o.text) && (o.text != "" || s.text == "" || v.grewFromNothing(s.text))
		}
		if !slices.ContainsFunc(v.found[ino], func(s showing) bool { return visible(s) || slices.ContainsFunc(s.clashes, isSide) }) {
			v.fail("no write is lost", "%q neither shows nor is a side", o.text)
		}
		if here := v.found[ino][0]; i == 0 && len(v.links[ino]) == 1 && len(here.claims()) == 1 && !visible(here) {
			v.fail("the latest wins", "%s should show %q", here.Path, o.text)
		}
	}
}

// hardLinks checks that the names which a file has to itself show the same bytes.
func (v *verdict) hardLinks(ino record.Ino) {
	alone := slices.DeleteFunc(slices.Clone(v.found[ino]), func(s showing) bool { return len(s.claims()) > 1 })
	for _, s := range alone {
		if s.text != alone[0].text {
			v.fail("like a local directory", "%s and %s are one file, and differ", alone[0].Path, s.Path)
		}
	}
}

func (v *verdict) grewFromNothing(text string) bool {
	return slices.ContainsFunc(v.ops, func(o *modelOp) bool {
		return len(o.Spans) > 0 && o.Spans[0].Offset == 0 && v.shows(text, o.text[:cell])
	})
}

func (v *verdict) modes(ino record.Ino) {
	ops := v.registers[register{ino, 'm', 0}]
	for _, here := range v.found[ino] {
		if len(ops) > 0 && here.Ino == ino && here.Mode != *ops[0].Mode {
			v.fail("the latest wins", "%s should have the mode %o", here.Path, *ops[0].Mode)
		}
		if slices.ContainsFunc(ops, func(o *modelOp) bool { return *o.Mode != *ops[0].Mode }) && !here.Conflict {
			v.fail("no silent merge", "%s hides a mode", here.Path)
		}
	}
}

// entry checks that a merge repeats nothing, and that each conflict is a real one.
func (v *verdict) entry(e *entry) {
	for i := 0; e.Type == tree.File && i < len(e.text); i += cell {
		if c := e.text[i : i+cell]; c != sameCell && strings.Count(e.text, c) > 1 {
			v.fail("no cycle or duplicate", "%s has %q twice", e.Path, c)
		}
	}
	for _, c := range e.clashes {
		var writes []*modelOp
		for _, side := range c.Sides {
			for _, stamp := range side.Stamps {
				o := v.op(nil, stamp.Version())
				if c.Kind != fold.Merged && !slices.Contains(v.registers[o.register()], o) {
					v.fail("no false conflicts", "a side of %s is a %s that was superseded", e.Path, o.Kind)
				}
			}
			if side.Body != nil {
				writes = append(writes, v.op(nil, side.Body.Version()))
			}
		}
		if c.Kind == fold.EditEdit && len(writes) == len(c.Sides) && !slices.ContainsFunc(writes, func(o *modelOp) bool { return o.text != e.text }) {
			v.fail("no false conflicts", "all sides of %s are equal", e.Path)
		}
	}
}
