package transfer

import (
	"bytes"
	"errors"
	"io"
	"os"
	"time"

	"example.org/ivy/tree"
	"golang.org/x/sys/unix"
)

// lateWait is how long a program that opened a file as it was replaced may take to close it.
const lateWait = 2 * time.Second

// ErrInUse reports a file that stays, since what a program writes to it next would be lost.
var ErrInUse = errors.New("a program has it open for writing; its new version waits until that closes it")

// InUse reports whether a file is known to be open for writing.
func (d Dir) InUse(name string) bool {
	f, err := d.openFile(name, unix.O_RDONLY)
	if err != nil {
		return false
	}
	defer f.Close()
	return errors.Is(lease(f), ErrInUse)
}

func (d Dir) openFile(name string, flags int) (*os.File, error) {
	fd, err := openat(d.fd, name, flags|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, d.failure("open", name, err)
	}
	return os.NewFile(uintptr(fd), join(d.Path, name)), nil
}

// ReplaceIdle is [Dir.Replace] that spares the writers of the old file, where the system can
// tell of them. It refuses while there is one. What one writes who came during the swap is
// carried over: an append is added to the new file, and anything else takes its place, with
// [ErrChanged].
func (d Dir) ReplaceIdle(temp, name string, old Info) error {
	if old.Type != tree.File {
		return d.Replace(temp, name, old)
	}
	f, err := d.openFile(name, unix.O_RDONLY)
	if err != nil {
		return d.Replace(temp, name, old)
	}
	defer f.Close()
	if err := lease(f); errors.Is(err, ErrInUse) {
		return err
	} else if err != nil {
		return d.Replace(temp, name, old)
	}
	end := endOf(f, old.Size)
	if err := d.Replace(temp, name, old); err != nil {
		return err
	}
	awaitWriters(f)
	now, err := fstat(int(f.Fd()))
	if err != nil || now.Size == old.Size && now.Mtime == old.Mtime {
		return d.failure("stat", name, err)
	}
	if now.Size > old.Size && bytes.Equal(end, endOf(f, old.Size)) {
		return d.carry(name, unix.O_APPEND, io.NewSectionReader(f, old.Size, now.Size-old.Size))
	}
	return errors.Join(ErrChanged, d.carry(name, unix.O_TRUNC, io.NewSectionReader(f, 0, now.Size)))
}

// endOf returns the last bytes before size, by which an append is told from a rewrite.
func endOf(f *os.File, size int64) []byte {
	end := make([]byte, min(size, 4096))
	n, _ := f.ReadAt(end, size-int64(len(end))) // a short read differs
	return end[:n]
}

// awaitWriters lets in those whom the lease has held up, and waits until they are done.
func awaitWriters(f *os.File) {
	for deadline := time.Now().Add(lateWait); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		release(f)
		if !errors.Is(lease(f), ErrInUse) {
			return
		}
	}
}

func (d Dir) carry(name string, how int, late io.Reader) error {
	f, err := d.openFile(name, unix.O_WRONLY|how)
	if err != nil {
		return err
	}
	_, err = io.Copy(f, late)
	return errors.Join(err, f.Close())
}
