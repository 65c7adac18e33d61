package mend

import (
	"cmp"
	"slices"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/refs"
)

// visit is a link as the writers who had seen the same left-out records knew it.
type visit struct {
	ino  record.Ino
	link record.LinkID
	seen string
}

// keepAll repairs the work of the records whose left-out past is here, and returns the others.
func (r *repair) keepAll(all []dependent) (pending []dependent, st Status) {
	var ready []dependent
	for _, d := range all {
		missing := len(st.Missing)
		for _, tip := range d.Seen {
			if lacking := r.leftOut.read(tip); lacking.Seq > 0 {
				st.Missing = append(st.Missing, lacking)
			}
		}
		if len(st.Missing) > missing {
			pending = append(pending, d)
		} else {
			ready = append(ready, d)
		}
	}
	st.Missing = refs.Sorted(st.Missing)
	// Those who had seen the most go first, so that a name is restated once.
	slices.SortStableFunc(ready, func(a, b dependent) int { return cmp.Compare(count(b.Seen), count(a.Seen)) })
	for _, d := range ready {
		r.cause = d.Seen
		key := string(codec.Encode(d.Seen))
		for _, ino := range r.workOf(d.Tip) {
			r.keep(ino, key)
			r.settle(ino)
		}
	}
	r.cause = nil
	for _, d := range pending {
		st.Stranded = st.Stranded || slices.ContainsFunc(r.workOf(d.Tip), r.stranded)
	}
	return pending, st
}

// workOf returns the inodes that an applied record changed.
func (r *repair) workOf(tip refs.Tip) (inos []record.Ino) {
	source := r.draft.State().Source
	rec, err := source.Get(tip.Record)
	if r.fail(err) {
		return nil
	}
	for op, err := range source.Ops(rec) {
		if r.fail(err) {
			return nil
		}
		if op.Kind < record.End {
			inos = append(inos, op.Ino)
		}
	}
	slices.SortFunc(inos, record.Ino.Compare)
	return slices.Compact(inos)
}

// holdsWork reports whether n is worth a name: a mode alone does not make a file.
func holdsWork(n *fold.Node) bool {
	if n.Removed() {
		return len(n.Shown) > 0
	}
	return n.Ino.Type() == record.Dir || len(n.Places) > 0 || len(n.Bodies) > 0 || !n.Birth.IsZero()
}

func (r *repair) stranded(ino record.Ino) bool {
	if ino == record.Root || !holdsWork(r.node(ino)) {
		return false
	}
	entries, err := r.draft.State().Find(ino)
	return !r.fail(err) && len(entries) == 0
}

// keep puts an inode where the writer who changed it had it.
func (r *repair) keep(ino record.Ino, seen string) {
	n := r.node(ino)
	if !holdsWork(n) {
		return
	}
	if ino.Type() != record.Dir && n.Birth.IsZero() && len(n.Bodies) == 0 && !r.keepBareName(n) {
		return
	}
	links := r.leftOut.links(ino)
	for _, p := range n.Places {
		links = append(links, p.Link)
	}
	for _, link := range links {
		r.place(visit{ino, link, seen}, 0)
	}
}

// keepBareName deals with a file of which only a name counts, as `check --fix` does: it
// becomes empty. A symlink's target is content, so that loses the name, as does a file
// that would clash.
func (r *repair) keepBareName(n *fold.Node) (kept bool) {
	kept = n.Ino.Type() == record.File && !slices.ContainsFunc(n.Places, func(p fold.Place) bool {
		others, err := r.draft.State().Claimants(p.At)
		return r.fail(err) || !p.Gone && len(others) > 0
	})
	for _, p := range n.Places {
		if !kept && !p.Gone {
			r.apply(record.Op{
				Kind: record.Unlink, Ino: n.Ino, Link: p.Link, At: p.At,
				Supersedes: []record.Version{r.original(p.Version()), p.Version()}, Saw: fold.Versions(n.Facts()),
			})
		}
	}
	return kept
}

// maxDepth bounds the way up to the root, which left-out records can make as long as they like.
const maxDepth = 4096

