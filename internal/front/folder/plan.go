package folder

import (
	"slices"

	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// version is what one side has under a name. The zero version means that it is absent.
type version struct {
	_       struct{} `cbor:",toarray"`
	Type    tree.Type
	Content objects.Content
	Target  string
	Mode    uint32 // not of a symlink
	Mtime   int64  // only of a file
}

func (v version) exists() bool { return v.Type != 0 }
func (v version) isDir() bool  { return v.Type == tree.Dir }

func (v version) sameBytes(other version) bool {
	return v.Type == other.Type && v.Content.Same(other.Content) && v.Target == other.Target
}

func (v version) same(other version) bool {
	return v.sameBytes(other) && v.Mode == other.Mode && v.Mtime == other.Mtime
}

// facts are all that the planner knows of one path. Each side is compared with its
// own past, because a disk may not keep the mode or time that the view has.
type facts struct {
	path                          tree.Path // within the folder
	local, wasLocal               version
	shared, wasShared             version
	inode, wasInode               uint64
	movedFrom                     tree.Path // where an earlier pass saw this file come from
	ino, wasIno                   tree.Ino
	ignored                       bool
	copy                          bool // shared is the hidden side of a conflict
	statChanged, registersChanged bool // the local stat, or the shared registers, changed
}

func (f *facts) synced() bool       { return f.wasLocal.exists() }
func (f *facts) localChanged() bool { return !f.local.same(f.wasLocal) }

// op is one thing to do to one path.
type op byte

const (
	// In the view. Each goes through the entry that was last synced, so that what
	// arrived meanwhile becomes a conflict.
	opCreate op = iota + 1
	opWrite
	opSetAttrs
	opUnlink
	opMove
	opDismiss // the user deleted a conflict copy

	// On the disk.
	opFetch
	opTouch
	opRemove
	opRename

	// In the ledger alone.
	opAdopt // both sides have the same bytes
	opRefresh
	opForget
	opKeep // an edited conflict copy stays here
)

// step applies an op to the facts with index at. A move or rename comes from another.
type step struct {
	op       op
	at, from int
}

// The planner is three pure functions over the paths where anything differs, each
// directory before its entries. The first that yields steps runs, and then the
// facts are gathered again: moves, then stores, then pulls.

// planStores carries local changes into the view. Removals come first, from the
// bottom up.
func planStores(all []*facts) []step {
	var removals, rest []step
	for i, f := range all {
		add := func(list *[]step, o op) { *list = append(*list, step{op: o, at: i}) }
		switch {
		case f.ignored:
			add(&removals, opForget)
		case !f.localChanged():
		case !f.local.exists() && f.copy && f.shared.sameBytes(f.wasShared):
			add(&removals, opDismiss)
		case !f.local.exists() && (f.copy || f.wasIno == tree.Ino{}):
			add(&removals, opForget)
		case !f.local.exists():
			add(&removals, opUnlink)
		case f.local.sameBytes(f.shared) && (!f.local.sameBytes(f.wasLocal) || f.copy):
			add(&rest, opAdopt)
		case f.copy:
			add(&rest, opKeep)
		case f.wasIno == tree.Ino{}:
			add(&rest, opCreate)
		case f.local.sameBytes(f.wasLocal):
			add(&rest, opSetAttrs)
		case f.local.Type == tree.File && f.wasLocal.Type == tree.File:
			add(&rest, opWrite)
		default:
			add(&removals, opUnlink)
			add(&rest, opCreate)
		}
	}
	slices.Reverse(removals)
	return append(removals, rest...)
}

// planPulls carries the view's changes to the disk. It leaves alone every local
// change that has not been stored, and the directories that lead to one.
func planPulls(all []*facts) []step {
	holding, barred := map[tree.Path]bool{}, map[tree.Path]bool{}
	for _, f := range all {
		if !f.ignored && f.localChanged() && f.local.exists() {
			markAbove(holding, f.path)
		}
	}
	var removals, rest []step
	for i, f := range all {
		add := func(list *[]step, o op) { *list = append(*list, step{op: o, at: i}) }
		switch {
		case f.ignored:
		case f.localChanged() || barred[f.path.Dir()] || holding[f.path] && !f.shared.isDir():
			barred[f.path] = barred[f.path.Dir()] || !f.local.isDir() || !f.synced()
		case !f.shared.exists() && f.local.exists():
			add(&removals, opRemove)
		case !f.shared.sameBytes(f.wasShared):
			if f.local.exists() && f.local.isDir() != f.shared.isDir() {
				add(&removals, opRemove)
			}
			add(&rest, opFetch)
		case !f.shared.same(f.wasShared):
			add(&rest, opTouch)
		case f.statChanged || f.registersChanged:
			add(&rest, opRefresh)
		}
	}
	slices.Reverse(removals)
	return append(removals, rest...)
}

// markAbove adds the directories on the way to p.
func markAbove(set map[tree.Path]bool, p tree.Path) {
	for p = p.Dir(); !set[p] && p != "/"; p = p.Dir() {
		set[p] = true
	}
}

// destroyed returns the files whose bytes the steps remove or replace.
func destroyed(all []*facts, steps []step) (files []*facts) {
	for _, s := range steps {
		if f := all[s.at]; (s.op == opWrite || s.op == opUnlink) && !f.wasLocal.isDir() {
			files = append(files, f)
		}
	}
	return files
}
