package folder

import (
	"path"
	"path/filepath"
	"slices"

	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/tree"
)

const (
	gitDir    = ".git"
	gitIgnore = ".gitignore"
)

// What package managers and compilers fill, empty and can fill again.
var (
	toolDirs = []string{
		"node_modules", "__pycache__", ".venv", ".tox", ".cache", ".gradle", ".next",
		"target", "build", "_build", "dist", "obj", "CMakeFiles",
	}
	toolSuffixes = []string{".o", ".a", ".d", ".lo", ".gch", ".class", ".pyc", ".rlib", ".rmeta"}
)

// tools tells the routine work of programs from a loss. It serves one pass.
type tools struct {
	root  string
	stats map[tree.Path]transfer.Info
}

func (t tools) stat(p tree.Path) transfer.Info {
	info, ok := t.stats[p]
	if !ok {
		info, _ = transfer.Stat(filepath.Join(t.root, string(p)), false) // then it counts as absent
		t.stats[p] = info
	}
	return info
}

// regenerates reports whether a file is one that a tool makes from others.
func (t tools) regenerates(file tree.Path) bool {
	isToolDir := func(name string) bool { return slices.Contains(toolDirs, name) }
	return slices.Contains(toolSuffixes, path.Ext(file.Name())) || slices.ContainsFunc(file.Dir().Names(), isToolDir)
}

// owns reports whether a file is a tool's own. Those of git are while the repository stands.
func (t tools) owns(file tree.Path) bool {
	for dir := file.Dir(); dir != "/"; dir = dir.Dir() {
		if path.Ext(dir.Name()) == gitDir && t.stat(dir.Join("HEAD")).Type != 0 {
			return true
		}
	}
	return t.regenerates(file)
}

// wrote reports whether git changed or removed a file of its work tree. It holds a lock on
// its index while it does that, and writes the index afterwards.
func (t tools) wrote(file tree.Path) bool {
	changed := file
	for t.stat(changed).Type == 0 && changed != "/" {
		changed = changed.Dir()
	}
	for dir := file; dir != "/"; {
		dir = dir.Dir()
		if repository := dir.Join(gitDir); t.stat(repository).Type == tree.Dir {
			return t.stat(repository.Join("index.lock")).Type != 0 || t.stat(repository.Join("index")).Mtime >= t.stat(changed).Ctime
		}
	}
	return false
}

// countFiles counts the files in the ledger that are no tool's own, and stops near most.
func (p *pass) countFiles(dir dirID, at tree.Path, most int) (n int, err error) {
	below := map[tree.Path]dirID{}
	err = p.ledger.list(dir, func(name string, r row) {
		if r.Local.isDir() {
			below[at.Join(name)] = r.Dir
		} else if !p.tools.owns(at.Join(name)) {
			n++
		}
	})
	for path, id := range below {
		if err != nil || n >= most {
			break
		}
		var more int
		more, err = p.countFiles(id, path, most-n)
		n += more
	}
	return n, err
}
