package delegation

import (
	"slices"

	"example.org/ivy/internal/view/record"
	"example.org/ivy/tree"
)

// locator finds where inodes are in one state. A delegation names its root by i-number, which
// outlasts a rename. But what lies under it goes by paths, since directories that share a name
// show as one.
type locator struct {
	state *tree.State
	dirs  map[tree.Ino]tree.Path
}

func locate(s *tree.State) *locator {
	return &locator{state: s, dirs: map[tree.Ino]tree.Path{record.Root: "/"}}
}

// dir returns the path of a directory, or its last one. That is empty if it is not known.
func (l *locator) dir(ino tree.Ino) tree.Path {
	if path, seen := l.dirs[ino]; seen {
		return path
	}
	l.dirs[ino] = "" // which ends a cycle in a damaged state
	if n, err := l.state.Folded().Node(ino); err == nil {
		l.dirs[ino] = l.slot(n.LastPlace())
	}
	return l.dirs[ino]
}

func (l *locator) slot(at tree.Slot) tree.Path {
	if at.Name == "" {
		return ""
	}
	dir := l.dir(at.Dir)
	if dir == "" {
		return ""
	}
	return dir.Join(at.Name)
}

// paths returns each name that the inodes have, and an empty path for any that is not known.
func (l *locator) paths(inos []tree.Ino) (paths []tree.Path) {
	for _, ino := range inos {
		if ino.Type() == tree.Dir {
			paths = append(paths, l.dir(ino))
			continue
		}
		n, err := l.state.Folded().Node(ino)
		if err != nil {
			paths = append(paths, "")
			continue
		}
		for _, shown := range n.Shown {
			paths = append(paths, l.slot(shown.At))
		}
	}
	return paths
}

// under counts the paths that are root or lie under it.
func (l *locator) under(root tree.Ino, paths []tree.Path) (n int) {
	top := l.dir(root)
	for _, p := range paths {
		if within(top, p) {
			n++
		}
	}
	return n
}

func (l *locator) underAny(roots []tree.Ino, paths []tree.Path) bool {
	return slices.ContainsFunc(roots, func(root tree.Ino) bool { return l.under(root, paths) > 0 })
}

// unused returns the longest tail of roots that starts with a known directory, and under which
// none of the used inodes lies.
func (l *locator) unused(roots, used []tree.Ino) (tail []tree.Ino) {
	paths := l.paths(used)
	for i, root := range slices.Backward(roots) {
		if l.under(root, paths) > 0 {
			break
		}
		if l.dir(root) != "" {
			tail = roots[i:]
		}
	}
	return tail
}

func within(top, p tree.Path) bool { return top != "" && p != "" && top.Contains(p) }

// roots returns the directories whose delegation would cover ino, the highest first. The root
// of the view is among them only for what lies directly in it, since every path leads through it.
func (l *locator) roots(ino tree.Ino) (roots []tree.Ino) {
	for ino != record.Root {
		if ino.Type() == tree.Dir {
			if l.dir(ino) == "" {
				return nil
			}
			roots = append(roots, ino)
		}
		n, err := l.state.Folded().Node(ino)
		if err != nil || n.LastPlace().Name == "" {
			return nil
		}
		ino = n.LastPlace().Dir
	}
	if len(roots) == 0 {
		return []tree.Ino{record.Root}
	}
	slices.Reverse(roots)
	return roots[:min(len(roots), maxRoots)]
}
