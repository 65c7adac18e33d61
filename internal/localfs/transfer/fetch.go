package transfer

import (
	"context"
	"encoding/base32"
	"errors"
	"io"
	"os"

	"example.org/ivy/tree"
	"golang.org/x/sys/unix"
	"lukechampine.com/blake3"
)

// This file has what extraction does otherwise for an [Issuer].

// worthResuming is the size from which a partial file outlasts a failure.
const worthResuming = 1 << 20

// ErrAbandoned, as the cause of a context's end, has an extraction keep no partial file.
var ErrAbandoned = errors.New("the user gave up")

func remoteItem(e tree.Entry) item {
	return item{
		name:  e.Name(),
		Info:  Info{Type: e.Type, Size: e.Size, Mode: IssuerMode(e), Mtime: e.Mtime.UnixNano()},
		extra: &extra{target: e.Target, issuer: &remoteFile{path: e.Path}},
	}
}

// remoteFile is where an item comes from.
type remoteFile struct {
	path tree.Path
	// local is set if the file that has the item's name was found to have its bytes.
	local *Info
}

// isHeldBy reports whether old is known to have the bytes of an item of an issuer.
func (it *item) isHeldBy(old Info) bool {
	return it.extra != nil && it.issuer != nil && it.issuer.local != nil && it.issuer.local.Unchanged(old)
}

// match finds the files that the local disk has already. There is no stat cache without a
// home, so it reads them. What it cannot read is fetched.
func (x *extractor) match(path string, root *item) error {
	parent, _, err := openParent(path)
	if err != nil {
		return nil
	}
	defer parent.Close()
	if within(parent.Path, x.home) {
		return nil
	}
	same, err := x.confirm(x.ctx, x.findTwins(nil, parent, root))
	for _, t := range same {
		t.it.issuer.local = &t.local
	}
	return err
}

func (x *extractor) findTwins(twins []twin, d Dir, it *item) []twin {
	if it.Type == tree.File {
		if t, ok := twinOf(x.ctx, d, it, Wanted{it.issuer.path, it.Size}); ok {
			return append(twins, t)
		}
	}
	if info, err := d.Stat(it.name); err != nil || it.Type != tree.Dir || info.ID == x.home {
		return twins
	}
	sub, err := d.Sub(it.name)
	if err != nil {
		return twins
	}
	defer sub.Close()
	for i := 0; i < len(it.children) && !x.stopped(); i++ {
		twins = x.findTwins(twins, sub, &it.children[i])
	}
	return twins
}

// wanted appends the files to fetch, in the order in which they are written.
func (it *item) wanted(files []Wanted) []Wanted {
	if it.Type == tree.File && it.issuer.local == nil && !it.skipped {
		return append(files, Wanted{it.issuer.path, it.Size})
	}
	for i := 0; i < len(it.children) && !it.skipped; i++ {
		files = it.children[i].wanted(files)
	}
	return files
}

// buildInPlace is [extractor.build] in plain sight, so that a later run finds what this one got.
func (x *extractor) buildInPlace(parent Dir, it *item, at spot) error {
	if at.taken {
		if err := parent.Remove(it.name, false); err != nil {
			return err
		}
	}
	d, err := parent.mkdir(it.name)
	if err != nil {
		return err
	}
	defer d.Close()
	if at.top && x.wholeView { // a later run leaves this mode as it finds it
		_ = parent.initMode(d.fd, it.Mode|0o700)
	}
	x.fill(d, it, nil, spot{top: at.top})
	return finishDir(parent, d, it, it.Mode, parent.initMode)
}

// partialName is the same in each run, and as long for any name.
func partialName(name string) string {
	sum := blake3.Sum256([]byte(name))
	return TempPrefix + base32.StdEncoding.EncodeToString(sum[:])[:12]
}

