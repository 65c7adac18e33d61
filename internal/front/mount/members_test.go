package mount

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"github.com/hanwen/go-fuse/v2/fuse"
)

func TestChangesShowAtOnce(t *testing.T) {
	a, b := pair(t)
	must.Do(os.Mkdir(a.path("d"), 0o755))
	for i := range 12 {
		text, name := strings.Repeat(fmt.Sprint(i), 1+i%5), fmt.Sprint("d/", i)
		b.lacks(name)
		a.write("f", text)
		b.has("f", text)
		must.Do(os.Rename(a.path("f"), a.path(name)))
		b.lacks("f")
		b.has(name, text)
		must.Do(os.Chmod(a.path(name), 0o600))
		equal(t, "mode", must.Get(os.Stat(b.path(name))).Mode(), 0o600)
		a.append(name, "+")
		b.has(name, text+"+")
		must.Do(os.Remove(a.path(name)))
		b.lacks(name)
		b.lists("d")
		a, b = b, a
	}
	a.conflicts()
}

// stall keeps m from showing, and so from confirming, any change for up to a second.
func (m *member) stall() (resume func()) { return must.Get(m.view.Tree.Begin(m.Context())).Abort }

// start runs call in the background, and returns once that has made a record.
func (m *member) start(call func() error) (wait func()) {
	before := m.records()
	var running sync.WaitGroup
	running.Go(func() { must.Do(call()) })
	must.Eventually(m.TB, "the record", func() bool { return m.records() > before })
	return running.Wait
}

func TestANameIsRemovedWhileItsRenameWaits(t *testing.T) {
	a, b := pair(t)
	a.write("from", "x")
	resume := b.stall()
	wait := a.start(func() error { return os.Rename(a.path("from"), a.path("to")) })
	must.Get(a.view.Write(t.Context(), home.WriteOptions{Async: true}, func(tx *tree.Txn) error {
		return tx.Remove(must.Get(tx.Lookup("/to")))
	}))
	a.set.Show()
	resume()
	wait()
	_, err := os.ReadFile(a.path("to"))
	fails(t, err, syscall.ENOENT)
}

// The kernel can find a name in its cache, then drop that, and only then pass the open on.
func TestAnOpenByAnOutdatedNameIsSentBackOnce(t *testing.T) {
	a, b := pair(t)
	a.write("f", "old")
	b.open("f", os.O_RDONLY)
	fs := b.set.at(b.dir).fs
	old := fs.at(place{fs.inode(fuse.FUSE_ROOT_ID), "f"})
	a.write("new", "new")
	must.Do(os.Rename(a.path("new"), a.path("f")))
	const thread, another = 7, 8
	fails(t, fs.admit(t.Context(), old, thread), syscall.ESTALE)
	fails(t, fs.admit(t.Context(), old, another), syscall.ESTALE)
	must.Succeed(t, fs.admit(t.Context(), old, thread)) // as through /dev/fd, which leads there again
}

// The kernel takes no notice about a directory that a call keeps locked.
func TestAnOpenFindsNoOldNameInALockedDirectory(t *testing.T) {
	for name, move := range map[string]struct{ from, to, old, now tree.Path }{
		"of a directory above": {from: "/d", to: "/other/e", old: "/d/f", now: "/other/e/f"},
		"of the file":          {from: "/f", to: "/other/g", old: "/f", now: "/other/g"},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := pair(t)
			a.remount(Options{Sync: true})
			must.Do(os.Mkdir(a.path("d"), 0o755))
			must.Do(os.Mkdir(a.path("other"), 0o755))
			for _, name := range []string{"f", "d/f", "junk"} {
				a.write(name, "x")
			}
			time.AfterFunc(300*time.Millisecond, b.stall())
			wait := a.start(func() error { return os.Remove(a.path("junk")) })
			defer wait()
			must.Get(a.view.Write(t.Context(), home.WriteOptions{Async: true}, func(tx *tree.Txn) error {
				return tx.Rename(must.Get(tx.Lookup(move.from)), must.Get(tx.Lookup(move.to.Dir())), move.to.Name())
			}))
			a.set.Show()
			if move.from == move.old { // the kernel cannot move a directory out of a locked one
				must.Get(os.Stat(a.dir + string(move.now)))
			}
			_, err := os.ReadFile(a.dir + string(move.old))
			fails(t, err, syscall.ENOENT)
		})
	}
}

