// Package testview gives tests the members of one view, each with a real tree over
// a store in memory. Records move between them only when a test says so. Every
// function panics on an error.
package testview

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Start is what the shared clock says before the first record.
var Start = time.Date(2026, 3, 2, 12, 0, 0, 0, time.UTC)

// Member is one home.
type Member struct {
	*tree.Tree
	Key refs.Key
	// Skew is how wrong this member's clock is.
	Skew time.Duration
	// Clock is shared, and gains a minute with each transaction.
	Clock *time.Time

	id *refs.Identity
}

// New returns the members a, b, c and so on of an empty view.
func New(n int) (members []*Member) {
	var ids []*refs.Identity
	var list []refs.Member
	for i := range n {
		ids = append(ids, refs.IdentityFrom(refs.Seed{byte(i + 1)}))
		list = append(list, refs.Member{Key: ids[i].Key(), Name: string(rune('a' + i)), Role: refs.Writer})
	}
	clock := new(Start)
	for i, id := range ids {
		registry := must.Get(refs.OpenRegistry(objects.NewMemoryStore()))
		var lineage *refs.Lineage
		if i == 0 {
			lineage = must.Get(registry.Create(id, "main", list))
		} else {
			lineage = must.Get(registry.AddView(members[0].Lineage().ViewBlocks()[0]))
		}
		members = append(members, open(id, registry.Store(), lineage, clock, [32]byte{byte(i)}))
	}
	return members
}

func open(id *refs.Identity, store *objects.Store, l *refs.Lineage, clock *time.Time, seed [32]byte) *Member {
	m := &Member{Key: id.Key(), Clock: clock, id: id}
	now := func() time.Time {
		*clock = clock.Add(time.Minute)
		return clock.Add(m.Skew)
	}
	m.Tree = must.Get(tree.Open(tree.Options{Identity: id, Store: store, Lineage: l, Now: now, Rand: rand.NewChaCha8(seed)}))
	return m
}

// Copy returns a second home with m's key and records. If both write, their log forks.
func (m *Member) Copy() *Member {
	registry := must.Get(refs.OpenRegistry(objects.NewMemoryStore()))
	twin := open(m.id, registry.Store(), must.Get(registry.AddView(m.Lineage().ViewBlocks()[0])), m.Clock, m.Key)
	twin.Pull(m)
	return twin
}

// Pull gives m all that another member holds.
func (m *Member) Pull(from *Member) {
	src, dst := from.Vault().Store(), m.Vault().Store()
	for id, err := range src.IDs() {
		must.Do(err)
		if !dst.Has(id) {
			must.Do(dst.Put(must.Get(src.Get(id))))
		}
	}
	for _, head := range from.Lineage().Held() {
		must.Get(m.Lineage().AddHead(head))
	}
}

// Meet gives each member all that the others hold.
func Meet(members ...*Member) {
	for _, m := range members[1:] {
		members[0].Pull(m)
	}
	for _, m := range members[1:] {
		m.Pull(members[0])
	}
}

// Now returns the present state.
func (m *Member) Now() *tree.State { return must.Get(m.State(context.Background())) }

// Store returns text as a content.
func (m *Member) Store(text string) objects.Content {
	w := m.Vault().NewWriter(context.Background())
	must.Get(w.Write([]byte(text)))
	return must.Get(w.Close())
}

// Read returns the bytes of a content.
func (m *Member) Read(c objects.Content) string {
	var b strings.Builder
	must.Do(m.Vault().Stream(context.Background(), c, 0, c.Size, objects.Dense(&b)))
	return b.String()
}

// Files describes a state in one line, such as "d/ d/f=text l->target".
func (m *Member) Files(s *tree.State) string {
	var words []string
	for e, err := range s.Walk(must.Get(s.Root())) {
		must.Do(err)
		switch name := string(e.Path[1:]); {
		case name == "":
		case e.IsDir():
			words = append(words, name+"/")
		case e.Type == tree.Symlink:
			words = append(words, name+"->"+e.Target)
		default:
			words = append(words, name+"="+m.Read(must.Get(s.Content(context.Background(), e))))
		}
	}
	return strings.Join(words, " ")
}

// Do appends a record for each command, and returns the last. Semicolons part the
// commands: put PATH TEXT, save PATH TEXT (by rename), append PATH TEXT, patch PATH
// OFFSET TEXT, mkdir PATH, rm PATH, mv FROM TO, ln PATH TARGET, chmod PATH MODE.
func (m *Member) Do(script string) (last refs.Tip) {
	for command := range strings.SplitSeq(script, ";") {
		last = must.Get(m.Try(command))
	}
	return last
}

// Try is [Member.Do] for one command that may be refused.
func (m *Member) Try(command string) (refs.Tip, error) {
	words := strings.Fields(command)
	if len(words) == 0 {
		return refs.Tip{}, nil
	}
	return m.Update(context.Background(), "", func(tx *tree.Txn) error {
		return m.run(tx, words[0], must.Get(tree.ParsePath(words[1])), words[2:])
	})
}

func (m *Member) run(tx *tree.Txn, verb string, p tree.Path, args []string) error {
	dir, err := tx.MkdirAll(p.Dir())
	if err != nil {
		return err
	}
	e, n := must.Get(tx.Child(dir, p.Name())), tree.New{Dir: dir, Name: p.Name()}
	switch {
	case verb == "mkdir":
		n.Exclusive = true
		_, err = tx.Mkdir(n)
	case verb == "ln":
		_, err = tx.Symlink(n, args[0])
	case verb == "put" && !e.Exists():
		_, err = tx.Create(n, m.Store(args[0]))
	case verb == "save":
		n.Name += "~"
		e, err = tx.Create(n, m.Store(args[0]))
		if err == nil {
			err = tx.Rename(e, dir, p.Name())
		}
	case !e.Exists():
		err = fmt.Errorf("%s does not exist", p)
	case verb == "put":
		_, err = tx.Write(e, m.Store(args[0]), tree.Attrs{})
	case verb == "append":
		_, err = tx.Append(e, m.Store(args[0]), tree.Attrs{})
	case verb == "patch":
		_, err = tx.WriteAt(e, m.Store(args[1]), must.Get(strconv.ParseInt(args[0], 10, 64)), tree.Attrs{})
	case verb == "chmod":
		_, err = tx.SetAttrs(e, tree.Attrs{Mode: new(uint32(must.Get(strconv.ParseUint(args[0], 8, 12))))})
	case verb == "rm":
		err = tx.RemoveAll(e)
	case verb == "mv":
		to := must.Get(tree.ParsePath(args[0]))
		dir, err = tx.MkdirAll(to.Dir())
		if err == nil {
			err = tx.Rename(e, dir, to.Name())
		}
	default:
		panic("no such command: " + verb)
	}
	return err
}

// Random makes a random change among a few names, if the tree allows it.
func (m *Member) Random(r *rand.Rand) refs.Tip {
	path := func() string {
		return []string{"f", "g", "d", "e", "d/f", "d/g", "e/f", "d/e", "e/d", "d/e/f"}[r.IntN(10)]
	}
	text := strconv.Itoa(r.IntN(1000))
	commands := []string{"put %s " + text, "put %s " + text, "save %s " + text, "append %s " + text, "patch %s " + text[:1] + " x",
		"mkdir %s", "rm %s", "mv %s " + path(), "mv %s " + path(), "ln %s x" + text, "chmod %s 7" + strconv.Itoa(r.IntN(8)) + "0"}
	tip, _ := m.Try(fmt.Sprintf(commands[r.IntN(len(commands))], path()))
	return tip
}
