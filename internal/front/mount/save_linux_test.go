package mount

import (
	"os"
	"strings"
	"testing"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"golang.org/x/sys/unix"
)

func (m *member) move(from, to string) { must.Do(os.Rename(m.path(from), m.path(to))) }

func (m *member) unlink(name string) { must.Do(os.Remove(m.path(name))) }

// editConflict checks that the one open conflict is between two edits of f, made on base.
func (m *member) editConflict(base string) {
	m.Helper()
	m.conflicts("/f")
	list := must.Get(conflict.List(m.state(), "/"))
	equal(m, "the number of conflicts", len(list), 1)
	equal(m, "the kind", list[0].Kind, conflict.EditEdit)
	equal(m, "the number of sides", len(list[0].Sides), 2)
	c := must.Get(list[0].Base(m.Context(), m.view.Tree))
	var text strings.Builder
	must.Do(m.view.Tree.Vault().Stream(m.Context(), c, 0, c.Size, objects.Dense(&text)))
	equal(m, "the base", text.String(), base)
}

// saves are the ways to give f a new text. Some leave a backup.
var saves = map[string]struct {
	backup string
	save   func(m *member, text string)
}{
	"backup": {"f~", func(m *member, text string) {
		m.move("f", "f~")
		m.write("f", text)
	}},
	"backup removed": {"", func(m *member, text string) {
		m.move("f", "f~")
		m.write("f", text)
		m.unlink("f~")
	}},
	"backup elsewhere": {"d/f.bak", func(m *member, text string) {
		m.move("f", "d/f.bak")
		m.write("f", text)
	}},
	"backup through another name": {"f.old", func(m *member, text string) {
		m.move("f", "aside")
		m.write("f", text)
		m.move("aside", "f.old")
	}},
	"linked backup": {"f.orig", func(m *member, text string) {
		_ = os.Remove(m.path("f.orig")) // there is none at first
		m.write("new", text)
		must.Do(os.Link(m.path("f"), m.path("f.orig")))
		m.move("new", "f")
	}},
	"two renames": {"", func(m *member, text string) {
		m.write("f___new", text)
		m.move("f", "f___old")
		m.move("f___new", "f")
		m.unlink("f___old")
	}},
	"removed first": {"", func(m *member, text string) {
		m.move("f", "aside")
		m.unlink("aside")
		m.write("f", text)
	}},
	"exchange": {"", func(m *member, text string) {
		m.write("new", text)
		must.Do(unix.Renameat2(unix.AT_FDCWD, m.path("new"), unix.AT_FDCWD, m.path("f"), unix.RENAME_EXCHANGE))
		m.unlink("new")
	}},
	"lock file": {"", func(m *member, text string) {
		m.write("f.lock", text)
		m.move("f.lock", "f")
	}},
}

func TestEverySaveIsAnEdit(t *testing.T) {
	for name, way := range saves {
		for _, situation := range []string{"apart", "watched", "open"} {
			t.Run(name+"/"+situation, func(t *testing.T) {
				a, b := pair(t)
				if situation == "watched" { // a third member gets each step as it is made
					a.invite("c", false)
				}
				must.Do(os.Mkdir(a.path("d"), 0o755))
				a.write("f", "first")
				way.save(a, "base")
				saveTwice := func() {
					way.save(a, "a, once")
					way.save(a, "a, twice")
					a.has("f", "a, twice")
				}
				if situation == "open" {
					f := b.open("f", os.O_WRONLY)
					must.Get(f.WriteString("B"))
					saveTwice()
					must.Do(f.Close())
				} else {
					apart(a, b, func() {
						saveTwice()
						b.write("f", "b")
					})
				}
				for _, m := range []*member{a, b} {
					m.editConflict("base")
					m.has("f", m.stored("f"))
					if way.backup != "" {
						m.has(way.backup, "a, once")
					}
				}
			})
		}
	}
}

func TestBothSave(t *testing.T) {
	for name, way := range saves {
		t.Run(name, func(t *testing.T) {
			a, b := pair(t)
			must.Do(os.Mkdir(a.path("d"), 0o755))
			a.write("f", "base")
			apart(a, b, func() {
				way.save(a, "a")
				way.save(b, "b")
			})
			a.editConflict("base")
		})
	}
}

func TestSaveKeepsAConflictOpen(t *testing.T) {
	for name, way := range saves {
		t.Run(name, func(t *testing.T) {
			a, b := pair(t)
			must.Do(os.Mkdir(a.path("d"), 0o755))
			a.write("f", "base")
			apart(a, b, func() {
				way.save(a, "a")
				b.write("f", "b")
			})
			for _, text := range []string{"again", "and again"} {
				way.save(a, text)
				b.has("f", text)
				b.conflicts("/f")
			}
		})
	}
}

func TestEditBetweenTheStepsOfASave(t *testing.T) {
	a, b := pair(t)
	a.write("f", "base")
	f := b.open("f", os.O_WRONLY)
	must.Get(f.WriteString("B"))
	a.move("f", "aside")
	must.Do(f.Close())
	a.write("f", "a")
	a.unlink("aside")
	b.editConflict("base")
}

func TestRotationStaysARename(t *testing.T) {
	a, b := pair(t)
	a.write("log", "1")
	apart(a, b, func() {
		a.move("log", "log.1")
		a.write("log", "")
		b.append("log", "2")
	})
	a.has("log.1", "12")
	a.has("log", "")
	a.conflicts()
}

func TestBackupStaysUsable(t *testing.T) {
	m := alone(t)
	writer := m.open("f", os.O_WRONLY|os.O_CREATE)
	must.Get(writer.WriteString("1"))
	m.move("f", "f.old")
	m.write("f", "new")
	must.Get(writer.WriteString("2"))
	must.Do(writer.Close())
	m.has("f.old", "12")
	m.move("f", "f~")
	m.write("f", "newer")
	must.Do(os.Chmod(m.path("f~"), 0o600))
	m.remount(Options{})
	equal(t, "the mode", must.Get(os.Stat(m.path("f~"))).Mode(), 0o600)
	m.has("f.old", "12")
	m.has("f~", "new")
	m.conflicts()
}
