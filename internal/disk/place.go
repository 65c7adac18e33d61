package disk

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
	"lukechampine.com/blake3"
)

// Resolve returns dir as an absolute path without symlinks, as far as it exists.
func Resolve(dir string) string {
	dir, _ = filepath.Abs(dir) // failing that, it is empty
	rest := ""
	for ; dir != filepath.Dir(dir); dir, rest = filepath.Dir(dir), filepath.Join(filepath.Base(dir), rest) {
		if resolved, err := filepath.EvalSymlinks(dir); err == nil {
			dir = resolved
			break
		}
	}
	return filepath.Join(dir, rest)
}

// MachineID returns what tells this installation of the system from others, or nothing.
func MachineID() []byte {
	id, _ := os.ReadFile("/etc/machine-id")
	if len(bytes.TrimSpace(id)) == 0 {
		return nil
	}
	return id
}

// Location identifies a directory on a machine.
func Location(dir string) []byte {
	name, _ := os.Hostname()
	return LocationOn(name, dir)
}

// LocationOn is what [Location] gave while this machine had another name.
func LocationOn(name, dir string) []byte {
	host := MachineID()
	if host == nil {
		host = []byte(name)
	}
	sum := blake3.Sum256(fmt.Appendf(nil, "%s\x00%s", host, Resolve(dir)))
	return sum[:]
}

// Stamp is what no copy of a file can be given.
type Stamp struct {
	Inode uint64
	Ctime int64 // nanoseconds since 1970
}

// StampOf returns the stamp of a file.
func StampOf(path string) (Stamp, error) {
	var st unix.Stat_t
	if err := unix.Stat(path, &st); err != nil {
		return Stamp{}, &os.PathError{Op: "stat", Path: path, Err: err}
	}
	return Stamp{Inode: st.Ino, Ctime: st.Ctim.Nano()}, nil
}
