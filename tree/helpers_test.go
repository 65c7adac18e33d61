package tree_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// home is one member's store and tree.
type home struct {
	*tree.Tree
	t        testing.TB
	id       *refs.Identity
	dir      string // empty for a store in memory
	store    *objects.Store
	registry *refs.Registry
	random   *rand.ChaCha8
	now      time.Time
}

func newHome(t testing.TB, member, machine byte, dir string) *home {
	h := &home{
		t: t, id: refs.IdentityFrom(refs.Seed{member}), dir: dir, store: objects.NewMemoryStore(),
		random: rand.NewChaCha8([32]byte{member, machine}), now: time.Unix(1_700_000_000, 0),
	}
	if dir != "" {
		h.store = must.Get(objects.Open(dir, objects.Options{}))
		t.Cleanup(func() { must.Do(h.store.Close()) })
	}
	h.registry = must.Get(refs.OpenRegistry(h.store))
	return h
}

// group returns n members of a new view, which the first one owns.
func group(t testing.TB, n int) []*home { return groupIn(t, make([]string, n)...) }

func groupIn(t testing.TB, dirs ...string) (homes []*home) {
	var members []refs.Member
	for i, dir := range dirs {
		homes = append(homes, newHome(t, byte(i), 0, dir))
		members = append(members, refs.Member{Key: homes[i].id.Key(), Name: string(rune('a' + i)), Role: refs.Writer})
	}
	lineage := must.Get(homes[0].registry.Create(homes[0].id, "shared", members))
	for _, h := range homes {
		h.join(lineage)
	}
	return homes
}

func (h *home) join(l *refs.Lineage) {
	for _, b := range l.ViewBlocks() {
		must.Get(h.registry.AddView(b))
	}
	h.open(l.ID())
}

func (h *home) open(lineage objects.ID) {
	h.Tree = must.Get(tree.Open(tree.Options{
		Identity: h.id, Store: h.store, Lineage: h.registry.Lineage(lineage), Rand: h.random,
		Now: func() time.Time { h.now = h.now.Add(time.Second); return h.now },
	}))
}

func (h *home) restart() {
	if h.dir != "" {
		must.Do(h.store.Close())
		h.store = must.Get(objects.Open(h.dir, objects.Options{}))
	}
	h.registry = must.Get(refs.OpenRegistry(h.store))
	h.open(h.Lineage().ID())
}

// twin returns another machine with h's key and records.
func (h *home) twin(machine byte) *home {
	other := newHome(h.t, h.id.Seed()[0], machine, "")
	other.join(h.Lineage())
	other.pull(h)
	return other
}

// receive takes the blocks, views and heads of another home, and folds nothing.
func (h *home) receive(from *home) {
	for id, err := range from.store.IDs() {
		must.Do(err)
		if !h.store.Has(id) {
			must.Do(h.store.Put(must.Get(from.store.Get(id))))
		}
	}
	for _, b := range from.Lineage().ViewBlocks() {
		must.Get(h.registry.AddView(b))
	}
	_, heads := from.Lineage().Heads()
	for _, head := range heads {
		if h.Lineage().CheckHead(head) == nil {
			must.Get(h.Lineage().AddHead(head))
		}
	}
}

func (h *home) pull(from ...*home) {
	for _, other := range from {
		h.receive(other)
		h.state()
	}
}

// meet gives every home all records, and checks that they then agree.
func meet(homes ...*home) {
	homes[0].t.Helper()
	for _, h := range slices.Concat(homes, homes) { // a new view can make more heads count
		h.pull(homes...)
	}
	for _, h := range homes[1:] {
		must.Equal(h.t, h.show(), homes[0].show())
		must.Equal(h.t, h.conflicts(), homes[0].conflicts())
		must.Equal(h.t, h.pairs(), homes[0].pairs())
	}
}

func (h *home) state() *tree.State { return must.Get(h.State(h.t.Context())) }

func (h *home) get(p tree.Path) tree.Entry { return must.Get(h.state().Lookup(p)) }

func (h *home) content(text string) objects.Content {
	w := h.Vault().NewWriter(h.t.Context())
	must.Get(w.Write([]byte(text)))
	return must.Get(w.Close())
}

func (h *home) text(s *tree.State, e tree.Entry) string {
	var b strings.Builder
	c := must.Get(s.Content(h.t.Context(), e))
	must.Equal(h.t, e.Size, c.Size)
	must.Do(h.Vault().Stream(h.t.Context(), c, 0, c.Size, objects.Dense(&b)))
	return b.String()
}

