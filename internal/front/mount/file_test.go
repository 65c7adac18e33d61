package mount

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/view/policy"
)

func noise(seed byte, n int) []byte {
	b := make([]byte, n)
	must.Get(rand.NewChaCha8([32]byte{seed}).Read(b))
	return b
}

func TestWritesBecomeOneRecord(t *testing.T) {
	m := alone(t)
	f := m.open("f", os.O_WRONLY|os.O_CREATE|os.O_EXCL)
	for range 100 {
		must.Get(f.WriteString("line\n"))
	}
	then := time.Unix(1e9, 5)
	must.Do(f.Chmod(0o600))
	must.Do(os.Chtimes(f.Name(), then, then))
	m.has("f", strings.Repeat("line\n", 100))
	m.lists(".", "f")
	number := must.Get(f.Stat()).Sys().(*syscall.Stat_t).Ino
	equal(t, "records before the close", m.records(), 0)
	must.Do(f.Close())
	equal(t, "records", m.records(), 1)

	m.remount(Options{})
	m.has("f", strings.Repeat("line\n", 100))
	info := must.Get(os.Stat(m.path("f")))
	equal(t, "mode", info.Mode(), 0o600)
	equal(t, "mtime", info.ModTime(), then)
	equal(t, "inode number", info.Sys().(*syscall.Stat_t).Ino, number)
	equal(t, "records after reading", m.records(), 1)
}

func TestShellRedirectionIsOneRecord(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux reports the close of a copied descriptor")
	}
	m := alone(t)
	for i, step := range []struct{ script, want string }{{"echo a >$0", "a\n"}, {"echo b >$0", "b\n"}, {": >$0", ""}} {
		must.Do(exec.Command("sh", "-c", step.script, m.path("f")).Run())
		equal(t, "the stored file", m.stored("f"), step.want)
		equal(t, "records", m.records(), uint64(i+1))
	}
}

func TestRandomWritesMatchAModel(t *testing.T) {
	m := alone(t)
	random, data := rand.New(rand.NewPCG(1, 2)), noise(1, 1<<20)
	for _, limit := range []int{300, 3 * maxDraftMemory} {
		var model []byte
		resize := func(n int) { model = append(model, make([]byte, max(0, n-len(model)))...)[:n] }
		f := m.open("f", os.O_RDWR|os.O_CREATE|os.O_TRUNC)
		for range 150 {
			switch at := random.IntN(limit); random.IntN(10) {
			case 0:
				must.Do(f.Truncate(int64(at)))
				resize(at)
			case 1:
				must.Do(f.Close())
				equal(t, "stored and model being equal", m.stored("f") == string(model), true)
				f = m.open("f", os.O_RDWR)
			case 2, 3:
				dropPages(m, "f")
				equal(t, "draft and model being equal", readAll(f) == string(model), true)
			default:
				p := data[random.IntN(1000):][:1+random.IntN(limit/20)]
				must.Get(f.WriteAt(p, int64(at)))
				resize(max(len(model), at+len(p)))
				copy(model[at:], p)
			}
		}
		must.Do(f.Close())
	}
}

func TestADraftMovesToAFileWithAllItsWrites(t *testing.T) {
	m := alone(t)
	fs := m.set.at(m.dir).fs
	model := make([]byte, 4*maxDraftMemory)
	f := m.open("f", os.O_RDWR|os.O_CREATE)
	write := func(at, n int) {
		copy(model[at:], noise(byte(n), n))
		must.Get(f.WriteAt(model[at:][:n], int64(at)))
		dropPages(m, "f")
		equal(t, "draft and model being equal", readAll(f) == string(model), true)
	}
	write(len(model)-5, 5)
	write(pageSize-3, 7)
	equal(t, "the memory for three pages", fs.memory.Load(), 3*pageSize)
	write(3*pageSize+1, maxDraftMemory+9)
	equal(t, "the memory of a draft in a file", fs.memory.Load(), 0)
	must.Do(f.Close())
	equal(t, "stored and model being equal", m.stored("f") == string(model), true)
}

