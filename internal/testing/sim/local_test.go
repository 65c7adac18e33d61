package sim

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/tree"
)

// localDir is the model of a directory on a local disk.
type localDir map[tree.Path]*localInode

type localInode struct {
	typ  tree.Type
	mode uint32
	text string
}

func newLocalDir(entries []*entry) localDir {
	d, inodes := localDir{}, map[tree.Ino]*localInode{}
	for _, e := range entries[1:] {
		if inodes[e.Ino] == nil {
			inodes[e.Ino] = &localInode{e.Type, e.Mode, e.text}
		}
		d[e.Path] = inodes[e.Ino]
	}
	return d
}

// predictable is false where a change may rightly do more than on a local disk:
// bring out a file that a directory hid, or let a revived directory go.
func predictable(entries []*entry) bool {
	return !sharesLinks(entries) && !slices.ContainsFunc(entries, func(e *entry) bool {
		return e.has(fold.FileDir, fold.MoveCycle) || e.IsDir() && slices.ContainsFunc(e.claims(), func(c fold.Claim) bool { return c.Here.Revived })
	})
}

// sharesLinks reports whether a file with hard links has a namesake. A write
// under its other name then sets the two apart.
func sharesLinks(entries []*entry) bool {
	return slices.ContainsFunc(entries, func(e *entry) bool {
		return len(e.claims()) > 1 && slices.ContainsFunc(e.claims(), func(c fold.Claim) bool { return len(c.Shown) > 1 })
	})
}

func (d localDir) paths() []tree.Path { return slices.Sorted(maps.Keys(d)) }

func (d localDir) String() string {
	var b strings.Builder
	first := map[*localInode]tree.Path{}
	for _, p := range d.paths() {
		if n := d[p]; first[n] != "" {
			fmt.Fprintf(&b, "%s=%s ", p, first[n])
		} else {
			first[n] = p
			fmt.Fprintf(&b, "%s(%s %o %s) ", p, n.typ, n.mode, n.text)
		}
	}
	return b.String()
}

func (d localDir) under(dir tree.Path) []tree.Path {
	return slices.DeleteFunc(d.paths(), func(p tree.Path) bool { return !strings.HasPrefix(string(p)+"/", string(dir)+"/") })
}

func (d localDir) add(p tree.Path, n *localInode) bool {
	if d[p] != nil {
		return false
	}
	d[p] = n
	return true
}

// apply reports whether a disk would take a.
func (d localDir) apply(a action) bool {
	switch a.verb {
	case create, startLog:
		return d.add(a.to(), &localInode{tree.File, 0o644, a.text})
	case mkdir:
		return d.add(a.to(), &localInode{tree.Dir, 0o755, ""})
	case symlink:
		return d.add(a.to(), &localInode{tree.Symlink, 0o777, a.text})
	}
	n := d[a.on.Path]
	if n == nil {
		violate("like a local directory", "%s shows in a transaction, and should not", a.on.Path)
	}
	switch a.verb {
	case write:
		n.text = a.text
	case appendTo:
		n.text += a.text
	case patch:
		n.text = n.text[:a.offset] + a.text + n.text[min(len(n.text), a.offset+len(a.text)):]
	case chmod:
		n.mode = a.mode
	case link:
		return d.add(a.to(), n)
	case move:
		return d.rename(a.on.Path, a.to())
	case remove, removeAll:
		gone := d.under(a.on.Path)
		if a.verb == remove && len(gone) > 1 {
			return false
		}
		maps.DeleteFunc(d, func(p tree.Path, _ *localInode) bool { return slices.Contains(gone, p) })
	}
	return true
}

func (d localDir) rename(from, to tree.Path) bool {
	n, old := d[from], d[to]
	if n == old {
		return true
	}
	if strings.HasPrefix(string(to), string(from)+"/") || old != nil && ((old.typ == tree.Dir) != (n.typ == tree.Dir) || len(d.under(to)) > 1) {
		return false
	}
	for _, p := range d.under(from) {
		d[to+p[len(from):]] = d[p]
		delete(d, p)
	}
	return true
}
