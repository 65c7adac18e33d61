package disk

import (
	"path/filepath"
	"strings"

	"github.com/moby/sys/mountinfo"
)

// Aliases returns the mount points below dir that show again something in one of the
// given directories, as bind mounts do. All paths are absolute and free of symlinks.
func Aliases(dir string, of ...string) map[string]bool {
	mounts, _ := mountinfo.GetMounts(nil) // without them, none is known
	type original struct {
		mount *mountinfo.Info
		path  string
		root  string // its path within its file system
	}
	var originals []original
	for _, path := range of {
		var holder *mountinfo.Info
		for _, m := range mounts {
			if contains(m.Mountpoint, path) && (holder == nil || len(m.Mountpoint) >= len(holder.Mountpoint)) {
				holder = m
			}
		}
		if holder != nil && holder.Root != "" { // only Linux tells
			originals = append(originals, original{holder, path, filepath.Join(holder.Root, path[len(holder.Mountpoint):])})
		}
	}
	aliases := map[string]bool{}
	for _, m := range mounts {
		for _, o := range originals {
			if m.Major != o.mount.Major || m.Minor != o.mount.Minor || !contains(o.root, m.Root) {
				continue
			}
			inPlace := m.Mountpoint == filepath.Join(o.path, m.Root[len(o.root):])
			if !inPlace && m.Mountpoint != dir && contains(dir, m.Mountpoint) {
				aliases[m.Mountpoint] = true
			}
		}
	}
	return aliases
}

func contains(dir, path string) bool {
	return path == dir || strings.HasPrefix(path, strings.TrimSuffix(dir, "/")+"/")
}
