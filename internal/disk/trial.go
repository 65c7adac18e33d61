package disk

import (
	"errors"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

var errBrokenOff = errors.New("the trial could not be finished")

// trial is an empty directory in which to try out a disk.
type trial struct {
	dir    int
	broken bool // something failed that says nothing of the disk's traits
}

// try improves on a guess by experiment. It leaves dir as it was, but for its ctime.
func try(dir int, t Traits, k kind) (Traits, error) {
	var before unix.Stat_t
	name := TempName()
	if err := unix.Fstat(dir, &before); err != nil {
		return t, err
	}
	if err := unix.Mkdirat(dir, name, 0o700); err != nil {
		return t, err
	}
	defer func() {
		_ = unix.Unlinkat(dir, name, unix.AT_REMOVEDIR)
		_ = unix.UtimesNanoAt(dir, ".", []unix.Timespec{before.Atim, before.Mtim}, 0) // only its owner can
	}()
	fd, err := unix.Openat(dir, name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return t, errBrokenOff
	}
	r := &trial{dir: fd}
	defer r.close()
	if !r.create("f") {
		return t, errBrokenOff
	}
	r.tryAttributes(&t)
	r.tryLinks(&t)
	r.tryFolding(&t)
	r.tryNames(&t)
	t.NoCtime = t.NoCtime || k == fat // there the kernel keeps one only in memory
	if r.broken {
		return t, errBrokenOff
	}
	return t, nil
}

func (r *trial) close() {
	for _, name := range list(r.dir, -1) {
		_ = unix.Unlinkat(r.dir, name, 0)
	}
	_ = unix.Close(r.dir)
}

// list returns at most n of the names in dir, or all if n is negative.
func list(dir, n int) []string {
	fd, err := unix.Openat(dir, ".", unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	f := os.NewFile(uintptr(fd), ".")
	defer f.Close()
	names, _ := f.Readdirnames(n)
	return names
}

func (r *trial) worked(err error) bool {
	for _, passing := range []error{unix.ENOSPC, unix.EDQUOT, unix.EMFILE, unix.ENFILE, unix.ENOMEM, unix.EINTR, unix.ENOTCONN} {
		r.broken = r.broken || errors.Is(err, passing)
	}
	return err == nil
}

func (r *trial) create(name string) bool {
	fd, err := unix.Openat(r.dir, name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_CLOEXEC, 0o600)
	return r.worked(err) && r.worked(unix.Close(fd))
}

func (r *trial) stat(name string) (st unix.Stat_t, ok bool) {
	ok = r.worked(unix.Fstatat(r.dir, name, &st, unix.AT_SYMLINK_NOFOLLOW))
	return st, ok
}

func (r *trial) keepsMode(mode uint32) bool {
	changed := r.worked(unix.Fchmodat(r.dir, "f", mode, 0))
	st, _ := r.stat("f")
	return changed && uint32(st.Mode)&0o777 == mode //nolint:unconvert // it is narrower on darwin
}

func (r *trial) tryAttributes(t *Traits) {
	t.NoModes = !r.keepsMode(0o751) || !r.keepsMode(0o604)
	st, _ := r.stat("f")
	t.NoOwners = t.NoModes || int(st.Uid) != os.Geteuid()
	// An odd second, and every digit in use, so that any rounding shows.
	past := unix.NsecToTimespec(time.Date(2001, 2, 3, 4, 5, 7, 111111111, time.UTC).UnixNano())
	set := r.worked(unix.UtimesNanoAt(r.dir, "f", []unix.Timespec{past, past}, 0))
	st, _ = r.stat("f")
	t.Tick = stepOf(st.Mtim.Nano())
	t.NoCtime = !set || st.Ctim.Sec <= past.Sec+2
}

func (r *trial) tryLinks(t *Traits) {
	t.NoSymlinks = !r.worked(unix.Symlinkat("f", r.dir, "s"))
	t.NoHardLinks = !r.worked(unix.Linkat(r.dir, "f", r.dir, "h", 0))
	// Numbers that are handed out go by name, and so differ between two names of one file.
	first, _ := r.stat("f")
	if second, ok := r.stat("h"); ok && first.Ino == second.Ino {
		t.Epoch = 0
	}
}

func (r *trial) tryFolding(t *Traits) {
	const mixed, composed, decomposed = "Case", "\u00e9", "e\u0301"
	folds := func(name, other string) bool {
		if !r.create(name) {
			return false
		}
		_, found := r.stat(other)
		t.Respells = t.Respells || found && !slices.Contains(list(r.dir, -1), name)
		return found
	}
	t.FoldsCase = folds(mixed, strings.ToUpper(mixed))
	t.FoldsUnicode = folds(composed, decomposed)
}

// holds reports whether a name can be made, and is then listed as it was given.
func (r *trial) holds(name string) bool {
	return r.create(name) && slices.Contains(list(r.dir, -1), name)
}

func (r *trial) tryNames(t *Traits) {
	t.Forbidden, t.BadEnds = "", ""
	if !r.holds("a" + windowsForbids + "z") {
		for _, c := range windowsForbids {
			if !r.holds("a" + string(c) + "z") {
				t.Forbidden += string(c)
			}
		}
	}
	for _, c := range ". " {
		if !r.holds("end" + string(c)) {
			t.BadEnds += string(c)
		}
	}
	t.OnlyUTF8 = !r.holds("a\xffz")
	t.NoDeviceNames = !r.holds("con")
}
