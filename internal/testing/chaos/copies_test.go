package chaos

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"example.org/ivy/internal/testing/rig"
)

// snapshot describes each path of a tree in a line of text, so that trees can be compared.
type snapshot map[viewPath]string

func describeFile(mode string, data []byte) string {
	return fmt.Sprintf("a file with mode %s, %d bytes and the hash %.6x", mode, len(data), sha256.Sum256(data))
}

// readLocal takes a snapshot of what lies under a directory of the view, from a local copy at root.
func readLocal(root string, under viewPath) (snapshot, error) {
	found := snapshot{}
	start := filepath.Join(root, string(under))
	err := filepath.WalkDir(start, func(local string, e fs.DirEntry, err error) error {
		if err != nil || local == start {
			return err
		}
		path := viewPath(strings.TrimPrefix(local, root))
		switch {
		case e.Name() == ".ivy":
			return fs.SkipDir
		case e.IsDir():
			found[path] = string(directory)
		case e.Type() == fs.ModeSymlink:
			found[path] = string(symlink)
		default:
			found[path] = describeLocalFile(local)
		}
		return nil
	})
	return found, err
}

func describeLocalFile(local string) string {
	info, err := os.Stat(local)
	if err != nil {
		return err.Error()
	}
	data, err := os.ReadFile(local)
	if err != nil {
		return err.Error()
	}
	return describeFile(fmt.Sprintf("%04o", info.Mode().Perm()), data)
}

// differences compares a copy of what lies under a directory with the present.
func (p *present) differences(kind faultKind, where string, under viewPath, got snapshot) []fault {
	paths := maps.Clone(got)
	for path := range p.tree {
		if under == "/" || path.under(under) {
			paths[path] = ""
		}
	}
	var faults []fault
	for _, path := range slices.Sorted(maps.Keys(paths)) {
		if got[path] != p.tree[path] && !p.unreadable[path.stem()] {
			faults = append(faults, fault{kind, fmt.Sprintf("%s, %s is %q, and the owner has %q", where, path, got[path], p.tree[path])})
		}
	}
	return faults
}

// compareMember has a member get all files, and compares them with the present.
func (w *world) compareMember(kind faultKind, m *machine, p *present) []fault {
	root := filepath.Join(m.Dir, w.newName("copy"))
	defer os.RemoveAll(root)
	result := m.Look("get", "/", root)
	if result.Code != 0 && len(p.unreadable) > 0 {
		// A file that nobody has ends the command, and was blamed already.
		return nil
	}
	if result.Code != 0 {
		return p.unreadableOn(kind, m, result)
	}
	got, err := readLocal(root, "/")
	if err != nil {
		return []fault{{kind, err.Error()}}
	}
	return p.differences(kind, fmt.Sprint("on ", m.Name), "/", got)
}

// unreadableOn explains a get that failed, by the files that the member cannot read.
func (p *present) unreadableOn(kind faultKind, m *machine, get rig.Result) []fault {
	var faults []fault
	for _, path := range slices.Sorted(maps.Keys(p.tree)) {
		if p.entries[path].Type != file {
			continue
		}
		if result := m.Look("cat", string(path)); result.Code != 0 {
			faults = append(faults, fault{kind, result.String()})
		}
	}
	if len(faults) == 0 {
		return []fault{{kind, get.String()}}
	}
	return faults
}

// compareFolder compares the folder of a zone with the present.
func compareFolder(m *machine, zone viewPath, p *present) []fault {
	got, err := readLocal(filepath.Dir(m.folderDir(zone)), zone)
	if err != nil {
		return []fault{{disagreement, err.Error()}}
	}
	// A folder shows the hidden sides of open conflicts as copies of its own.
	maps.DeleteFunc(got, func(path viewPath, _ string) bool {
		inConflict := slices.ContainsFunc(p.conflicts, func(c conflict) bool { return c.Path.stem() == path.stem() })
		return inConflict && path.isConflictCopy() && p.tree[path] == ""
	})
	return p.differences(disagreement, fmt.Sprint("in the folder of ", m.Name), zone, got)
}

// compareMount compares a mount with the present.
func compareMount(m *machine, p *present) []fault {
	got, err := readLocal(m.MountDir(), "/")
	if err != nil {
		return []fault{{disagreement, err.Error()}}
	}
	return p.differences(disagreement, fmt.Sprint("on the mount of ", m.Name), "/", got)
}
