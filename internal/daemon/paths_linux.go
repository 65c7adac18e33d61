package daemon

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"example.org/ivy/internal/fault"
	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

// sighting is what one process finds at a path.
type sighting struct {
	device, inode uint64
	errno         syscall.Errno
}

func sightingOf(info fs.FileInfo, err error) (s sighting) {
	if err != nil {
		s.errno = syscall.EIO
		_ = errors.As(err, &s.errno) // any other error is the daemon's own trouble
		return s
	}
	st := info.Sys().(*syscall.Stat_t)
	return sighting{device: st.Dev, inode: st.Ino}
}

// clientSees has the client look at a path, as it was typed.
func (c *Call) clientSees(path string) sighting {
	f, err := c.remote.open(c.ctx, path, unix.O_PATH, 0)
	if err != nil {
		return sightingOf(nil, err)
	}
	defer f.Close()
	return sightingOf(f.Stat())
}

// shares reports whether the client has the same entry of /proc/self, such as a namespace.
func (c *Call) shares(entry string) bool {
	if c.remote.pid == 0 {
		return false // it is in a process namespace that the daemon cannot see into
	}
	ours, err := os.Stat("/proc/self/" + entry)
	if err != nil {
		return false
	}
	theirs, err := os.Stat(fmt.Sprintf("/proc/%d/%s", c.remote.pid, entry))
	return err == nil && os.SameFile(ours, theirs)
}

// sharesMounts reports whether every absolute path means the same to the client.
func (c *Call) sharesMounts() bool {
	return c.remote == nil || c.remote.sameMounts.get(func() bool { return c.shares("ns/mnt") && c.shares("root") })
}

// CheckPath refuses a path that the client named if the daemon would find other files at
// it or under it, as when one of the two runs in a container or has private mounts.
func (c *Call) CheckPath(path string) error {
	if c.remote == nil || path == "" || IsClientPath(c.Abs(path)) {
		return nil
	}
	sharesMounts := c.sharesMounts()
	if sharesMounts && filepath.IsAbs(path) {
		return nil
	}
	// Even with the same mounts, a disk can come or go under the working directory.
	if sharesMounts {
		if c.remote.sameDir.get(func() bool { return c.clientSees(".") == sightingOf(os.Stat(c.Dir)) }) {
			return nil
		}
		return c.checkWorkingDir(path)
	}
	if err := c.checkNearest(path); err != nil {
		return err
	}
	return c.checkMountsUnder(path)
}

func (c *Call) checkWorkingDir(path string) error {
	if _, err := os.Stat(c.Dir); err != nil {
		return nil // using the path gives that error
	}
	return fault.Precondition.Errorf("cannot use %s: the working directory is no longer the one at %s", path, c.Dir).
		WithHint("a disk was mounted or unmounted there; change to that directory again")
}

// checkNearest compares path or, while both find nothing there, what it would be made in.
func (c *Call) checkNearest(path string) error {
	for at := path; ; {
		theirs, ours := c.clientSees(at), sightingOf(os.Stat(c.Abs(at)))
		if err := c.ctx.Err(); err != nil {
			return err
		}
		switch parent := filepath.Dir(strings.TrimRight(at, "/")); {
		case theirs != ours:
			return otherFiles(path, c.Abs(at))
		case ours.errno != syscall.ENOENT || parent == at:
			return nil
		default:
			at = parent
		}
	}
}

func (c *Call) checkMountsUnder(path string) error {
	root, err := filepath.EvalSymlinks(c.Abs(path))
	if info, _ := os.Stat(root); err != nil || !info.IsDir() {
		return nil // nothing is under it
	}
	ours, err := mountinfo.GetMounts(nil)
	if err != nil {
		return otherFiles(path, root)
	}
	theirs, err := c.clientMounts()
	// A plain chroot may have no /proc, and then has no mounts of its own either.
	if err != nil && !c.shares("ns/mnt") {
		return otherFiles(path, root)
	}
	for _, mount := range slices.Concat(ours, theirs) {
		point := mount.Mountpoint
		isUnder := strings.HasPrefix(point, strings.TrimSuffix(root, "/")+"/")
		if isUnder && c.clientSees(point) != sightingOf(os.Stat(point)) {
			return otherFiles(path, point)
		}
	}
	return nil
}

func (c *Call) clientMounts() ([]*mountinfo.Info, error) {
	f, err := c.remote.open(c.ctx, "/proc/self/mountinfo", os.O_RDONLY, 0)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return mountinfo.GetMountsFromReader(f, nil)
}

// CheckWrite is [Call.CheckPath] for a path to write at. The daemon must not get around a
// mount that is read-only for the client.
func (c *Call) CheckWrite(path string) error {
	if err := c.CheckPath(path); err != nil || path == "" || c.sharesMounts() || IsClientPath(c.Abs(path)) {
		return err
	}
	for at := c.Abs(path); ; at = filepath.Dir(at) {
		f, err := c.remote.open(c.ctx, at, unix.O_PATH, 0)
		if errors.Is(err, fs.ErrNotExist) && at != "/" {
			continue
		}
		if err != nil {
			return nil // the daemon meets the same error
		}
		var st unix.Statfs_t
		err = errors.Join(unix.Fstatfs(int(f.Fd()), &st), f.Close())
		if err == nil && st.Flags&unix.ST_RDONLY != 0 {
			return &fs.PathError{Op: "write", Path: path, Err: syscall.EROFS}
		}
		return nil
	}
}

func otherFiles(path, where string) error {
	return fault.Precondition.Errorf("cannot use %s: the daemon runs with other mounts than this command, and sees other files at %s", path, where).
		WithHint("`ivy daemon stop` has the next command start it with that command's mounts; for one file, a pipe and - also work")
}