func TestAPanicInAChangeLeavesTheViewWritable(t *testing.T) {
	m := alone(t)
	stop := m.view.Tree.Watch(func(tree.Update) { panic("in a watcher") })
	func() {
		defer func() { equal(t, "a panic", recover() != nil, true) }()
		must.Get(m.view.Write(t.Context(), home.WriteOptions{}, func(tx *tree.Txn) error {
			_, err := tx.Mkdir(tree.New{Dir: must.Get(tx.Root()), Name: "d"})
			return err
		}))
	}()
	stop()
	m.write("f", "x")
	equal(t, "the file", m.stored("f"), "x")
}

func TestACommandMeetsANameThatHasNoRecordYet(t *testing.T) {
	m := alone(t)
	create := sync.OnceFunc(func() { m.open("lock", os.O_WRONLY|os.O_CREATE|os.O_EXCL) })
	_, err := m.view.Write(t.Context(), home.WriteOptions{}, func(tx *tree.Txn) error {
		create()
		_, err := tx.Create(tree.New{Dir: must.Get(tx.Root()), Name: "lock", Exclusive: true}, objects.Content{})
		return err
	})
	fails(t, err, syscall.EEXIST)
}

// A child that is started while a file is open closes its own copy of the descriptor.
func TestEachCloseWaitsAlthoughAnotherMadeTheRecord(t *testing.T) {
	a, b := pair(t)
	a.write("f", "old")
	f := a.open("f", os.O_WRONLY)
	must.Get(f.WriteString("new"))
	duplicate := must.Get(syscall.Dup(int(f.Fd())))

	var goesOn atomic.Bool
	resume := b.stall()
	time.AfterFunc(300*time.Millisecond, func() {
		goesOn.Store(true)
		resume()
	})
	wait := a.start(func() error { return syscall.Close(duplicate) })
	defer wait()
	must.Do(f.Close())
	if !goesOn.Load() {
		t.Fatal("the close returned before the other member could show it")
	}
	b.has("f", "new")
}

func TestEditThatKeepsSizeAndTime(t *testing.T) {
	a, b := pair(t)
	then := time.Unix(1e9, 0)
	for _, text := range []string{"one", "two"} {
		a.write("f", text)
		must.Do(os.Chtimes(a.path("f"), then, then))
		b.has("f", text)
	}
}

func TestOpenReaderFollowsAppends(t *testing.T) {
	a, b := pair(t)
	a.write("log", "1")
	reader, writer := b.open("log", os.O_RDONLY), b.open("log", os.O_WRONLY|os.O_APPEND)
	equal(t, "the log", readAll(reader), "1")
	a.append("log", "2")
	equal(t, "the log", readAll(reader), "12")
	must.Get(writer.WriteString("3"))
	a.append("log", "4")
	must.Do(writer.Close())
	equal(t, "the log", readAll(reader), a.stored("log"))
	if got := a.stored("log"); got != "1243" && got != "1234" {
		t.Errorf("the log is %q", got)
	}
	a.conflicts()
}

func TestWriteOverWhatWasNotSeenIsAConflict(t *testing.T) {
	a, b := pair(t)
	a.write("f", "base")
	f := a.open("f", os.O_RDWR)
	b.write("f", "from b, longer")
	a.has("f", "from b, longer")
	must.Get(f.WriteString("A"))
	must.Do(f.Close())
	a.has("f", "Aase")
	b.has("f", "Aase")
	b.conflicts("/f")
}

func TestWriteOverWhatWasReadIsNoConflict(t *testing.T) {
	a, b := pair(t)
	a.write("f", "base")
	f := a.open("f", os.O_RDWR)
	b.write("f", "from b")
	equal(t, "the file", readAll(f), "from b")
	must.Get(f.WriteString("F"))
	must.Do(f.Close())
	b.has("f", "From b")
	b.conflicts()
}

func TestRangesMergeIntoAnOpenFile(t *testing.T) {
	a, b := pair(t)
	a.write("f", "......")
	mine, theirs := a.open("f", os.O_RDWR), b.open("f", os.O_RDWR)
	must.Get(mine.WriteAt([]byte("a"), 0))
	must.Get(theirs.WriteAt([]byte("b"), 5))
	must.Do(theirs.Close())
	must.Do(mine.Sync())
	equal(t, "the open file", readAll(mine), "a....b")
	must.Get(mine.WriteAt([]byte("A"), 1))
	must.Do(mine.Close())
	b.has("f", "aA...b")
}

