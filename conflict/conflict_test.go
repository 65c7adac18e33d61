package conflict_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/testing/must"
	. "example.org/ivy/internal/testing/testview"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

var ctx = context.Background()

// apart returns members who share a start, have each run a script, and have met.
func apart(start string, scripts ...string) []*Member {
	members := New(len(scripts))
	members[0].Do(start)
	Meet(members...)
	for i, script := range scripts {
		members[i].Do(script)
	}
	Meet(members...)
	return members
}

func list(m *Member) []conflict.Conflict { return must.Get(conflict.List(m.Now(), "/")) }

func filesAt(m *Member, h refs.Historic) string { return m.Files(must.Get(m.At(ctx, h.Tips))) }

func sideOf(c conflict.Conflict, m *Member) int {
	return slices.IndexFunc(c.Sides, func(s conflict.Side) bool { return s.Authors[0] == m.Key })
}

// resolve closes every conflict for whose side, or keeps both if that is nil.
func resolve(m, whose *Member) {
	open := list(m)
	must.Get(m.Update(ctx, "", func(tx *tree.Txn) error {
		for _, c := range open {
			if whose == nil {
				must.Get(c.KeepBoth(ctx, tx))
			} else {
				must.Do(c.Take(ctx, tx, sideOf(c, whose)))
			}
		}
		return nil
	}))
}

