package folder

import (
	"fmt"
	"slices"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/tree"
)

// A backup that is put back without the marker is known by its files.
const (
	// A file that came with an old time is looked for among this many of its versions.
	deepHistory = 1024
	// One with a new time is most likely an edit, so it gets fewer, and it takes a number of them.
	shallowHistory = 16
	manyUndone     = 5
	// fewRestored is the number of files from which it is no longer one that was put back on purpose.
	fewRestored = 3
)

// checkRestored pauses the folder before it stores a backup as if it were new work. A lone
// old file that would undo another member's version is stored beside that instead.
func (p *pass) checkRestored(steps []step) error {
	if p.approved || p.checkSends() != nil {
		return nil
	}
	var written, deleted []*item
	for _, s := range steps {
		switch it := p.items[s.at]; {
		case it.wasLocal.Type != tree.File || p.tools.regenerates(it.path):
		case s.op == opWrite:
			written = append(written, it)
		case s.op == opUnlink:
			deleted = append(deleted, it)
		}
	}
	for path, it := range p.missing {
		if !p.tools.regenerates(path) {
			deleted = append(deleted, it)
		}
	}
	var older, undone int
	for _, it := range written {
		if it.local.Mtime < it.wasLocal.Mtime {
			found, others := p.wentBack(it, deepHistory)
			it.outdated = found && others
			if found {
				older++
			}
		} else if len(written) >= manyUndone && !p.tools.wrote(it.path) {
			if found, others := p.wentBack(it, shallowHistory); found && others {
				undone++
			}
		}
	}
	switch {
	case older > 0 && older+len(deleted) >= fewRestored || undone >= manyUndone:
		return p.hold(Restored, fmt.Sprintf("%d files went back to earlier versions and %d are missing, as after a restore from a backup", older+undone, len(deleted)))
	case p.lacksNewer(deleted):
		return p.hold(Restored, fmt.Sprintf("files were replaced by copies of themselves and %d newer ones are missing, as after a restore from a backup", len(deleted)))
	}
	return nil
}

// wentBack reports whether a file has the bytes of a version before the one that was
// synced, and whether another member wrote any since that.
func (p *pass) wentBack(it *item, limit int) (found, others bool) {
	seen, err := p.state.Folded().Thaw(p.sharedPath(it.path), it.row.Seen)
	if err != nil || it.local.Content.Size == 0 {
		return false, false
	}
	queue := fold.Versions(fold.BasisOf(seen).Bodies)
	visited := map[record.Version]bool{}
	for ; len(queue) > 0 && len(visited) < limit; queue = queue[1:] {
		if visited[queue[0]] {
			continue
		}
		visited[queue[0]] = true
		op, stamp, _ := p.state.Folded().Op(queue[0]) // what cannot be read is no evidence
		if op == nil || op.Content == nil {
			continue
		}
		if p.sameHere(it.local.Content, *op.Content) {
			return true, others
		}
		others = others || stamp.Log.Member != p.view.Home.Key()
		for _, v := range op.Supersedes {
			queue = append(queue, v.In(stamp.Record))
		}
	}
	return false, false
}

// lacksNewer reports whether files were replaced by exact copies, in a directory from which
// newer files are missing. Some disks number their files anew at each mount, and
// chmod moves the change time, so a copy must differ in both.
func (p *pass) lacksNewer(deleted []*item) bool {
	if len(deleted) == 0 {
		return false
	}
	var copies int
	var newest int64
	around := map[tree.Path]bool{}
	for _, it := range p.items {
		if it.local.Type == tree.File && !it.localChanged() && it.inode != it.wasInode && it.info.Ctime > it.row.Ctime {
			copies++
			newest = max(newest, it.local.Mtime)
			around[it.path.Dir()] = true
		}
	}
	near := slices.DeleteFunc(slices.Clone(deleted), func(it *item) bool {
		for !it.local.isDir() && it.parent != nil {
			it = it.parent
		}
		return !around[it.path]
	})
	return copies > 1 && slices.ContainsFunc(near, func(it *item) bool { return it.wasLocal.Mtime > newest })
}