// openPartial opens and locks the partial file for a name, and says how much it holds.
// If another run or another user has that, it makes a file that no later run will find.
func (d Dir) openPartial(name string) (fd int, partial string, size int64, err error) {
	partial = partialName(name)
	fd, err = openat(d.fd, partial, unix.O_RDWR|unix.O_CREAT|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0o600)
	if err == nil {
		var opened, named unix.Stat_t
		busy := errors.Is(unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK)
		found := !busy && unix.Fstat(fd, &opened) == nil && unix.Fstatat(d.fd, partial, &named, unix.AT_SYMLINK_NOFOLLOW) == nil
		info := infoOf(&opened)
		if found && opened.Ino == named.Ino && info.Type == tree.File && !info.Linked && (int(opened.Uid) == os.Geteuid() || d.disk.NoOwners) {
			return fd, partial, info.Size, nil
		}
		if found && info.Type == tree.File && info.Size == 0 { // this run made it, on a disk that maps owners
			_ = d.Remove(partial, false)
		}
		_ = unix.Close(fd)
	}
	partial = tempName()
	fd, err = openat(d.fd, partial, unix.O_RDWR|unix.O_CREAT|unix.O_EXCL, 0o600)
	if err != nil {
		return fd, "", 0, d.refusal("write", name, err)
	}
	return fd, partial, 0, nil
}

// download is [extractor.replace] for a file of an issuer.
func (x *extractor) download(d Dir, it *item, old Info, at spot) error {
	if old.Type == tree.Dir {
		if err := x.checkKnown(d, it.name); err != nil {
			return err
		}
	}
	fd, partial, size, err := d.openPartial(it.name)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(fd) }() // the lock lasts until the name is gone
	sink := &fileSink{fd: fd, progress: x.progress()}
	err = x.receive(d, it, old, sink, size)
	if sink.err != nil {
		err = d.failure("write", it.name, sink.err)
	} else if err != nil && sink.at > 0 && it.Size >= worthResuming && partial == partialName(it.name) && !errors.Is(x.cause(), ErrAbandoned) {
		return err
	}
	if err == nil {
		err = d.seal(fd, partial, it, at)
	}
	if err == nil && old.Type == tree.Dir {
		err = x.removeKnown(d, it.name)
	}
	if err == nil {
		err = d.Rename(partial, it.name, at.taken || at.top)
	}
	if err != nil {
		_ = d.Remove(partial, false)
	}
	return err
}

// receive fills a partial file that has size bytes so far.
func (x *extractor) receive(d Dir, it *item, old Info, sink *fileSink, size int64) (err error) {
	restart := func() error {
		x.progress().AddTotal(sink.at)
		sink.at = 0
		sink.err = retry(func() error { return unix.Ftruncate(sink.fd, 0) })
		return sink.err
	}
	have := Prefix{Path: it.issuer.path}
	switch {
	case size == 0:
	case size > it.Size || it.Size < worthResuming || it.isHeldBy(old):
		err = restart()
	default:
		have.Size, sink.at = size, size
		x.progress().Add(size)
		have.Digest, err = digest(x.ctx, sink.fd, size)
	}
	if err == nil && it.isHeldBy(old) { // only its mode or time differs
		if copyHeld(x.ctx, d, it, sink) {
			return nil
		}
		err = restart()
	}
	if err != nil {
		return err
	}
	return x.Issuer.Fetch(x.ctx, have, restart, sink)
}

// copyHeld reports whether it could take the bytes of an item from the file that has its name.
func copyHeld(ctx context.Context, d Dir, it *item, w io.Writer) bool {
	fd, _, err := openSettled(ctx, d, it.name)
	if err != nil {
		return false
	}
	defer func() { _ = unix.Close(fd) }()
	n, err := io.Copy(w, &rangeReader{fd: fd, end: it.Size, progress: noProgress{}})
	return err == nil && n == it.Size && isUnchanged(fd, *it.issuer.local)
}

// seal gives a whole partial file its mode and time.
func (d Dir) seal(fd int, partial string, it *item, at spot) (err error) {
	var before *unix.Stat_t
	if at.taken {
		before = d.predecessor(it)
	}
	if before != nil {
		err = d.succeed(fd, it.name, before, it.Mode)
	} else {
		err = d.initMode(fd, it.Mode)
	}
	if err == nil {
		err = flush(fd)
	}
	if err != nil {
		return d.failure("write", it.name, err)
	}
	return d.SetMtime(partial, it.Mtime)
}

// flush gets the errors that a network disk keeps for a close, and leaves fd open.
func flush(fd int) error {
	other, err := unix.Dup(fd)
	if err != nil {
		return err
	}
	return unix.Close(other)
}