func (h *home) show() string { return h.describe(h.state()) }

// describe lists a tree as "d/ d/f=text link->target".
func (h *home) describe(s *tree.State) string {
	var list []string
	for e, err := range s.Walk(must.Get(s.Root())) {
		must.Do(err)
		switch {
		case e.Type == tree.File:
			list = append(list, string(e.Path[1:])+"="+h.text(s, e))
		case e.Type == tree.Symlink:
			list = append(list, string(e.Path[1:])+"->"+e.Target)
		case e.Path != "/":
			list = append(list, string(e.Path[1:])+"/")
		}
	}
	return strings.Join(list, " ")
}

// conflicts lists them as "path:kind:sides".
func (h *home) conflicts() string {
	var list []string
	s := h.state()
	for _, e := range must.Get(s.Conflicted()) {
		for _, c := range must.Get(s.Folded().Clashes(e)) {
			list = append(list, fmt.Sprintf("%s:%s:%d", e.Path[1:], c.Kind, len(c.Sides)))
		}
	}
	return strings.Join(list, " ")
}

func (h *home) pairs() string {
	var b strings.Builder
	for p, err := range h.state().Folded().Pairs().Scan("", "\xff") {
		must.Do(err)
		fmt.Fprintf(&b, "%x %x\n", p.Key, p.Value)
	}
	return b.String()
}

func (h *home) skipped(tip refs.Tip) bool {
	return must.Get(h.state().Folded().Applied(tip)).Skipped
}

func (h *home) update(change func(*tree.Txn)) refs.Tip {
	return must.Get(h.Update(h.t.Context(), "", func(tx *tree.Txn) error { change(tx); return nil }))
}

// do commits one record of steps, which read like commands: "put d/f text; rm g".
func (h *home) do(steps string) refs.Tip { return must.Get(h.try(steps)) }

func (h *home) try(steps string) (refs.Tip, error) {
	return h.Update(h.t.Context(), steps, func(tx *tree.Txn) error {
		for step := range strings.SplitSeq(steps, ";") {
			if words := strings.Fields(step); len(words) > 0 {
				args := append(words[2:], "")
				if err := h.step(tx, words[0], must.Get(tree.ParsePath(words[1])), args); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

func (h *home) step(tx *tree.Txn, verb string, p tree.Path, args []string) error {
	e, err := tx.Lookup(p)
	if err != nil && !slices.Contains([]string{"put", "append", "mkdir", "lock", "symlink"}, verb) {
		return err
	}
	at := func(p tree.Path) tree.New { return tree.New{Dir: must.Get(tx.MkdirAll(p.Dir())), Name: p.Name()} }
	var n int64
	switch to := tree.Path("/" + args[0]); {
	case verb == "put" && e.Exists():
		_, err = tx.Write(e, h.content(args[0]), tree.Attrs{})
	case verb == "put":
		_, err = tx.Create(at(p), h.content(args[0]))
	case verb == "append" && e.Exists():
		_, err = tx.Append(e, h.content(args[0]), tree.Attrs{})
	case verb == "append":
		_, err = tx.CreateAppending(at(p), h.content(args[0]))
	case verb == "patch":
		must.Get(fmt.Sscan(args[0], &n))
		_, err = tx.WriteAt(e, h.content(args[1]), n, tree.Attrs{})
	case verb == "mkdir":
		_, err = tx.Mkdir(at(p))
	case verb == "lock":
		_, err = tx.Mkdir(tree.New{Dir: at(p).Dir, Name: p.Name(), Exclusive: true})
	case verb == "symlink":
		_, err = tx.Symlink(at(p), args[0])
	case verb == "ln":
		_, err = tx.Link(at(to), e)
	case verb == "chmod":
		must.Get(fmt.Sscanf(args[0], "%o", &n))
		_, err = tx.SetAttrs(e, tree.Attrs{Mode: new(uint32(n))})
	case verb == "mv":
		err = tx.Rename(e, at(to).Dir, to.Name())
	case verb == "rm":
		err = tx.Remove(e)
	case verb == "rm-r":
		err = tx.RemoveAll(e)
	default:
		panic("unknown step " + verb)
	}
	return err
}

func (h *home) sides(p tree.Path) []fold.Side {
	return must.Get(h.state().Folded().Clashes(h.get(p)))[0].Sides
}
