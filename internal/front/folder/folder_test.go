package folder

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testhome"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// In each case b's home takes in a's change before b's folder has seen its own.
func TestUnscannedChangeNeverHidesWhatArrived(t *testing.T) {
	// Not in parallel: a program that another test is starting would hold the closed home's lock.
	for _, c := range []struct{ name, start, a, b, files, conflicts string }{
		{"both create", "", "put x.txt A", "put x.txt B", "x.conflict-a.txt=A x.txt=B", "/x.txt:edit-edit"},
		{"both edit", "put f 0", "put f A", "put f B", "f=B f.conflict-a=A", "/f:edit-edit"},
		{"save by rename", "put f 0", "put f A", "save f B", "f=B f.conflict-a=A", "/f:edit-edit"},
		{"same bytes", "put f 0", "put f 1; put g 2", "put f 1; put g 2", "f=1 g=2", ""},
		{"edit and delete", "put f 0", "put f A", "rm f", "f=A", "/f:delete-edit"},
		{"delete and edit", "put f 0", "rm f", "put f B", "f=B", "/f:delete-edit"},
		{"both delete", "put d/f 0", "rm d", "rm d", "", ""},
		{"create in deleted", "put d/e/f 0", "rm d", "put d/e/n B", "d/ d/e/ d/e/n=B", "/d/e:delete-edit"},
		{"delete around new", "put d/e/f 0", "put d/e/n A", "rm d", "d/ d/e/ d/e/n=A", "/d/e:delete-edit"},
		{"rename and edit", "put f 0", "mv f g", "put f B", "g=B", ""},
		{"edit and rename", "put f 0", "put f A", "mv f g", "g=A", ""},
		{"edit and chmod", "put f 0", "put f A", "chmod f", "f*=A", ""},
		{"create in renamed", "put d/f 0", "mv d e", "put d/n B", "e/ e/f=0 e/n=B", ""},
		{"rename around new", "put d/f 0", "put d/n A", "mkdir x; mv d x/e", "x/ x/e/ x/e/f=0 x/e/n=A", ""},
		{"two new names", "put f 0", "mv f g", "mv f h", "h=0", "/h:rename-rename"},
		{"one new directory", "", "put d/a A", "put d/b B", "d/ d/a=A d/b=B", ""},
		{"two links", "", "ln l A", "ln l B", "l->B l.conflict-a->A", "/l:edit-edit"},
		{"file and directory", "", "put n/f A", "put n B", "n/ n/f=A n.conflict-a74e0b14=B", "/n:file-dir"},
		{"taken copy name", "put f 0; put f.conflict-a mine", "put f A", "put f B", "f=B f.conflict-a=mine f.conflict-a-2=A", "/f:edit-edit"},
	} {
		t.Run(c.name, func(t *testing.T) {
			a, b := twoMembers(t)
			a.do(c.start)
			syncAll(a, b)
			a.pause()
			b.pause()
			a.do(c.a)
			b.do(c.b)
			a.resume()
			a.sync()
			b.Restart()
			testhome.Meet(a.Member, b.Member)
			b.resume()
			expect(c.files, c.conflicts, b, a)
		})
	}
}

func inConflict(t *testing.T) (a, b *member) {
	a, b = twoMembers(t)
	b.pause()
	a.do("put d/f A")
	a.sync()
	b.do("put d/f B")
	b.resume()
	expect("d/ d/f=B d/f.conflict-a=A", "/d/f:edit-edit", b, a)
	return a, b
}

func TestWhatPeopleDoWithConflictCopies(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ do, files, conflicts string }{
		{"rm d/f.conflict-a", "d/ d/f=B", ""},
		{"mv d/f.conflict-a d/f", "d/ d/f=A", ""},
		{"put d/f AB; rm d/f.conflict-a", "d/ d/f=AB", ""},
		{"mv d/f.conflict-a d/g", "d/ d/f=B d/g=A", ""},
		{"put d/f C", "d/ d/f=C d/f.conflict-a=A", "/d/f:edit-edit"},
		{"mv d/f d/g", "d/ d/g=B d/g.conflict-a=A", "/d/g:edit-edit"},
		{"mv d e", "e/ e/f=B e/f.conflict-a=A", "/e/f:edit-edit"},
		{"rm d/f", "d/ d/f=A", ""},
		{"rm d", "", ""},
	} {
		t.Run(c.do, func(t *testing.T) {
			a, b := inConflict(t)
			a.do(c.do)
			b.becomes(c.files)
			expect(c.files, c.conflicts, a, b)
		})
	}
}

