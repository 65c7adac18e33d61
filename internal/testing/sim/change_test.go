package sim

import (
	"errors"
	"fmt"
	"slices"
	"syscall"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

type verb string

const (
	create    verb = "create"
	startLog  verb = "start" // create, by appending
	mkdir     verb = "mkdir"
	symlink   verb = "symlink"
	write     verb = "write"
	appendTo  verb = "append"
	patch     verb = "patch"
	chmod     verb = "chmod"
	link      verb = "ln"
	move      verb = "mv"
	remove    verb = "rm"
	removeAll verb = "rm -r"
)

var (
	everyVerb = []verb{create, create, startLog, mkdir, mkdir, symlink, write, write, appendTo, patch, chmod, link, move, move, move, remove, removeAll}
	themes    = [themeBits + 1]struct{ start, then []verb }{
		{[]verb{create, mkdir}, everyVerb},
		{[]verb{create, create, mkdir, symlink, link}, everyVerb},
		{[]verb{mkdir}, []verb{mkdir, move, move, move, move, move, move, move, remove}},
		{[]verb{mkdir, mkdir, create}, []verb{mkdir, create, move, move, move, move, write, removeAll}},
		{[]verb{create}, []verb{appendTo, appendTo, appendTo, appendTo, appendTo, patch, patch, write}},
		{[]verb{create}, []verb{patch, patch, patch, patch, patch, appendTo}},
		{[]verb{create}, []verb{create, startLog, write, appendTo, link, link, move, move, remove, chmod}},
		{[]verb{mkdir}, []verb{startLog, startLog, appendTo, appendTo, appendTo, create, move, link, remove}},
	}
)

// Files are made of cells, each of which tells what wrote it.
const cell = 4

// action is one change, as a person would ask for it.
type action struct {
	verb      verb
	on, dir   *entry
	name      string
	text      string
	offset    int
	mode      uint32
	exclusive bool
}

func (a action) to() tree.Path { return a.dir.Path.Join(a.name) }

// displaces reports whether o removes, at the destination, a link other than the one that moves.
func (a action) displaces(o *modelOp) bool {
	return isRemoval(o) && o.At.Name == a.name && o.Link != a.on.claims()[0].Here.Link
}

func (a action) String() string {
	switch a.verb {
	case create, startLog, mkdir, symlink:
		return fmt.Sprintf("%s %s %s exclusive=%v", a.verb, a.to(), a.text, a.exclusive)
	case link, move:
		return fmt.Sprintf("%s %s %s", a.verb, a.on.Path, a.to())
	case chmod:
		return fmt.Sprintf("chmod %o %s", a.mode, a.on.Path)
	case patch:
		return fmt.Sprintf("patch %s %d %s", a.on.Path, a.offset, a.text)
	}
	return fmt.Sprintf("%s %s %s", a.verb, a.on.Path, a.text)
}

func (w *world) token() string {
	w.tokens++
	return fmt.Sprintf("%03d.", w.tokens)
}

// sameCell fills the files that members write alike.
const sameCell = "===."

func (w *world) pick(entries []*entry, ok func(*entry) bool) *entry {
	entries = slices.DeleteFunc(slices.Clone(entries), func(e *entry) bool { return !ok(e) })
	if len(entries) == 0 {
		return nil
	}
	return entries[w.dice.IntN(len(entries))]
}

func (w *world) choose(entries []*entry) action {
	a := action{verb: w.theme[w.dice.IntN(len(w.theme))], name: string(rune('p' + w.dice.IntN(3))), exclusive: w.dice.IntN(5) == 0}
	a.dir = w.pick(entries, func(e *entry) bool { return e.IsDir() })
	a.mode = []uint32{0o700, 0o750, 0o755}[w.dice.IntN(3)]
	a.on = w.pick(entries[1:], func(e *entry) bool {
		switch a.verb {
		case write, appendTo, patch:
			return e.Type == tree.File
		case chmod:
			return e.Type != tree.Symlink
		}
		return a.verb != link || !e.IsDir()
	})
	if a.on == nil && !slices.Contains([]verb{startLog, mkdir, symlink}, a.verb) {
		a.verb = create
	}
	switch a.verb {
	case create, write:
		a.text = []string{"", sameCell + sameCell, sameCell + sameCell, w.token(), w.token() + w.token(), w.token() + w.token() + w.token()}[w.dice.IntN(6)]
	case symlink:
		a.text = "nowhere-" + a.name[:w.dice.IntN(2)]
	case patch:
		a.offset, a.text = cell*w.dice.IntN(len(a.on.text)/cell+1), w.token()
	case appendTo, startLog:
		a.text = w.token()
	case move:
		if dir := w.pick(entries, func(e *entry) bool { return e.IsDir() && !a.on.Path.Contains(e.Path) }); w.dice.IntN(8) > 0 {
			a.dir = dir
		}
		if old := w.pick(entries[1:], func(*entry) bool { return true }); w.dice.IntN(4) == 0 && old != a.on {
			a.dir, a.name = w.pick(entries, func(e *entry) bool { return e.Path == old.Path.Dir() }), old.Name()
		}
	}
	return a
}

func (w *world) store(m *machine, text string) objects.Content {
	out := m.tree.Vault().NewWriter(ctx)
	must.Get(out.Write([]byte(text)))
	return must.Get(out.Close())
}

func (w *world) perform(m *machine, tx *tree.Txn, a action) (err error) {
	n := tree.New{Dir: a.dir.Entry, Name: a.name, Exclusive: a.exclusive}
	switch a.verb {
	case create:
		_, err = tx.Create(n, w.store(m, a.text))
	case startLog:
		_, err = tx.CreateAppending(n, w.store(m, a.text))
	case mkdir:
		_, err = tx.Mkdir(n)
	case symlink:
		_, err = tx.Symlink(n, a.text)
	case write:
		_, err = tx.Write(a.on.Entry, w.store(m, a.text), tree.Attrs{})
	case appendTo:
		_, err = tx.Append(a.on.Entry, w.store(m, a.text), tree.Attrs{})
	case patch:
		if a.offset < len(a.on.text) {
			w.overwrote[a.text] = a.on.text[a.offset:][:cell]
		}
		_, err = tx.WriteAt(a.on.Entry, w.store(m, a.text), int64(a.offset), tree.Attrs{})
	case chmod:
		_, err = tx.SetAttrs(a.on.Entry, tree.Attrs{Mode: &a.mode})
	case link:
		_, err = tx.Link(n, a.on.Entry)
	case move:
		err = tx.Rename(a.on.Entry, a.dir.Entry, a.name)
	case remove:
		err = tx.Remove(a.on.Entry)
	case removeAll:
		err = tx.RemoveAll(a.on.Entry)
	}
	return err
}

// change commits a few actions on the present, or on what was seen earlier.
func (w *world) change(m *machine, stale *observation, count int) {
	before := w.look(m)
	tx := must.Get(m.tree.Begin(ctx))
	defer tx.Abort()
	basis := before
	if stale != nil && stale.set != before.set {
		basis = stale
		w.tell("%s, through what it remembers:", m.name)
		w.tally["stale"]++
	}
	entries := basis.entries
	var disk localDir
	if basis == before && predictable(entries) {
		disk = newLocalDir(entries)
	}
	var done []action
	for i := range count {
		if i > 0 {
			entries = w.walk(m, tx.State)
		}
		a := w.choose(entries)
		if a.verb == move && slices.ContainsFunc(entries, func(e *entry) bool { return e.Conflict && e.Path == a.to() }) {
			disk = nil // the hidden sides stay
		}
		err := w.perform(m, tx, a)
		w.tell("%s: %s%s", m.name, "+ "[:2*min(i, 1)], a)
		if err == nil {
			done = append(done, a)
		} else if _, refused := errors.AsType[syscall.Errno](err); refused {
			w.tell("  refused: %v", err)
		} else {
			must.Do(err)
		}
		if disk != nil && disk.apply(a) != (err == nil) {
			violate("like a local directory", "%s gave %v", a, err)
		}
		if w.mirror != nil {
			w.mirror(a, err == nil)
		}
	}
	if rec := w.commit(m, tx, before); rec != nil {
		w.checkNames(rec, basis.set, done)
	}
	if m.stale == nil {
		m.stale = before
	}
	after := w.look(m)
	if disk != nil {
		w.tally["held against a local directory"]++
		if got, want := newLocalDir(after.entries).String(), disk.String(); got != want {
			violate("like a local directory", "\ngot  %s\nwant %s", got, want)
		}
	}
	if basis == before && len(before.conflicts) == 0 && len(after.conflicts) > 0 && !sharesLinks(before.entries) {
		violate("no false conflicts", "a change to the present made one: %s", after)
	}
}

func (w *world) commit(m *machine, tx *tree.Txn, before *observation) *modelRecord {
	tip := must.Get(tx.Commit(""))
	if tip == (refs.Tip{}) {
		return nil
	}
	w.tally["records"]++
	source := before.state.Folded().Source
	rec := w.add(tip, before.set)
	for op, err := range source.Ops(must.Get(source.Get(tip.Record))) {
		must.Do(err)
		if op.Content != nil {
			w.addOp(rec, op, w.read(m, *op.Content))
		} else {
			w.addOp(rec, op, "")
		}
	}
	return rec
}
