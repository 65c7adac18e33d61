package fsck

import (
	"context"
	"maps"
	"slices"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/refs"
)

// plan is the operations that make a tree whole. It depends on the records alone.
type plan struct {
	state *fold.State
	hints *hints

	// broken holds the inodes to mend, and what is wrong with each.
	broken       map[record.Ino]Kind
	ops          []record.Op
	placed       map[record.Ino]record.Slot // where ops put them
	taken        map[record.Slot]bool
	busy         map[record.Ino]bool // being placed, so nothing above them may lie in them
	lostFoundDir record.Ino          // lost+found, once it is needed
	err          error               // the first; all that follows it is void
}

// findBrokenInodes finds what is wrong with the inodes of s.
func findBrokenInodes(ctx context.Context, s *fold.State, withHints bool) (map[record.Ino]Kind, error) {
	broken := map[record.Ino]Kind{}
	for n, err := range s.Nodes() {
		if err != nil {
			return nil, err
		}
		born := !n.Birth.IsZero()
		switch {
		case ctx.Err() != nil:
			return nil, context.Cause(ctx)
		case n.Ino == record.Root:
		case len(n.Places) > 0 && !born && (len(n.Shown) > 0 || !n.Removed()):
			broken[n.Ino] = MissingInode
		case withHints && inLostFound(n):
			broken[n.Ino] = Unnamed
		case len(n.Places) > 0:
		case born:
			broken[n.Ino] = Orphan
		case len(n.Bodies) > 0:
			broken[n.Ino] = OrphanWrite
		case n.Ino.Type() == record.Dir:
			if full, err := s.HasEntries(n.Ino); err != nil {
				return nil, err
			} else if full {
				broken[n.Ino] = Orphan
			}
		}
	}
	return broken, nil
}

// inLostFound reports whether n still is where a repair without hints put it.
func inLostFound(n *fold.Node) bool {
	return len(n.Places) > 0 && !slices.ContainsFunc(n.Places, func(p fold.Place) bool {
		return p.Gone || p.Log.Kind() != refs.FixLog || !isLostFound(p.At.Dir) || p.At.Name != n.Ino.String()
	})
}

func newPlan(s *fold.State, broken map[record.Ino]Kind, h *hints) (*plan, error) {
	maps.DeleteFunc(broken, func(ino record.Ino, kind Kind) bool {
		_, known := h.place(ino)
		return kind == Unnamed && !known
	})
	pl := &plan{state: s, hints: h, broken: broken, placed: map[record.Ino]record.Slot{}, taken: map[record.Slot]bool{}, busy: map[record.Ino]bool{}}
	for _, ino := range slices.SortedFunc(maps.Keys(broken), record.Ino.Compare) {
		if broken[ino] == MissingInode {
			pl.giveInode(pl.node(ino))
		} else {
			pl.attach(ino)
		}
	}
	return pl, pl.err
}

func (pl *plan) node(ino record.Ino) *fold.Node {
	n, err := pl.state.Node(ino)
	if pl.fail(err) {
		return &fold.Node{Ino: ino}
	}
	return n
}

func (pl *plan) fail(err error) bool {
	if pl.err == nil {
		pl.err = err
	}
	return err != nil
}

// giveInode stands in for the Inode that some links lack. A file of which only a
// name is known comes back empty, unless that would disturb something else.
func (pl *plan) giveInode(n *fold.Node) {
	if len(n.Shown) > 0 {
		pl.inode(n)
		return
	}
	var live []fold.Place
	for _, p := range n.Places {
		if !p.Gone {
			live = append(live, p)
		}
	}
	// A symlink's target is content, so none is made up.
	if n.Ino.Type() == record.File && !slices.ContainsFunc(live, func(p fold.Place) bool { return !pl.hasRoomFor(p.At) }) {
		for _, p := range live {
			pl.taken[p.At] = true
		}
		pl.inode(n)
		return
	}
	for _, p := range live {
		pl.ops = append(pl.ops, record.Op{
			Kind: record.Unlink, Ino: n.Ino, Link: p.Link, At: p.At, Supersedes: []record.Version{p.Version()}, Saw: fold.Versions(n.Facts()),
		})
	}
}

// hasRoomFor reports whether a name can appear at a slot and raise no conflict.
func (pl *plan) hasRoomFor(at record.Slot) bool {
	dir := pl.node(at.Dir)
	_, mended := pl.broken[at.Dir]
	unnamed := len(dir.Places) == 0 && !mended
	if at.Dir != record.Root && (unnamed || dir.Removed()) {
		return false
	}
	return !pl.taken[at] && !pl.occupant(at).Exists()
}

// inode gives n an Inode, if it lacks one, and a mode, if hints have one.
func (pl *plan) inode(n *fold.Node) {
	op := record.Op{Kind: record.SetAttrs, Ino: n.Ino}
	if len(n.Modes) == 0 && n.Ino.Type() != record.Symlink && !n.Removed() {
		op.Mode = pl.hints.mode(n.Ino)
	}
	if n.Birth.IsZero() {
		op.Kind = record.Inode
		if n.Ino.Type() == record.File {
			op.Mtime = new(n.ShownMtime())
		}
	}
	if op.Kind == record.Inode || op.Mode != nil {
		pl.ops = append(pl.ops, op)
	}
}
