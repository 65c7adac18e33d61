package mount

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"

	"example.org/ivy/internal/fault"
	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

const (
	renameNoReplace = unix.RENAME_NOREPLACE
	renameExchange  = unix.RENAME_EXCHANGE
	device          = "/dev/fuse"
)

// topmost returns the mount that shows at dir, or nil.
func topmost(dir string) *mountinfo.Info {
	mounts, _ := mountinfo.GetMounts(func(m *mountinfo.Info) (skip, stop bool) { return m.Mountpoint != dir, false })
	if len(mounts) == 0 {
		return nil
	}
	return mounts[len(mounts)-1]
}

// mounted reports whether the topmost mount at dir is Ivy's.
func mounted(dir string) bool {
	m := topmost(dir)
	return m != nil && m.FSType == "fuse."+fsType
}

// helper returns the program through which users other than root mount.
func helper() (path string, err error) {
	for _, name := range []string{"fusermount3", "/bin/fusermount3", "fusermount", "/bin/fusermount"} {
		path, err = exec.LookPath(name)
		if err == nil {
			break
		}
	}
	return path, err
}

// unmount with detach takes the mount away although programs are using it.
func unmount(dir string, detach bool) error {
	if !mounted(dir) {
		return nil
	}
	flags, args := unix.UMOUNT_NOFOLLOW, "-u"
	if detach {
		flags = flags | unix.MNT_DETACH
		args = "-uz"
	}
	err := unix.Unmount(dir, flags)
	if program, missing := helper(); errors.Is(err, syscall.EPERM) && missing == nil {
		cmd := exec.Command(program, args, "--", dir)
		cmd.Env = []string{"LC_ALL=C"}
		var out []byte
		out, err = cmd.CombinedOutput()
		if bytes.Contains(out, []byte("busy")) {
			return errBusy
		}
		if err != nil {
			err = errors.New(strings.TrimSpace(string(out)))
		}
	}
	if errors.Is(err, syscall.EBUSY) {
		return errBusy
	}
	if err != nil {
		return fmt.Errorf("cannot unmount %s: %w", dir, err)
	}
	return nil
}

// Available says what is missing if this user cannot mount at all.
func Available() error {
	const install = "install the package fuse3, as with `sudo apt install fuse3` or `sudo dnf install fuse3`"
	if _, err := helper(); err != nil && os.Geteuid() != 0 {
		return fault.Failure.Errorf("cannot mount: the program fusermount3 is not installed").WithHint("%s; `ivy folder` works without it", install)
	}
	switch err := unix.Access(device, unix.R_OK|unix.W_OK); {
	case errors.Is(err, os.ErrNotExist):
		return fault.Failure.Errorf("cannot mount: there is no %s", device).
			WithHint("%s, and run `sudo modprobe fuse`; a container needs `--device %s`; `ivy folder` works without it", install, device)
	case err != nil:
		return fault.Denied.Errorf("cannot mount: %s: %w", device, err).WithHint("its mode is usually 0666, which root can set; `ivy folder` works without it")
	}
	return nil
}

// explain finds the cause of a failed mount, which the helper does not pass on.
func explain(spec Spec, err error) error {
	if missing := Available(); missing != nil {
		return missing
	}
	if denied := unix.Access(spec.Dir, unix.W_OK); denied != nil {
		return fault.Denied.Errorf("cannot mount on %s: %w", spec.Dir, denied).WithHint("choose a directory that you can write to")
	}
	failure := fault.Failure.Errorf("cannot mount on %s: %s", spec.Dir, strings.TrimSpace(err.Error()))
	if spec.AllowOther && os.Geteuid() != 0 {
		return failure.WithHint("--allow-other needs the line user_allow_other in /etc/fuse.conf")
	}
	return failure.WithHint("a container needs `--cap-add SYS_ADMIN`; `ivy daemon run` shows what the system says")
}

// holdsOpen reports whether a process has a descriptor for the inode with this
// number. It reads no more than the first few, and never touches the mount.
func holdsOpen(pid uint32, number uint64) bool {
	dir, err := os.Open(fmt.Sprintf("/proc/%d/fdinfo", pid))
	if err != nil {
		return false
	}
	defer dir.Close()
	names, _ := dir.Readdirnames(16)
	want := fmt.Appendf(nil, "\nino:\t%d\n", number)
	for _, name := range names {
		info, _ := os.ReadFile(dir.Name() + "/" + name)
		var flags int
		if _, err := fmt.Sscanf(string(info), "pos: %d\nflags: %o", new(int64), &flags); err == nil &&
			flags&syscall.O_ACCMODE != syscall.O_RDONLY && bytes.Contains(info, want) {
			return true
		}
	}
	return false
}
