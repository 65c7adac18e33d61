package membership

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

var (
	histories = flag.Uint64("histories", 300, "how many histories to play")
	firstSeed = flag.Uint64("seed", 0, "the seed of the first")
)

// tally says how much of the subject the histories reached.
type tally struct{ contested, modelled, fallen, secrets int }

func TestHistories(t *testing.T) {
	const maxFailures = 10
	var reached tally
	failures := 0
	for seed := *firstSeed; seed < *firstSeed+*histories; seed++ {
		w := newWorld(seed)
		if err := w.play(&reached); err != nil {
			t.Errorf("seed %d: %v\n%s", seed, err, strings.Join(w.story, "\n"))
			failures++
		}
		if failures == maxFailures {
			return
		}
		w.close()
	}
	t.Logf("%d histories: %+v", *histories, reached)
	if *histories >= 300 && min(reached.contested, reached.modelled, reached.fallen, reached.secrets) == 0 {
		t.Errorf("some case never came up: %+v", reached)
	}
}

func (w *world) play(reached *tally) (err error) {
	defer func() {
		if failure := recover(); failure != nil {
			err = fmt.Errorf("%v\n%s", failure, debug.Stack())
		}
	}()
	for range 8 + w.IntN(20) {
		w.move()
	}
	if !w.heal() {
		return errors.New("the managers never stop signing")
	}
	members := slices.DeleteFunc(slices.Clone(w.machines), func(m *machine) bool { return !m.reads() })
	w.write(members[w.IntN(len(members))])
	m := newModel(w)
	if m.contested() {
		reached.contested++
		return w.checkSecrecy(reached)
	}
	return errors.Join(w.checkAgreement(m, reached), w.checkReading(m), w.checkSecrecy(reached))
}

// owners returns a machine of the owner, which has every list.
func (w *world) owners(m model) *machine {
	return w.machines[slices.IndexFunc(w.machines, func(x *machine) bool { return x.who.key() == m.owner() })]
}

func (w *world) checkAgreement(m model, reached *tally) error {
	l := w.owners(m).lineage
	view := l.View()
	if view.Owner != m.owner() {
		return fmt.Errorf("the view is %s, and has the wrong owner", describe(view))
	}
	for _, x := range w.machines {
		switch standing := x.lineage.Standing(nil); {
		case !view.Reads(x.who.key()) && x.reads():
			return fmt.Errorf("%s was not told that it is out of %s", x.name, describe(view))
		case !view.Reads(x.who.key()):
		case x.lineage.View().ID != view.ID || describe(x.lineage.View()) != describe(view):
			return fmt.Errorf("%s has %s, and the owner %s", x.name, describe(x.lineage.View()), describe(view))
		case standing.Unmerged || standing.Contested:
			return fmt.Errorf("%s is left with %+v", x.name, standing)
		}
	}
	longest := slices.MaxFunc(l.ViewBlocks(), func(a, b objects.Block) int {
		return cmp.Or(cmp.Compare(l.ViewByID(a.ID()).Number, l.ViewByID(b.ID()).Number), a.ID().Compare(b.ID()))
	})
	if followed := describe(l.ViewByID(longest.ID())); l.Format() == 1 && followed != describe(view) {
		return fmt.Errorf("the first release follows %s, and not %s", followed, describe(view))
	}
	if m.hasDuel() {
		return nil
	}
	reached.modelled++
	if m.some(func(l *list) bool { return !m.counts(l) }) {
		reached.fallen++
	}
	for p := range person(len(people)) {
		if want := m.role(p); view.Member(p.key()).Rank() != want {
			return fmt.Errorf("the view is %s, and %s should be %q", describe(view), p, want)
		}
	}
	return nil
}

// checkReading has every member open what members wrote, and what others wrote under a
// list that counts.
func (w *world) checkReading(m model) error {
	view := w.owners(m).lineage.View()
	for _, x := range w.machines {
		if !view.Reads(x.who.key()) {
			continue
		}
		keys := must.Get(x.lineage.Unlock(x.who.id(), nil))
		for i, write := range w.writes {
			start := w.epochStart(write)
			underCounting := start.index == 0 || start.intent != nil && !m.hasDuel() && m.counts(start)
			if (view.Reads(write.by.key()) || underCounting) && !opens(keys, write.block) {
				return fmt.Errorf("%s cannot read write %d", x.name, i)
			}
		}
	}
	return nil
}

// epochStart returns the first list that has the key of a write.
func (w *world) epochStart(write write) *list {
	return w.lists[slices.IndexFunc(w.lists, func(l *list) bool {
		return must.Get(objects.ParseBlock(l.view.Keys)).KeyID() == write.block.KeyID()
	})]
}

// checkSecrecy gives each outsider every list that was ever signed, and tries every key
// that they get out of those on what was written without them.
func (w *world) checkSecrecy(reached *tally) error {
	thief := w.machines[0]
	for _, l := range w.lists {
		w.take(thief, l)
	}
	for p := range person(len(people)) {
		var keys *objects.Keyring
		for i, write := range w.writes {
			if write.view.Reads(p.key()) || w.wasLetIn(p, write) {
				continue
			}
			if slices.ContainsFunc(write.exposed, func(m refs.Member) bool { return m.Key == p.key() }) {
				if w.isMerged(write) {
					return fmt.Errorf("write %d is open to %s, although its list merges all that was known", i, p)
				}
				continue
			}
			if keys == nil {
				keys, _ = thief.lineage.Unlock(p.id(), nil) // fails for one who never had a key
			}
			if keys != nil {
				reached.secrets++
			}
			if keys != nil && opens(keys, write.block) {
				return fmt.Errorf("%s opens write %d, of which its writer had no warning", p, i)
			}
		}
	}
	return nil
}

// wasLetIn reports whether, unknown to the writer, someone who had the key of a write
// listed p as a member. A view does not forget, so p then reads all its past.
func (w *world) wasLetIn(p person, write write) bool {
	start := w.epochStart(write)
	return slices.ContainsFunc(w.lists, func(l *list) bool {
		return !write.seen.has(l) && l.view.Reads(p.key()) && l.seen.has(start)
	})
}

// isMerged reports whether the writer had a list with its own members whose signer knew of
// all the others that the writer did.
func (w *world) isMerged(write write) bool {
	return slices.ContainsFunc(w.lists, func(l *list) bool {
		return write.seen.has(l) && write.seen.within(l.seen.with(l)) && describe(l.view) == describe(write.view) && l.view.Manages(l.by.key())
	})
}
