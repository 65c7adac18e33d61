package mend_test

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testview"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/mend"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

var histories = flag.Uint64("histories", 160, "how many random histories to run")

type member struct {
	*testview.Member
	id     *refs.Identity
	random *rand.ChaCha8
	mender *mend.Mender
}

// group returns an owner, the member whom it will remove, and two others.
func group() (a, b, c, d *member) {
	var all []*member
	for i, m := range testview.New(4) {
		all = append(all, &member{Member: m, id: refs.IdentityFrom(refs.Seed{byte(i + 1)}), random: rand.NewChaCha8([32]byte{byte(i)})})
		all[i].restart()
	}
	return all[0], all[1], all[2], all[3]
}

func (m *member) restart() {
	store := m.Vault().Store()
	m.mender = mend.New(store.Index(), m.Lineage().ID())
	m.Tree = must.Get(tree.Open(tree.Options{
		Identity: m.id, Store: store, Lineage: m.Lineage(), Now: func() time.Time { return testview.Start }, Rand: m.random, Mender: m.mender,
	}))
}

func (m *member) hear(owner *member) {
	registry := must.Get(refs.OpenRegistry(m.Vault().Store()))
	for _, b := range owner.Lineage().ViewBlocks() {
		must.Get(registry.AddView(b))
	}
	lineage := registry.Lineage(m.Lineage().ID())
	m.Tree = must.Get(tree.Open(tree.Options{Identity: m.id, Store: registry.Store(), Lineage: lineage, Now: time.Now, Rand: m.random}))
	m.restart()
}

// pull takes every block, and the heads that count.
func (m *member) pull(from *member) {
	src, dst := from.Vault().Store(), m.Vault().Store()
	for id, err := range src.IDs() {
		must.Do(err)
		if !dst.Has(id) {
			must.Do(dst.Put(must.Get(src.Get(id))))
		}
	}
	for _, head := range from.Lineage().Held() {
		if m.Lineage().CheckHead(head) == nil {
			must.Get(m.Lineage().AddHead(head))
		}
	}
}

// meet goes on until nobody has anything more to repair.
func meet(t *testing.T, members ...*member) {
	t.Helper()
	for round, last := 0, ""; round < 8; round++ {
		for _, m := range members {
			for _, other := range members {
				m.pull(other)
			}
		}
		now := ""
		for _, m := range members {
			now += fmt.Sprint(m.Now().Tips())
		}
		if now == last {
			return
		}
		last = now
	}
	t.Fatal("the repairs never end")
}

func (m *member) show() string {
	s := m.Now()
	text := m.Files(s)
	for _, e := range must.Get(s.Conflicted()) {
		for _, c := range must.Get(s.Folded().Clashes(e)) {
			text += fmt.Sprintf(" !%s:%s", e.Path, c.Kind)
		}
	}
	return text
}

func TestWorkStaysAtItsPaths(t *testing.T) {
	for _, k := range []struct{ name, before, byB, byC, next, want string }{
		{"new directories", "", "put d/e/b late", "put d/e/c c", "put d/e/c 2", "d/ d/e/ d/e/c=2"},
		{"new file", "", "put f late", "put f c", "put f 2", "f=2"},
		{"edit", "put f old", "put f late; put f later", "put f c", "put f 2", "f=2"},
		{"append", "put f old", "append f b", "append f c", "append f 2", "f=oldbc2"},
		{"renamed file", "put f old", "mv f g", "put g c", "mv g h", "h=c"},
		{"renamed twice", "put f old", "mv f g", "mv g h", "mv h i", "i=old"},
		{"renamed directory", "put d/f old", "mv d e", "put e/c c", "mv e x", "x/ x/c=c x/f=old"},
		{"swapped directories", "put d/e/f old", "mv d/e e; mv d e/d", "put e/d/c c", "", "e/ e/d/ e/d/c=c e/f=old"},
		{"saved by rename", "put f old", "put g late; mv g f", "put f c", "put f 2", "f=2"},
		{"name used again", "put f old", "rm f", "put f c", "put f 2", "f=2"},
		{"directory made again", "put d/f old", "rm d", "put d/f c", "", "d/ d/f=c"},
		{"file for a directory", "mkdir f", "rm f", "put f c", "", "f=c"},
		{"name vacated", "put f old", "mv f g", "put f c", "", "f=c g=old"},
		{"removal", "put f old", "put f late; chmod f 700; mv f g", "rm g", "", ""},
		{"removal after the repair", "put f old", "put f late; mkdir d", "put f c; put d/g c", "rm f; rm d", ""},
		{"mode", "put f old", "chmod f 700", "chmod f 750", "chmod f 711", "f=old"},
		{"unrelated", "put d/f old; put g old", "mv d e; rm g; put h late", "put c c", "", "c=c d/ d/f=old g=old"},
	} {
		t.Run(k.name, func(t *testing.T) {
			a, b, c, d := group()
			a.Do(k.before)
			meet(t, a, b, c, d)
			b.Do(k.byB)
			c.pull(b)
			c.Do(k.byC)
			d.pull(c)
			must.Do(a.Lineage().Remove(a.id, b.Key))
			// Two members repair at once, while c goes on and knows of nothing.
			d.hear(a)
			a.pull(c)
			must.Equal(t, a.show(), d.show())
			must.Equal(t, strings.Contains(d.show(), "!"), false)
			c.Do(k.next)
			c.hear(a)
			must.Equal(t, c.show(), k.want)
			meet(t, a, c, d)
			for _, m := range []*member{a, c, d} {
				must.Equal(t, m.show(), k.want)
				tips := fmt.Sprint(m.Now().Tips())
				must.Do(m.Vault().Store().Index().Drop("M"))
				m.restart()
				must.Equal(t, fmt.Sprint(m.Now().Tips()), tips)
			}
		})
	}
}