func dropPages(m *member, name string) {
	fs := m.set.at(m.dir).fs
	fs.server.InodeNotify(fs.at(place{fs.inode(1), name}).id, 0, 0)
}

func TestUnlinkedFileStaysOpen(t *testing.T) {
	for _, stored := range []bool{false, true} {
		m := alone(t)
		f := m.open("f", os.O_RDWR|os.O_CREATE)
		must.Get(f.WriteString("before"))
		if stored {
			must.Do(f.Sync())
		}
		must.Do(os.Remove(m.path("f")))
		m.write("f", "another")
		records := m.records()
		must.Get(f.WriteString(" and after"))
		must.Do(f.Chmod(0o600))
		must.Do(f.Sync())
		dropPages(m, "f")
		equal(t, "the content", readAll(f), "before and after")
		equal(t, "links", must.Get(f.Stat()).Sys().(*syscall.Stat_t).Nlink, 0)
		must.Do(f.Close())
		m.remount(Options{})
		m.has("f", "another")
		m.conflicts()
		equal(t, "records", m.records(), records)
	}
}

func TestReplacedFileKeepsItsContentForReaders(t *testing.T) {
	m := alone(t)
	m.write("f", "old")
	m.remount(Options{})
	reader := m.open("f", os.O_RDONLY)
	tmp := m.open("tmp", os.O_WRONLY|os.O_CREATE)
	must.Get(tmp.WriteString("newer"))
	must.Do(os.Rename(m.path("tmp"), m.path("f")))
	equal(t, "the stored file before the close", m.stored("f"), "newer")
	equal(t, "the old file", readAll(reader), "old")
	m.has("f", "newer")
}

// A process must not fault on a mount that it serves, so a child maps the file.
func TestMappedWritesAfterClose(t *testing.T) {
	if path := os.Getenv("IVY_TEST_MAP"); path != "" {
		f := must.Get(os.OpenFile(path, os.O_RDWR, 0))
		mapped := must.Get(unix.Mmap(int(f.Fd()), 0, 5, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED))
		must.Do(f.Close())
		copy(mapped, bytes.ToUpper(mapped[:2]))
		must.Do(unix.Munmap(mapped))
		return
	}
	m := alone(t)
	m.write("f", "hello")
	child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), "IVY_TEST_MAP="+m.path("f"))
	must.Do(child.Run())
	m.remount(Options{})
	m.has("f", "HEllo")
}

func TestSparseFileCostsLittle(t *testing.T) {
	m := alone(t)
	f := m.open("f", os.O_RDWR|os.O_CREATE)
	must.Get(f.WriteAt([]byte("end"), 4<<30))
	must.Do(f.Close())
	if size := m.home.Internals().Store.Usage().Ordinary; size > 1<<20 {
		t.Errorf("the store holds %d bytes", size)
	}
	f = m.open("f", os.O_RDONLY)
	if at := must.Get(f.Seek(0, unix.SEEK_DATA)); at < 4<<30-1<<20 || at > 4<<30 {
		t.Errorf("data starts at %d", at)
	}
	must.Get(f.Seek(-5, io.SeekEnd))
	equal(t, "the end", string(must.Get(io.ReadAll(f))), "\x00\x00end")
}

func TestCopyAndSmallEditShareBlocks(t *testing.T) {
	m := alone(t)
	data := noise(2, 8<<20)
	m.write("f", string(data))
	before := m.home.Internals().Store.Usage().Ordinary
	from, to := m.open("f", os.O_RDONLY), m.open("copy", os.O_RDWR|os.O_CREATE)
	must.Get(io.Copy(to, from))
	must.Get(to.WriteAt([]byte("edit"), 5<<20))
	must.Do(errors.Join(to.Close(), from.Close()))
	if grown := m.home.Internals().Store.Usage().Ordinary - before; grown > 1<<20 {
		t.Errorf("the store grew by %d bytes", grown)
	}
	m.remount(Options{})
	m.has("f", string(data))
	copy(data[5<<20:], "edit")
	m.has("copy", string(data))
}

