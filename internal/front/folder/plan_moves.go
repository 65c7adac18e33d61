package folder

import (
	"slices"

	"example.org/ivy/tree"
)

// planLocalMoves finds what was renamed on the disk. It needs no contents. A disk
// soon gives the number of a deleted file to a new one, so a file must also have
// kept its size and time, and a directory one of its entries.
func planLocalMoves(all []*facts) []step {
	sources := map[uint64]int{}
	filled := map[tree.Path]bool{}
	for i, f := range all {
		if f.synced() {
			filled[f.path.Dir()] = true
		}
		left := !f.local.exists() || f.inode != f.wasInode
		if f.wasIno != (tree.Ino{}) && !f.ignored && left {
			sources[f.wasInode] = i
		}
	}
	if len(sources) == 0 {
		return nil
	}
	if steps := planRotatedOut(all, sources); len(steps) > 0 {
		return steps
	}
	type entry struct {
		inode uint64
		name  string
	}
	homes, carried := map[entry]tree.Path{}, map[[2]tree.Path]bool{}
	for _, f := range all {
		homes[entry{f.wasInode, f.path.Name()}] = f.path.Dir()
	}
	for _, f := range all {
		if from, ok := homes[entry{f.inode, f.path.Name()}]; ok && f.local.exists() {
			carried[[2]tree.Path{from, f.path.Dir()}] = true
		}
	}
	source := func(f *facts) (int, bool) {
		i, ok := sources[f.inode]
		if !ok || f.synced() || f.copy || f.ignored {
			return 0, false
		}
		was, now := all[i].wasLocal, f.local
		if was.isDir() {
			return i, now.isDir() && (!filled[all[i].path] || carried[[2]tree.Path{all[i].path, f.path}])
		}
		// A file that went to a backup's name, and whose own is in use again, was saved.
		return i, f.isMoved(all[i]) && (!all[i].local.exists() || !isBackup(f.path.Name()))
	}
	return pair(all, opMove, source, func(dir *facts) (op, bool) {
		switch {
		case dir.synced():
			return 0, dir.wasLocal.isDir()
		case dir.shared.isDir():
			return opAdopt, true
		}
		return opCreate, true
	})
}

// isMoved reports whether a file that has the inode of another's row is that file. A log
// may have grown before its rotation, or after.
func (f *facts) isMoved(from *facts) bool {
	was, now := from.wasLocal, f.local
	switch {
	case now.Type != was.Type || now.Target != was.Target:
		return false
	case f.movedFrom == from.path:
		return true
	case now.Content.Size > was.Content.Size:
		return rotates(from.path, f.path)
	}
	return now.Content.Size == was.Content.Size && now.Mtime == was.Mtime
}

// planRotatedOut removes the oldest generation of a log, which the next was renamed over.
// The others can then move up.
func planRotatedOut(all []*facts, sources map[uint64]int) (steps []step) {
	movedOn := map[int]bool{}
	for _, f := range all {
		if from, ok := sources[f.inode]; ok && f.isMoved(all[from]) {
			movedOn[from] = true
		}
	}
	for i, f := range all {
		from, ok := sources[f.inode]
		if !ok || f.wasLocal.Type != tree.File || f.wasIno == (tree.Ino{}) || f.ignored || f.inode == f.wasInode {
			continue
		}
		if !movedOn[i] && f.isMoved(all[from]) && rotates(all[from].path, f.path) {
			steps = append(steps, step{op: opUnlink, at: i})
		}
	}
	return steps
}

// planSharedMoves finds what was renamed in the view. Local changes go along.
func planSharedMoves(all []*facts) []step {
	sources := map[tree.Ino]int{}
	for i, f := range all {
		if f.wasIno != (tree.Ino{}) && f.ino != f.wasIno && f.local.Type == f.wasLocal.Type && !f.ignored {
			sources[f.wasIno] = i
		}
	}
	source := func(f *facts) (int, bool) {
		i, ok := sources[f.ino]
		return i, ok && !f.synced() && !f.local.exists() && !f.ignored
	}
	return pair(all, opRename, source, func(dir *facts) (op, bool) {
		if !dir.synced() && !dir.local.exists() {
			return opFetch, true
		}
		return 0, dir.wasLocal.isDir() && dir.local.isDir()
	})
}

// pair returns moves that do not depend on each other, each after the steps that
// make way for it. The others are found again once these are done.
func pair(all []*facts, move op, source func(*facts) (int, bool), makeWay func(dir *facts) (op, bool)) (steps []step) {
	index := make(map[tree.Path]int, len(all))
	moving, above, made := map[tree.Path]bool{}, map[tree.Path]bool{}, map[int]bool{}
	entangled := func(p tree.Path) bool {
		if above[p] {
			return true
		}
		for p != "/" && !moving[p] {
			p = p.Dir()
		}
		return moving[p]
	}
	for i, f := range all {
		index[f.path] = i
		from, ok := source(f)
		if !ok || all[from].path.Contains(f.path) {
			continue
		}
		if entangled(f.path) || entangled(all[from].path) {
			moving[f.path] = true // nothing may make it as a mere directory on the way
			continue
		}
		var way []step
		for p := f.path.Dir(); p != "/" && ok; p = p.Dir() {
			if dir, differs := index[p]; differs && !made[dir] {
				var o op
				o, ok = makeWay(all[dir])
				if o != 0 {
					way = append(way, step{op: o, at: dir})
				}
			}
		}
		if !ok {
			continue
		}
		for _, s := range slices.Backward(way) {
			steps = append(steps, s)
			made[s.at] = true
		}
		steps = append(steps, step{op: move, at: i, from: from})
		for _, p := range []tree.Path{f.path, all[from].path} {
			moving[p] = true
			markAbove(above, p)
		}
	}
	return steps
}