func TestEditOutlivesAnotherMembersRemoval(t *testing.T) {
	a, b := pair(t)
	a.write("f", "base")
	f := a.open("f", os.O_RDWR)
	must.Do(os.Remove(b.path("f")))
	a.lacks("f")
	must.Get(f.WriteString("edit"))
	must.Do(f.Close())
	a.has("f", "edit")
	b.has("f", "edit")
	b.conflicts("/f")
}

func TestSaveByRenameAgainstAnEdit(t *testing.T) {
	a, b := pair(t)
	a.write("f", "base")
	b.has("f", "base")
	apart(a, b, func() {
		a.write("f.tmp", "saved by a")
		must.Do(os.Rename(a.path("f.tmp"), a.path("f")))
		b.write("f", "edited by b!")
	})
	shown := a.stored("f")
	equal(t, "one side showing", shown == "saved by a" || shown == "edited by b!", true)
	for _, m := range []*member{a, b} {
		m.lists(".", "f")
		m.has("f", shown)
		m.conflicts("/f")
	}
}

func TestDirectoriesMadeApartShowAsOne(t *testing.T) {
	a, b := pair(t)
	apart(a, b, func() {
		for name, m := range map[string]*member{"a": a, "b": b} {
			must.Do(os.Mkdir(m.path("d"), 0o755))
			m.write("d/"+name, name)
			m.append("log", name)
		}
	})
	for _, m := range []*member{a, b} {
		m.lists("d", "a", "b")
		m.has("log", a.stored("log"))
	}
	equal(t, "bytes in the log", len(a.stored("log")), 2)
	must.Do(os.Remove(a.path("d/b")))
	must.Do(os.Remove(b.path("d/a")))
	a.lacks("d/a")
	b.lacks("d/b")
}

// Each holds its directory locked while it waits for the other.
func TestExclusiveCreateHasOneWinner(t *testing.T) {
	a, b := pair(t)
	const rounds = 10
	var won atomic.Int32
	var racing sync.WaitGroup
	for _, m := range []*member{a, b} {
		racing.Go(func() {
			for i := range rounds {
				f, err := os.OpenFile(m.path(fmt.Sprint(i)), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
				if err != nil {
					fails(t, err, syscall.EEXIST)
					continue
				}
				won.Add(1)
				must.Do(f.Close())
			}
		})
	}
	racing.Wait()
	equal(t, "winners", won.Load(), rounds)
	a.conflicts()
}

func TestLazyMemberReadsAndReportsWhatIsOutOfReach(t *testing.T) {
	a := alone(t)
	data := string(noise(3, 6<<20))
	a.write("big", data)
	a.write("other", string(noise(4, 1<<20)))
	b := a.invite("b", true)
	c := b.content("big")
	missing := func() (n int) {
		for piece, err := range b.view.Tree.Vault().Pieces(c, 0, c.Size) {
			must.Do(err)
			if piece.Block != (objects.ID{}) && !b.home.Internals().Store.Has(piece.Block) {
				n++
			}
		}
		return n
	}
	all := missing()
	must.Do(b.view.Fetcher(0).Prefetch(t.Context(), c, 0, c.Size/2))
	if left := missing(); left == 0 || left >= all {
		t.Fatalf("%d of %d chunks are missing after fetching half", left, all)
	}
	b.has("big", data)
	must.Do(b.home.Internals().Net.SetOffline(true))
	_, err := os.ReadFile(b.path("other"))
	fails(t, err, syscall.EIO)
}

func TestFileThatComesBackTakesWrites(t *testing.T) {
	a, b := pair(t)
	a.write("f", "base")
	a.open("f", os.O_RDONLY)
	apart(a, b, func() {
		must.Do(os.Remove(a.path("f")))
		b.write("f", "edit")
	})
	a.has("f", "edit")
	a.append("f", " and more")
	b.has("f", "edit and more")
}

func TestWritesToAHiddenNamesakeAreKept(t *testing.T) {
	a, b := pair(t)
	var files []*os.File
	apart(a, b, func() {
		for i, m := range []*member{a, b} {
			m.write("f", fmt.Sprint(i))
			files = append(files, m.open("f", os.O_WRONLY))
		}
	})
	for i, m := range []*member{a, b} {
		// Through this path, an open reaches the file whether or not it is the one that shows.
		must.Do(os.WriteFile(fmt.Sprint("/dev/fd/", files[i].Fd()), fmt.Append(nil, "side ", i), 0))
		equal(t, "the stored file", m.stored("f"), fmt.Sprint("side ", i))
	}
	a.conflicts("/f")
}