func TestRepairWaitsForTheLeftOutRecords(t *testing.T) {
	a, b, c, _ := group()
	late := b.Do("mkdir d")
	c.pull(b)
	tip := c.Do("mkdir d/e")
	must.Do(a.Lineage().Remove(a.id, b.Key))
	store := a.Vault().Store()
	must.Do(store.Put(must.Get(c.Vault().Store().Get(tip.Record))))
	must.Get(a.Lineage().AddHead(refs.SignHead(c.id, c.Lineage().ID(), tip, [32]byte{})))
	for range 2 {
		a.restart()
		must.Equal(t, a.show(), "")
		must.Equal(t, a.mender.Status().Stranded, true)
		must.Equal(t, a.mender.Status().Missing[0], late)
	}
	must.Do(store.Put(must.Get(c.Vault().Store().Get(late.Record))))
	must.Get(a.Retry(t.Context()))
	must.Equal(t, a.show(), "d/ d/e/")
	must.Equal(t, len(a.mender.Status().Missing), 0)
}

func TestReaderWaitsForAWriter(t *testing.T) {
	a, b, c, d := group()
	b.Do("mkdir d")
	c.pull(b)
	c.Do("put d/f c")
	d.pull(c)
	for _, m := range []*member{b, d} {
		must.Do(a.Lineage().Remove(a.id, m.Key))
		must.Do(a.Lineage().Admit(a.id, m.Key, "", refs.Reader))
	}
	d.hear(a)
	must.Equal(t, d.Now().Folded().Unrepaired, true)
	meet(t, a, d)
	must.Equal(t, d.Now().Folded().Unrepaired, false)
	must.Equal(t, d.show(), "d/ d/f=c")
}

func TestLeftOutRecordsComeBack(t *testing.T) {
	a, b, c, _ := group()
	b.Do("mkdir d")
	c.pull(b)
	c.Do("put d/f c")
	b.Do("mv d e")
	must.Do(a.Lineage().Remove(a.id, b.Key))
	meet(t, a, c)
	must.Equal(t, a.show(), "d/ d/f=c")
	must.Do(a.Lineage().Admit(a.id, b.Key, "", refs.Writer))
	a.pull(b)
	must.Equal(t, a.show(), "e/ e/f=c")
}

// What c wrote last is where c left it, nothing that only b wrote shows, and no inode is in
// conflict with its own past.
func TestRandomHistories(t *testing.T) {
	for seed := range *histories {
		r := rand.New(rand.NewPCG(seed, 0))
		a, b, c, d := group()
		play := func(m *member) {
			for range 2 + r.IntN(8) {
				m.Random(r)
			}
		}
		play(a)
		meet(t, a, b, c, d)
		play(b)
		c.pull(b)
		play(c)
		d.pull(c)
		play(c)
		before := c.Now()
		must.Do(a.Lineage().Remove(a.id, b.Key))
		c.hear(a)
		d.hear(a)
		c.Now()
		d.Now()
		meet(t, a, c, d)
		after := a.Now()
		story := fmt.Sprintf("seed %d:\nbefore: %s\nafter: %s", seed, c.Files(before), a.show())
		must.Equal(t, c.show(), a.show())
		for e, err := range before.Walk(must.Get(before.Root())) {
			must.Do(err)
			if e.Type != tree.File || e.Author != c.Key {
				continue
			}
			now, err := after.Lookup(e.Path)
			if err == nil && now.IsDir() && now.Conflict {
				continue // what b removed from it is back, so the two are rivals
			}
			if err != nil || now.Conflict || !contentOf(after, now).Same(contentOf(before, e)) {
				t.Errorf("%s was not kept; %s", e.Path, story)
			}
		}
		for e, err := range after.Walk(must.Get(after.Root())) {
			must.Do(err)
			must.Equal(t, e.Author == b.Key, false)
			for _, clash := range must.Get(after.Folded().Clashes(e)) {
				refilled := e.IsDir() && clash.Kind == fold.DeleteEdit
				if len(fold.BasisOf(e).Claims) == 1 && clash.Kind != fold.FileDir && !refilled {
					t.Errorf("%s has a conflict; %s", e.Path, story)
				}
			}
		}
	}
}

func contentOf(s *tree.State, e tree.Entry) objects.Content {
	return must.Get(s.Content(context.Background(), e))
}