func TestEditedConflictCopyIsNeverLost(t *testing.T) {
	t.Parallel()
	a, b := inConflict(t)
	a.do("put d/f.conflict-a notes")
	syncAll(a, b)
	if skipped := a.status().Skipped; len(skipped) != 1 || !errors.Is(skipped[0].Err, errEditedCopy) || strings.Contains(b.files(), "notes") {
		t.Fatalf("skipped %v, and b has %s", skipped, b.files())
	}
	b.do("rm d/f.conflict-a")
	expect("d/ d/f=B d/f.conflict-a=notes", "", b, a)
}

func TestNotificationsFollowRenamedDirectories(t *testing.T) {
	t.Parallel()
	a, b := twoMembers(t)
	for i, step := range [][2]string{
		{"put d/e/f 1", "d/ d/e/ d/e/f=1"},
		{"mv d x", "x/ x/e/ x/e/f=1"},
		{"put x/e/f 2", "x/ x/e/ x/e/f=2"},
		{"put x/e/f 3", "x/ x/e/ x/e/f=3"},
		{"mv x old; put x/e/g 4", "old/ old/e/ old/e/f=3 x/ x/e/ x/e/g=4"},
		{"rm x/e/g; put old/e/f 5", "old/ old/e/ old/e/f=5 x/ x/e/"},
		{"rm old; put old 6; chmod x", "old=6 x*/ x/e/"},
		{"rm old; put old/f 7; rm x; ln x old", "old/ old/f=7 x->old"},
	} {
		from, to := []*member{a, b}[i%2], []*member{b, a}[i%2]
		from.do(step[0])
		to.becomes(step[1])
	}
	before := a.records()
	expect(a.files(), "", a, b)
	if a.records() != before {
		t.Error("a rescan stored something")
	}
}

func TestLostLedgerDeletesNothing(t *testing.T) {
	t.Parallel()
	a, b := inConflict(t)
	a.pause()
	l := a.set.folders()[0].ledger
	must.Succeed(t, l.db.Drop(l.prefix))
	before := a.records()
	a.resume()
	expect("d/ d/f=B d/f.conflict-a=A", "/d/f:edit-edit", a, b)
	if a.records() != before {
		t.Error("something was stored")
	}
}

func TestReadOnlyMemberKeepsItsEdits(t *testing.T) {
	t.Parallel()
	a := attach(t, testhome.Share(t, 1, Settings()...)[0])
	a.do("put f 0; put g 0")
	a.sync()
	r := attach(t, a.Invite(refs.NewIdentity(), "r", refs.Reader))
	r.do("put f mine")
	a.do("put f 1; put g 1")
	syncAll(a, r)
	if skipped := r.status().Skipped; r.files() != "f=mine g=1" || len(skipped) != 1 || fault.KindOf(skipped[0].Err) != fault.Denied {
		t.Fatalf("%s, skipped %v", r.files(), skipped)
	}
}

func TestEditsToTwoNamesOfOneFileConflict(t *testing.T) {
	t.Parallel()
	a := attach(t, testhome.Share(t, 1, Settings()...)[0])
	a.do("put f 0")
	a.sync()
	_, err := a.Write(t.Context(), home.WriteOptions{}, func(tx *tree.Txn) error {
		root, _ := tx.Root()
		f, _ := tx.Lookup("/f")
		_, err := tx.Link(tree.New{Dir: root, Name: "g"}, f)
		return err
	})
	must.Succeed(t, err)
	expect("f=0 g=0", "", a)
	a.pause()
	a.do("put f 1; put g 2")
	a.resume()
	expect("f=2 f.conflict-a=1 g=2 g.conflict-a=1", "/f:edit-edit /g:edit-edit", a)
}