func TestUnsavedCopyOutlastsItsSource(t *testing.T) {
	m := alone(t)
	rule := home.PolicyRequest{Path: "/", Values: map[policy.Field]string{policy.Retention: "last=1"}}
	must.Get(m.view.SetPolicy(t.Context(), home.WriteOptions{}, rule))
	data := string(noise(3, 1<<20))
	m.write("f", data)
	from := m.open("f", os.O_RDONLY)
	to := m.open("copy", os.O_RDWR|os.O_CREATE)
	must.Get(io.Copy(to, from))
	must.Do(from.Close())

	m.write("f", "replaced")
	must.Get(m.home.Collect(t.Context(), home.CollectRequest{}))
	must.Succeed(t, to.Close())
	m.remount(Options{})
	m.has("copy", data)
}

func TestLocksExcludeEachOther(t *testing.T) {
	m := alone(t)
	first, second := m.open("f", os.O_RDWR|os.O_CREATE), m.open("f", os.O_RDWR)
	must.Do(unix.Flock(int(first.Fd()), unix.LOCK_EX))
	equal(t, "a second lock", unix.Flock(int(second.Fd()), unix.LOCK_EX|unix.LOCK_NB), error(unix.EWOULDBLOCK))
	must.Do(first.Close())
	must.Do(unix.Flock(int(second.Fd()), unix.LOCK_EX|unix.LOCK_NB))
}

func TestForcedUnmountKeepsOpenWrites(t *testing.T) {
	m := alone(t)
	f := m.open("f", os.O_WRONLY|os.O_CREATE)
	must.Get(f.WriteString("so far"))
	if _, err := m.set.Unmount(m.dir, false); !errors.Is(err, errBusy) {
		t.Fatalf("unmount: %v, want it busy", err)
	}
	must.Get(m.set.Unmount(m.dir, true))
	equal(t, "the stored file", m.stored("f"), "so far")
	if _, err := f.WriteString("lost"); !errors.Is(err, syscall.ENOTCONN) {
		t.Fatalf("a later write: %v, want it refused", err)
	}
	m.lacks("f")
}

func TestReadAheadGrowsOnlyForSequentialReads(t *testing.T) {
	var r readAhead
	var until int64
	batches := 0
	for at := int64(0); at < 256<<20; at += ioSize {
		if from, n := r.plan(at, ioSize); n > 0 {
			equal(t, "the start of a batch", from, until)
			until = from + n
			batches++
		}
		if until < at+ioSize || until > at+ioSize+maxAhead {
			t.Fatalf("at %d, fetched up to %d", at, until)
		}
	}
	if batches > 25 {
		t.Errorf("%d batches", batches)
	}
	for _, at := range []int64{90 << 20, 7 << 20, 50 << 20} {
		_, n := r.plan(at, blockSize)
		equal(t, "read-ahead after a jump", n, 0)
	}
}

func TestFullDiskKeepsTheStoredVersion(t *testing.T) {
	m := alone(t)
	m.write("f", "stored")
	f := m.open("f", os.O_WRONLY|os.O_TRUNC)
	must.Get(f.WriteString("x"))
	fs := m.set.at(m.dir).fs
	open := must.Get(fs.lockFile(t.Context(), fs.at(place{fs.inode(1), "f"})))
	full, err := os.OpenFile("/dev/full", os.O_WRONLY, 0)
	open.draft.spill = full
	if err != nil {
		open.mu.Unlock()
		t.Skip(err)
	}
	open.mu.Unlock()
	_, err = f.WriteString("y")
	fails(t, err, syscall.ENOSPC)
	fails(t, f.Close(), syscall.EIO) // the draft cannot be read back
	must.Eventually(t, "the kernel releases the file", func() bool {
		fs.mu.Lock()
		defer fs.mu.Unlock()
		return open.users == 0
	})
	m.remount(Options{})
	m.has("f", "stored")
}
