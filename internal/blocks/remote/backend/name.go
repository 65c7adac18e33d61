package backend

import (
	"crypto/rand"
	"io/fs"
	"math"
	"path"
	"strings"

	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
)

const (
	// maxPart leaves room for a temporary name in the 255 bytes that disks allow.
	maxPart = 200
	// maxListed bounds the entries of one listing, valid or not.
	maxListed = 4 << 20
	// maxRead bounds one read, whose length may come from a damaged index.
	maxRead = 1 << 30
)

var errLongListing = fault.Failure.Errorf("the remote lists more than %d names in one directory", maxListed)

func validPart(part string) bool {
	return part != "" && len(part) <= maxPart && part[0] != '.' &&
		strings.Trim(part, "abcdefghijklmnopqrstuvwxyz0123456789.-") == ""
}

func checkNames(names ...Name) error {
	for _, name := range names {
		for part := range strings.SplitSeq(string(name), "/") {
			if !validPart(part) {
				return fault.Failure.Errorf("%q is no name for a file of a remote", name)
			}
		}
	}
	return nil
}

func checkDir(dir Name) error {
	if dir == "" {
		return nil
	}
	return checkNames(dir)
}

func checkRange(name Name, offset, n int64) error {
	if offset < 0 || n <= 0 || n > maxRead || offset > math.MaxInt64-n {
		return fault.Failure.Errorf("cannot read %d bytes at %d of %s", n, offset, name)
	}
	return checkNames(name)
}

func (n Name) child(part string) Name {
	return Name(path.Join(string(n), part))
}

// parent returns the directory that holds n, which is empty for the root.
func (n Name) parent() Name {
	dir, _ := path.Split(string(n))
	return Name(strings.TrimSuffix(dir, "/"))
}

// local returns n as a relative path.
func (n Name) local() string {
	return path.Clean(string(n))
}

// temp returns a new path beside n, which no listing shows.
func (n Name) temp() string {
	return path.Join(string(n.parent()), disk.TempPrefix+path.Base(string(n))+"_"+rand.Text()[:12])
}

func isTemp(entry, prefix string) bool {
	return strings.HasPrefix(entry, disk.TempPrefix+prefix)
}

// filesOf returns what a listing shows of the entries of dir.
func filesOf(dir Name, entries []fs.FileInfo) []File {
	var files []File
	for _, entry := range entries {
		if entry.Mode().IsRegular() && entry.Size() >= 0 && validPart(entry.Name()) {
			files = append(files, File{Name: dir.child(entry.Name()), Size: entry.Size()})
		}
	}
	return files
}

// dirMode and fileMode pass the root's mode on, so that all who share it can use what is below.
func dirMode(root fs.FileMode) fs.FileMode {
	return root&(fs.ModePerm|fs.ModeSetgid|fs.ModeSticky) | 0o700
}

func fileMode(root fs.FileMode) fs.FileMode {
	return root&0o664 | 0o600
}
