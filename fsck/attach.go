package fsck

import (
	"fmt"
	"strings"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

const lostFound = "lost+found"

// lostFoundInos is the series of i-numbers for lost+found. It is the same on every
// member: with one each, they would put an orphan in two places.
var lostFoundInos = record.FirstIno(refs.Key{}, 0)

func isLostFound(ino record.Ino) bool { return ino.MadeBy(refs.Key{}, 0) }

// attach gives a place to an inode that has none, or only one in lost+found.
func (pl *plan) attach(ino record.Ino) {
	if _, done := pl.placed[ino]; done || pl.err != nil {
		return
	}
	pl.busy[ino] = true
	defer delete(pl.busy, ino)
	at, hinted := pl.hints.place(ino)
	name := ino.String()
	if hinted {
		name = strings.ToValidUTF8(at.Name[:min(len(at.Name), record.MaxName-len(name)-1)], "") + "-" + name
		at.Dir, hinted = pl.reachable(at.Dir)
	}
	if !hinted || pl.taken[at] || pl.occupant(at).Exists() {
		at = record.Slot{Dir: pl.lostFound(), Name: name}
	}
	pl.put(pl.node(ino), at)
}

// put plans the operations that give n a name at a slot.
func (pl *plan) put(n *fold.Node, at record.Slot) {
	pl.inode(n)
	op := record.Op{Kind: record.Link, Ino: n.Ino, At: at}
	if len(n.Places) > 0 {
		op.Kind = record.Rename
		op.From = n.Places[0].At
		op.Supersedes = fold.Versions(n.Places)
	}
	pl.ops = append(pl.ops, op)
	pl.placed[n.Ino] = at
	pl.taken[at] = true
}

// reachable sees to it that a way leads from the root to dir, and returns dir or
// the directory that has since taken its place. It fails for one that a member has
// removed, and where hints go round in a circle.
func (pl *plan) reachable(dir record.Ino) (record.Ino, bool) {
	for ino, depth := dir, 0; ino != record.Root; depth++ {
		n := pl.node(ino)
		if _, done := pl.placed[ino]; done {
			break
		}
		circular := pl.busy[ino] || depth+len(pl.busy) > tree.MaxDepth
		if circular || n.Removed() || pl.err != nil {
			return dir, false
		}
		kind, broken := pl.broken[ino]
		if len(n.Places) > 0 && kind != Unnamed {
			ino = n.LastPlace().Dir
			continue
		}
		if !broken { // only left-out records know of it
			at, hinted := pl.hints.place(ino)
			if !hinted {
				return dir, false
			}
			pl.busy[ino] = true
			at.Dir, hinted = pl.reachable(at.Dir)
			delete(pl.busy, ino)
			if !hinted {
				return dir, false
			}
			if successor := pl.occupant(at); successor.IsDir() {
				return successor.Ino, true
			} else if successor.Exists() || pl.taken[at] {
				return dir, false
			}
			pl.put(n, at)
			break
		}
		pl.attach(ino)
	}
	return dir, true
}

// occupant returns what shows at a slot, or the zero Entry.
func (pl *plan) occupant(at record.Slot) tree.Entry {
	e, err := pl.state.Child(pl.entry(at.Dir), at.Name)
	pl.fail(err)
	return e
}

// entry returns a directory as it shows, or as it would if it had a place.
func (pl *plan) entry(dir record.Ino) tree.Entry {
	shown, err := pl.state.Find(dir)
	pl.fail(err)
	if len(shown) > 0 {
		return shown[0]
	}
	e, err := pl.state.Derive("/", []fold.Claim{{Node: pl.node(dir)}}, nil)
	pl.fail(err)
	return e
}

// lostFound returns the directory for orphans, and makes it if need be. It shows
// as one with any other directory of that name.
func (pl *plan) lostFound() record.Ino {
	if pl.lostFoundDir != (record.Ino{}) {
		return pl.lostFoundDir
	}
	at := record.Slot{Dir: record.Root, Name: lostFound}
	for i := 1; pl.taken[at] || pl.occupant(at).Exists() && !pl.occupant(at).IsDir(); i++ {
		at.Name = fmt.Sprintf("%s.%d", lostFound, i)
	}
	for i := uint32(0); pl.err == nil; i++ {
		pl.lostFoundDir = lostFoundInos.Nth(i, record.Dir)
		n := pl.node(pl.lostFoundDir)
		if _, broken := pl.broken[n.Ino]; len(n.Places) == 0 && !broken {
			if _, used := pl.placed[n.Ino]; !used && !pl.busy[n.Ino] {
				pl.put(n, at)
				break
			}
		} else if len(n.Shown) == 1 && n.Shown[0] == (fold.Shown{At: at}) {
			break
		}
	}
	return pl.lostFoundDir
}

// path returns where a slot will be once the plan is carried out.
func (pl *plan) path(at record.Slot) tree.Path {
	path := "/" + at.Name
	for depth := 0; at.Dir != record.Root && at.Name != "" && depth < 4*tree.MaxDepth; depth++ {
		next, moved := pl.placed[at.Dir]
		if !moved {
			next = pl.node(at.Dir).LastPlace()
		}
		at = next
		if at.Name != "" {
			path = "/" + at.Name + path
		}
	}
	return tree.Path(path)
}