// place gives a link, and the directories above it, the names that the writer knew.
func (r *repair) place(v visit, depth int) {
	if v.ino == record.Root || r.placed[v] || depth > maxDepth || r.err != nil {
		return
	}
	r.placed[v] = true
	n := r.node(v.ino)
	h, moves := r.overdue(n, v.link)
	// What the writer changed through an old entry comes back where it was removed.
	moves = moves && (h.Kind != record.Unlink || len(n.Places) == 0 && r.allRemoved(v.ino))
	at := n.Winner(v.link).At
	if moves {
		at = h.At
	}
	if at == (record.Slot{}) || !moves && n.Winner(v.link).Gone && len(n.Shown) == 0 && depth == 0 {
		return
	}
	r.place(visit{at.Dir, 0, v.seen}, depth+1)
	r.vacate(at, v, depth)
	if moves {
		op := record.Op{Kind: record.Link, Ino: v.ino, Link: v.link, At: at, Supersedes: []record.Version{h.version}}
		if old := n.PlacesOf(v.link); len(old) > 0 {
			op.Kind = record.Rename
			op.From = old[0].At
			op.Supersedes = append(op.Supersedes, fold.Versions(old)...)
		}
		r.apply(op)
	}
	r.giveInode(r.node(v.ino))
}

// allRemoved reports whether the writer had seen every link of an inode removed.
func (r *repair) allRemoved(ino record.Ino) bool {
	return !slices.ContainsFunc(r.leftOut.links(ino), func(link record.LinkID) bool {
		h, ok := r.leftOut.last(ino, places(link), r.cause)
		return ok && h.Kind != record.Unlink
	})
}

// overdue returns the left-out operation that the writer knew a link by, unless that is
// restated already, or a record that counts has a say of its own.
func (r *repair) overdue(n *fold.Node, link record.LinkID) (hint, bool) {
	h, ok := r.leftOut.last(n.Ino, places(link), r.cause)
	if !ok {
		return h, false
	}
	past := r.ancestry(places(link), h.version)
	return h, !slices.ContainsFunc(n.PlacesOf(link), func(p fold.Place) bool {
		original := r.original(p.Version())
		return original == h.version || !past[original]
	})
}

// vacate clears a name of what the writer had seen leave it, and so never meant to rival.
// A removed directory that holds anything stays, since all in it still counts.
func (r *repair) vacate(at record.Slot, v visit, depth int) {
	for _, other := range r.namesakes(at) {
		h, ok := r.overdue(other.Node, other.Here.Link)
		switch {
		case !ok || other.Ino == v.ino:
		case h.Kind != record.Unlink:
			r.place(visit{other.Ino, other.Here.Link, v.seen}, depth+1)
		case other.Ino.Type() != record.Dir || v.ino.Type() != record.Dir && r.isEmpty(other.Ino):
			var saw []record.Version
			for _, fact := range h.Saw {
				saw = append(saw, fact.In(h.tip.Record))
			}
			r.apply(record.Op{
				Kind: record.Unlink, Ino: other.Ino, Link: h.Link, At: other.Here.At, Saw: saw,
				Supersedes: append([]record.Version{h.version}, fold.Versions(other.PlacesOf(h.Link))...),
			})
			r.settle(other.Ino)
		}
	}
}

// namesakes returns what shows at a slot, and under its name in the directories that show
// as one with its own.
func (r *repair) namesakes(at record.Slot) []fold.Claim {
	s := r.draft.State()
	dirs, err := s.Find(at.Dir)
	if r.fail(err) || len(dirs) == 0 {
		return nil
	}
	e, err := s.Child(dirs[0], at.Name)
	r.fail(err)
	return slices.Concat(fold.BasisOf(e).Claims, fold.BasisOf(e).Rivals)
}

func (r *repair) isEmpty(dir record.Ino) bool {
	full, err := r.draft.State().HasEntries(dir)
	return !r.fail(err) && !full
}

// giveInode stands in for a left-out Inode. The mode lacks set-user-ID and set-group-ID,
// since its source is not trusted.
func (r *repair) giveInode(n *fold.Node) {
	if !n.Birth.IsZero() || n.Ino.Type() == record.Symlink {
		return
	}
	op := record.Op{Kind: record.Inode, Ino: n.Ino}
	if h, ok := r.leftOut.last(n.Ino, modes, r.cause); ok && len(n.Modes) == 0 {
		op.Mode = new(*h.Mode & 0o1777)
		op.Supersedes = []record.Version{h.version}
	}
	if n.Ino.Type() == record.File {
		op.Mtime = new(n.ShownMtime())
	}
	r.apply(op)
}