func expect[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// In each, a writes once more than b, so that a's side is the one that shows.
var cases = []struct {
	name, start, a, b  string
	kind               conflict.Kind
	takeA, takeB, both string
}{
	{"edits", "put f.md 0", "put f.md x; put f.md A", "put f.md B", conflict.EditEdit, "f.md=A", "f.md=B", "f.conflict-b.md=B f.md=A"},
	{"new files", "", "put f x; put f A", "put f B", conflict.EditEdit, "f=A", "f=B", "f=A f.conflict-b=B"},
	{"save by rename", "put f 0", "save f x; save f A", "put f B", conflict.EditEdit, "f=A", "f=B", "f=A f.conflict-b=B"},
	{"file and symlink", "", "put f x; put f A", "ln f B", conflict.EditEdit, "f=A", "f->B", "f=A f.conflict-b->B"},
	{"ranges", "put f 0000", "patch f 0 A", "patch f 3 B", conflict.Merged, "f=A000", "f=000B", "f=A00B"},
	{"remove and edit", "put f 0", "rm f", "put f B", conflict.DeleteEdit, "", "f=B", "f=B"},
	{"remove a tree and edit in it", "put d/e/f 0; put d/g 0", "rm d", "put d/e/f B", conflict.DeleteEdit, "", "d/ d/e/ d/e/f=B", "d/ d/e/ d/e/f=B"},
	{"remove a tree and add to it", "put d/e/f 0; put d/g 0", "rm d", "put d/e/new B", conflict.DeleteEdit, "", "d/ d/e/ d/e/new=B", "d/ d/e/ d/e/new=B"},
	{"remove and rename", "put f 0", "rm f", "mv f g", conflict.DeleteRename, "", "g=0", "g=0"},
	{"two names", "put f 0", "mv f x; mv x g", "mv f h", conflict.RenameRename, "g=0", "h=0", "g=0 h=0"},
	{"two names for a directory", "put d/f 0", "mv d x; mv x g", "mv d h", conflict.RenameRename, "g/ g/f=0", "h/ h/f=0", "g/ g/f=0 h/ h/f=0"},
	{"cycle", "mkdir x; mkdir y", "chmod x 700; mv x y/x", "mv y x/y", conflict.MoveCycle, "y/ y/x/", "x/ x/y/", "x/ x/y/"},
	{"file and directory", "", "put n A", "put n/f B", conflict.FileDir, "n=A", "n/ n/f=B", "n/ n/f=B n.conflict-a=A"},
	{"locks", "", "mkdir l; put l/a A", "mkdir l; put l/b B", conflict.CreateCreate, "l/ l/a=A l/b=B", "l/ l/a=A l/b=B", "l/ l/a=A l/b=B"},
	{"modes", "put f 0", "chmod f 600", "chmod f 755", conflict.AttrAttr, "f=0", "f=0", "f=0"},
}

func TestViewsAreWhatEachSideHad(t *testing.T) {
	for _, tc := range cases {
		t.Run(tc.name, func(t *testing.T) {
			m := apart(tc.start, tc.a, tc.b)
			open := list(m[0])
			expect(t, "conflicts", len(open), 1)
			expect(t, "count", must.Get(conflict.Count(m[1].Now())), 1)
			c, other := open[0], list(m[1])[0]
			expect(t, "kind", c.Kind, tc.kind)
			expect(t, "sides on the other member", other.Sides, c.Sides)
			expect(t, "before on the other member", other.Before, c.Before)
			for i, script := range []string{"", tc.a, tc.b} {
				alone, view := New(1)[0], c.Before
				alone.Do(tc.start + ";" + script)
				if i > 0 {
					view = c.Sides[sideOf(c, m[i-1])].View
				}
				if want := alone.Files(alone.Now()); tc.kind != conflict.CreateCreate {
					expect(t, "files after "+script, filesAt(m[1], view), want)
				}
			}
		})
	}
}

func TestResolvingAlikeStaysResolved(t *testing.T) {
	for _, tc := range cases {
		for way, want := range []string{tc.takeA, tc.takeB, tc.both} {
			t.Run(fmt.Sprint(tc.name, way), func(t *testing.T) {
				m := apart(tc.start, tc.a, tc.b)
				for _, member := range m {
					resolve(member, []*Member{m[0], m[1], nil}[way])
					expect(t, "files", member.Files(member.Now()), want)
					expect(t, "conflicts", len(list(member)), 0)
				}
				Meet(m...)
				expect(t, "files after meeting", m[0].Files(m[0].Now()), want)
				expect(t, "conflicts after meeting", len(list(m[0])), 0)
			})
		}
	}
}

func TestResolvingDifferentlyConflictsAgain(t *testing.T) {
	for _, tc := range cases {
		if tc.kind == conflict.CreateCreate {
			continue // every way has the same outcome
		}
		t.Run(tc.name, func(t *testing.T) {
			m := apart(tc.start, tc.a, tc.b)
			resolve(m[0], m[0])
			resolve(m[1], m[1])
			Meet(m...)
			if len(list(m[0])) == 0 {
				t.Fatalf("no conflict in %q", m[0].Files(m[0].Now()))
			}
		})
	}
}

func TestTakeSetsTheMode(t *testing.T) {
	for _, edit := range []string{"", "put f "} {
		m := apart("put f 0", "chmod f 600;"+strings.ReplaceAll(edit, "f ", "f A"), "chmod f 755;"+strings.ReplaceAll(edit, "f ", "f B"))
		resolve(m[0], m[0])
		resolve(m[1], m[1])
		expect(t, "a's mode", must.Get(m[0].Now().Lookup("/f")).Mode, 0o600)
		expect(t, "b's mode", must.Get(m[1].Now().Lookup("/f")).Mode, 0o755)
		expect(t, "conflicts", len(list(m[0])), 0)
	}
}

func TestViewsOutlastFurtherEdits(t *testing.T) {
	for _, verb := range []string{"put", "save"} {
		m := apart("put f 0", "put f x; put f A", "put f B", "")
		first := list(m[0])[0]
		m[2].Do(verb + " f C; put other 0;" + verb + " f CC")
		c := list(m[2])[0]
		expect(t, "before", c.Before, first.Before)
		for i, side := range c.Sides {
			expect(t, "view", side.View, first.Sides[i].View)
			expect(t, "authors", side.Authors, first.Sides[i].Authors)
		}
		expect(t, "editors", c.Sides[0].Editors, []refs.Key{m[2].Key})
		expect(t, "content", m[2].Read(must.Get(c.Content(ctx, 0))), "CC")
		expect(t, "base", m[2].Read(must.Get(c.Base(ctx, m[2].Tree))), "0")
	}
}

func TestAuthorsOfAPartition(t *testing.T) {
	m := apart("put f 0", "", "", "", "")
	m[0].Do("put f A")
	m[1].Pull(m[0])
	m[1].Do("put f AB")
	m[2].Do("put f C")
	m[3].Do("put f D")
	Meet(m...)
	c := list(m[3])[0]
	expect(t, "sides", len(c.Sides), 3)
	expect(t, "authors", c.Sides[0].Authors, []refs.Key{m[1].Key, m[0].Key})
	expect(t, "before", filesAt(m[3], c.Before), "f=0")
}

func TestWriteOnAStaleBase(t *testing.T) {
	m := apart("put f 0", "", "")
	a, b := m[0], m[1]
	old := must.Get(b.Now().Lookup("/f"))
	a.Do("put f x; put f A")
	b.Pull(a)
	must.Get(b.Update(ctx, "", func(tx *tree.Txn) error {
		_, err := tx.Write(old, b.Store("B"), tree.Attrs{})
		return err
	}))
	first := list(b)[0]
	b.Do("put f BB")
	c := list(b)[0]
	expect(t, "view after an edit", c.Sides[0].View, first.Sides[0].View)
	expect(t, "before", filesAt(b, c.Before), "f=0")
	expect(t, "a's side", filesAt(b, c.Sides[sideOf(c, a)].View), "f=A")
	expect(t, "b's side", filesAt(b, c.Sides[sideOf(c, b)].View), "f=B")
	expect(t, "base", b.Read(must.Get(c.Base(ctx, b.Tree))), "0")
}

func TestBase(t *testing.T) {
	m := apart("put d/f 0", "mv d e; save e/f A", "put d/f B")
	expect(t, "base of a replaced file", m[0].Read(must.Get(list(m[0])[0].Base(ctx, m[0].Tree))), "0")

	m = apart("put f 0", "put f A", "put f B")
	resolve(m[0], m[0])
	resolve(m[1], m[1])
	Meet(m...)
	expect(t, "base of rival resolutions", m[0].Read(must.Get(list(m[0])[0].Base(ctx, m[0].Tree))), "0")

	m = apart("put f 0", "put f A", "put f B")
	resolve(m[0], m[0])
	m[0].Do("put f AA")
	m[1].Do("put x 1; put x 2")
	resolve(m[1], m[0])
	Meet(m...)
	expect(t, "base of an edit to one of two equal resolutions", m[0].Read(must.Get(list(m[0])[0].Base(ctx, m[0].Tree))), "A")
}

func TestResolutionLeavesWhatCameLater(t *testing.T) {
	m := apart("put f 0", "put f x; put f A", "put f B")
	c := list(m[0])[0]
	m[1].Do("put f later")
	m[0].Pull(m[1])
	must.Get(m[0].Update(ctx, "", func(tx *tree.Txn) error { return c.Replace(ctx, tx, m[0].Store("AB")) }))
	resolve(m[0], nil)
	expect(t, "files", m[0].Files(m[0].Now()), "f=AB f.conflict-b=later")
}

func TestKeepBothFindsANameThatFits(t *testing.T) {
	name := strings.Repeat("é", 125) + "x.txt"
	m := apart("", "put "+name+" x; put "+name+" A", "put "+name+" B")
	resolve(m[0], nil)
	Meet(m...)
	m[0].Do("put " + name + " x; put " + name + " AA")
	m[1].Do("put " + name + " BB")
	Meet(m...)
	resolve(m[0], nil)
	files := m[0].Files(m[0].Now())
	if !utf8.ValidString(files) || !strings.Contains(files, "é.conflict-b.txt=B ") || !strings.Contains(files, "é.conflict-b-2.txt=BB") {
		t.Fatal(files)
	}
}

func TestRandomConflictsAllClose(t *testing.T) {
	for seed := range uint64(200) {
		r, m := rand.New(rand.NewPCG(seed, 0)), New(3)
		for range 50 {
			if who := m[r.IntN(3)]; r.IntN(7) == 0 {
				who.Pull(m[r.IntN(3)])
			} else {
				who.Random(r)
			}
		}
		Meet(m...)
		for i, c := range list(m[0]) {
			expect(t, fmt.Sprint("sides, seed ", seed), list(m[1])[i].Sides, c.Sides)
			must.Get(m[2].At(ctx, c.Before.Tips))
		}
		// Taking a name can lead to one that is taken, and so to another round.
		for round := 0; len(list(m[0])) > 0; round++ {
			open := list(m[0])
			if round == 6 {
				t.Fatalf("seed %d: %s %s stays open", seed, open[0].Path, open[0].Kind)
			}
			must.Get(m[0].Update(ctx, "", func(tx *tree.Txn) error {
				for _, c := range open {
					if side := r.IntN(len(c.Sides) + 1); side == len(c.Sides) {
						must.Get(c.KeepBoth(ctx, tx))
					} else {
						must.Do(c.Take(ctx, tx, side))
					}
				}
				return nil
			}))
		}
		m[1].Pull(m[0])
		expect(t, fmt.Sprint("files, seed ", seed), m[1].Files(m[1].Now()), m[0].Files(m[0].Now()))
	}
}
