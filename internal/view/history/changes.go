package history

import (
	"slices"
	"strings"
	"time"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/internal/view/tombstone"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// Action says what happened to a path. Its text is fit for scripts.
type Action string

// The actions.
const (
	Add     Action = "add"
	Modify  Action = "modify"
	Delete  Action = "delete"
	Rename  Action = "rename"
	Attrs   Action = "attrs"   // of the mode, owner or time alone
	Resolve Action = "resolve" // a conflict was closed
	Keep    Action = "keep"    // a revert left it, since others have changed it
	Set     Action = "set"     // a tag or another shared value
	Unset   Action = "unset"
	Leave   Action = "leave" // the author ended their log
)

// Change is what a record did to one path or shared value.
type Change struct {
	Action Action
	Path   tree.Path
	From   tree.Path // of a rename
	Type   tree.Type
	// Space and Name are those of a shared value, such as "tag" and "v1".
	Space, Name string
	// Pruned is set if the content that it wrote is no longer kept.
	Pruned bool
	// Purged is set instead if a purge has erased that version.
	Purged bool
}

// tombstoneChanges describes a value that a purge sets. Its lists of versions do not show.
func tombstoneChanges(key string) []Change {
	what, id := tombstone.Describe(key)
	if what == "" {
		return nil
	}
	return []Change{{Action: Set, Space: what, Name: id}}
}

func valueChange(space record.Space, key string, value []byte) Change {
	c := Change{Action: Set, Space: "repair", Name: key}
	if len(value) == 0 {
		c.Action = Unset
	}
	switch space {
	case record.Tags:
		c.Space = "tag"
	case record.Policies:
		c.Space, c.Name = "policy", strings.Replace(key, "\x00", " --", 1)
	}
	return c
}

// link is one name of an inode, through its renames.
type link struct {
	ino tree.Ino
	id  record.LinkID
}

// effect sums up the operations of a record on one link.
type effect struct {
	link
	from, to                        tree.Slot // zero where it had no name
	placed, wrote, attrs, resolving bool
	absorbed, pruned, purged        bool
	// writes are those of its operations that store bytes.
	writes []Version
}

func (e *effect) take(op *record.Op) {
	e.resolving = e.resolving || op.Resolves
	switch op.Kind {
	case record.Write:
		e.wrote = true
	case record.SetAttrs:
		e.attrs = true
	case record.Link, record.Rename, record.Unlink:
		switch {
		case e.placed:
		case op.Kind == record.Rename:
			e.from = op.From
		case op.Kind == record.Unlink:
			e.from = op.At
		}
		e.placed = true
		e.to = op.At
		e.absorbed = op.Absorbed
		if op.Kind == record.Unlink {
			e.to = tree.Slot{}
		}
	}
}

// read describes a record, or those of its changes that follow picks.
func (r *reader) read(a fold.Applied, follow *follower) (out Record, err error) {
	out, effects, err := r.effectsOf(a)
	if err != nil {
		return out, err
	}
	if follow != nil {
		out.Changes = nil
	}
	changes, err := r.locate(a, effects)
	out.Changes = append(out.Changes, condense(follow.pick(changes))...)
	return out, err
}

// effectsOf returns a record with the changes that have no path, and the effects of the others.
func (r *reader) effectsOf(a fold.Applied) (out Record, effects []*effect, err error) {
	rec, err := r.Source.Get(a.Record)
	if err != nil {
		return out, nil, err
	}
	out = Record{Tip: a.Tip, Time: time.Unix(0, a.Time), Message: rec.Message}
	byLink := map[link]*effect{}
	stamp := fold.Stamp{Origin: &a.Origin}
	for op, err := range r.Source.Ops(rec) {
		switch {
		case err != nil:
			return out, nil, err
		case op.Kind == record.Set && op.Space == record.Purges:
			out.Changes = append(out.Changes, tombstoneChanges(op.Key)...)
		case op.Kind == record.Set:
			out.Changes = append(out.Changes, valueChange(op.Space, op.Key, op.Value))
		case op.Kind == record.End:
			out.Changes = append(out.Changes, Change{Action: Leave})
		default:
			l := link{op.Ino, op.Link}
			if byLink[l] == nil {
				byLink[l] = &effect{link: l}
				effects = append(effects, byLink[l])
			}
			byLink[l].take(op)
			if op.Content != nil {
				r.noteWrite(byLink[l], stamp, *op.Content)
			}
		}
		stamp.Op++
	}
	return out, effects, nil
}

func (r *reader) noteWrite(e *effect, stamp fold.Stamp, c objects.Content) {
	e.purged = r.Source.Purged.Hides(stamp)
	e.pruned = !e.purged && r.gone != nil && r.gone(c)
	if r.withWrites && !c.Block.IsZero() {
		e.writes = append(e.writes, Version{Stamp: stamp, Ino: e.ino, Content: c})
	}
}

// locate gives the effects of a record their paths.
func (r *reader) locate(a fold.Applied, effects []*effect) (changes []located, err error) {
	m := r.moment(&a.Origin)
	for _, e := range effects {
		c, err := m.describe(e)
		if err != nil {
			return nil, err
		}
		if c.Action != "" {
			changes = append(changes, c)
		}
	}
	return changes, nil
}

// located is a change, with the routes to where it happened and, for a rename, where it
// came from.
type located struct {
	Change
	ino        tree.Ino
	route, was *route
}

func (m *moment) describe(e *effect) (c located, err error) {
	c = located{Change: Change{Type: e.ino.Type(), Pruned: e.pruned, Purged: e.purged}, ino: e.ino}
	switch {
	case e.absorbed || e.placed && e.from.Name == "" && e.to.Name == "":
		return c, nil
	case !e.placed:
		c.route, err = m.routeTo(e.ino, true)
		if err != nil || c.route.path == "" || !e.wrote && !e.attrs {
			return c, err
		}
		c.Action = Modify
		if !e.wrote {
			c.Action = Attrs
		}
	case e.to.Name == "":
		c.Action = Delete
		c.route, err = m.routeAt(e.from, e.ino, false)
	case e.from.Name == "":
		c.Action = Add
		c.route, err = m.routeAt(e.to, e.ino, true)
	default:
		c.was, err = m.routeAt(e.from, e.ino, false)
		if err != nil {
			return c, err
		}
		c.route, err = m.routeAt(e.to, e.ino, true)
		if e.from != e.to {
			c.Action, c.From = Rename, c.was.path
		} else {
			c.Action = Attrs
			if e.wrote {
				c.Action = Modify
			}
		}
	}
	if err != nil {
		return c, err
	}
	c.Path = c.route.path
	if e.resolving && c.Action != Delete {
		c.Action = Resolve
	}
	return c, nil
}

// condense shows a file that took the place of another as one change.
func condense(changes []located) (list []Change) {
	if len(changes) == 1 {
		return []Change{changes[0].Change}
	}
	type name struct {
		path tree.Path
		dir  bool
	}
	removed, filled := map[name]bool{}, map[name]bool{}
	for _, c := range changes {
		if n := (name{c.Path, c.Type == tree.Dir}); c.Action == Delete {
			removed[n] = true
		} else {
			filled[n] = true
		}
	}
	for _, c := range changes {
		n := name{c.Path, c.Type == tree.Dir}
		if c.Action == Add && removed[n] {
			c.Action = Modify
		}
		if c.Action != Delete || !filled[n] {
			list = append(list, c.Change)
		}
	}
	return slices.Compact(list)
}

// follower picks the changes to a path, going back through the names that it had.
type follower struct {
	path tree.Path
	inos map[tree.Ino]bool
}

// newFollower returns nil, which picks everything, for the whole view.
func newFollower(s *tree.State, path tree.Path) (*follower, error) {
	if path == "" || path == "/" {
		return nil, nil
	}
	f := &follower{path: path, inos: map[tree.Ino]bool{}}
	e, err := lookup(s, path)
	for _, c := range fold.BasisOf(e).Claims {
		f.inos[c.Ino] = true
	}
	return f, err
}

// matches reports whether a route passes through the followed path, or an inode that it
// once named.
func (f *follower) matches(w *route) bool {
	if w != nil && f.path.Contains(w.path) {
		return true
	}
	for ; w != nil; w = w.parent {
		if f.inos[w.ino] {
			return true
		}
	}
	return false
}

// pick returns the changes of one record that concern the path, and notes the inodes
// that it had before them.
func (f *follower) pick(changes []located) []located {
	if f == nil {
		return changes
	}
	var taken []tree.Path
	for _, c := range changes {
		if c.Path == f.path || c.From == f.path {
			f.inos[c.ino] = true
		}
		if f.inos[c.ino] && c.Action != Delete {
			taken = append(taken, c.Path)
		}
	}
	for _, c := range changes { // a file that is saved by rename goes on from the one it replaced
		if c.Action == Delete && slices.Contains(taken, c.Path) {
			f.inos[c.ino] = true
		}
	}
	return slices.DeleteFunc(changes, func(c located) bool { return !f.matches(c.route) && !f.matches(c.was) })
}