func TestSlowMassDeletionPauses(t *testing.T) {
	t.Parallel()
	a := attach(t, testhome.Share(t, 1, Settings()...)[0])
	for i := range 120 {
		a.do(fmt.Sprintf("put d%d/f%d x", i/20, i))
	}
	a.sync()
	for i := range 4 {
		must.Succeed(t, a.status().Err)
		a.do(fmt.Sprint("rm d", i))
		must.Succeed(t, a.set.Sync(t.Context(), true))
	}
	if pause, ok := errors.AsType[*Pause](a.status().Err); !ok || pause.Cause != MassChange {
		t.Fatalf("not paused: %v", a.status().Err)
	}
}

func TestReplaceAndRemoveSpareALateSave(t *testing.T) {
	m := &member{t: t, dir: t.TempDir()}
	m.do("put f old; put temp new")
	d, err := transfer.OpenDir(m.dir)
	must.Succeed(t, err)
	defer d.Close()
	old, err := d.Stat("f")
	must.Succeed(t, err)
	m.do("save f mine")
	for _, err := range []error{d.Replace("temp", "f", old), d.RemoveVersion("f", old)} {
		if !errors.Is(err, transfer.ErrChanged) || m.files() != "f=mine temp=new" {
			t.Errorf("%v, leaving %s", err, m.files())
		}
	}
}

var histories = flag.Uint64("histories", 10, "how many random histories to run")

// Both members change a few names at random, unaware of each other. All that either
// had written when it stopped must still be on both disks.
func TestRandomChangesConvergeAndLoseNothing(t *testing.T) {
	t.Parallel()
	names := []string{"f", "g", "d", "e", "d/f", "d/g", "e/f", "d/e", "e/d", "d/e/f"}
	for seed := range *histories {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			a, b := twoMembers(t)
			r := rand.New(rand.NewPCG(seed, 0))
			for round := range 8 {
				var written []string
				for _, m := range []*member{a, b} {
					m.pause()
					t.Log("before:", m.files())
					for i := range 1 + r.IntN(6) {
						verb := []string{"put", "put", "put", "save", "mkdir", "rm", "mv", "mv", "ln", "chmod"}[r.IntN(10)]
						name, arg := names[r.IntN(len(names))], fmt.Sprintf("<%d%s%d>", round, m.Home.Name(), i)
						if verb == "mv" {
							arg = names[r.IntN(len(names))]
						} else if _, err := os.Readlink(filepath.Join(m.dir, name)); err == nil && verb == "put" {
							continue
						}
						t.Log(m.Home.Name(), verb, name, arg, m.try(verb, name, arg))
					}
					written = append(written, regexp.MustCompile(fmt.Sprintf(`<%d\w+>`, round)).FindAllString(m.files(), -1)...)
				}
				for _, m := range []*member{a, b} {
					m.resume()
					m.sync()
				}
				syncAll(a, b)
				before := a.records()
				syncAll(a, b)
				if unnumbered(a.files()) != unnumbered(b.files()) || a.conflicts() != b.conflicts() {
					t.Fatalf("a has %s\nb has %s", a.files(), b.files())
				}
				for _, text := range written {
					if !strings.Contains(a.files(), text) {
						t.Fatalf("%s is lost: %s", text, a.files())
					}
				}
				skipped := append(a.status().Skipped, b.status().Skipped...)
				if a.records() != before || len(skipped) > 0 {
					t.Fatalf("the folders do not come to rest: skipped %v", skipped)
				}
			}
		})
	}
}

// unnumbered hides the order in which a machine made the copies of one author.
func unnumbered(files string) string {
	words := strings.Fields(regexp.MustCompile(`(conflict-[ab])-\d+`).ReplaceAllString(files, "$1"))
	slices.Sort(words)
	return strings.Join(words, " ")
}

// BenchmarkChange is the time from a save in one folder until it is in the other.
func BenchmarkChange(b *testing.B) {
	for _, files := range []int{100, 10_000} {
		b.Run(fmt.Sprint(files, " files"), func(b *testing.B) {
			from, to := twoMembers(b)
			for i := range files {
				from.do(fmt.Sprintf("put f%d %d", i, i))
			}
			syncAll(from, to)
			for n := 0; b.Loop(); n++ {
				text := fmt.Sprint("change", n)
				from.do("put f0 " + text)
				for got := []byte{}; string(got) != text; time.Sleep(time.Millisecond) {
					got, _ = os.ReadFile(filepath.Join(to.dir, "f0"))
				}
			}
		})
	}
}
