package history

import (
	"errors"
	"slices"
	"syscall"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
	lru "github.com/hashicorp/golang-lru/v2"
)

// lookup returns the zero Entry if nothing is at p.
func lookup(s *tree.State, p tree.Path) (tree.Entry, error) {
	e, err := s.Lookup(p)
	if errors.Is(err, syscall.ENOENT) || errors.Is(err, syscall.ENOTDIR) || errors.Is(err, syscall.ELOOP) {
		return tree.Entry{}, nil
	}
	return e, err
}

// reader works out the paths that records meant. It goes back through the places of
// the inodes on the way, which is much less than folding the state of each record.
type reader struct {
	*fold.State
	histories *lru.Cache[tree.Ino, *placeHistory]
	gone      func(objects.Content) bool
	// withWrites has effects list their versions.
	withWrites bool
}

func newReader(s *fold.State) *reader {
	trails, _ := lru.New[tree.Ino, *placeHistory](4096) // fails only for sizes below 1
	return &reader{State: s, histories: trails}
}

// placeHistory is the places that an inode has had, the latest first.
type placeHistory struct {
	places []fold.Place
	opened int // how many of them have had their predecessors added
}

func byStampDescending(a, b fold.Place) int { return b.Compare(a.Stamp) }

func (r *reader) placeHistory(ino tree.Ino) (*placeHistory, error) {
	if t, ok := r.histories.Get(ino); ok {
		return t, nil
	}
	n, err := r.Node(ino)
	if err != nil {
		return nil, err
	}
	t := &placeHistory{places: slices.Clone(n.Places)}
	r.histories.Add(ino, t)
	return t, nil
}

// open adds the places that the next one replaced.
func (r *reader) open(t *placeHistory, ino tree.Ino) error {
	p := t.places[t.opened]
	t.opened++
	op, _, err := r.Op(p.Version())
	if op == nil {
		return err
	}
	for _, v := range op.Supersedes {
		old, stamp, err := r.Op(v.In(p.Record))
		if err != nil {
			return err
		}
		if old == nil || old.Ino != ino || !isPlace(old) || stamp.Compare(p.Stamp) >= 0 {
			continue
		}
		place := placeOf(old, stamp)
		if i, found := slices.BinarySearchFunc(t.places, place, byStampDescending); !found {
			t.places = slices.Insert(t.places, i, place)
		}
	}
	return nil
}

func isPlace(op *record.Op) bool {
	return op.Kind == record.Link || op.Kind == record.Rename || op.Kind == record.Unlink
}

func placeOf(op *record.Op, stamp fold.Stamp) fold.Place {
	return fold.Place{Stamp: stamp, Link: op.Link, At: op.At, From: op.From, Gone: op.Kind == record.Unlink, Exclusive: op.Exclusive}
}

// route is a path, and the inodes along it.
type route struct {
	path   tree.Path // empty for an inode that had no name
	ino    tree.Ino
	parent *route
}

// moment is the tree as the author of one record saw it.
type moment struct {
	*reader
	origin *fold.Origin
	seen   refs.Vector // nil until it is needed
	routes map[routeKey]*route
}

type routeKey struct {
	ino   tree.Ino
	after bool
}

func (r *reader) moment(origin *fold.Origin) *moment {
	return &moment{reader: r, origin: origin, routes: map[routeKey]*route{}}
}

// knew reports whether the author knew of a stamp before or after writing the record.
func (m *moment) knew(s fold.Stamp, after bool) (ok bool, err error) {
	switch {
	case s.Tip == m.origin.Tip:
		return after, nil
	case s.Depth >= m.origin.Depth:
		return false, nil
	case s.Log == m.origin.Log:
		return m.Covers(refs.Vector{m.origin.Tip}, s.Tip)
	case m.seen == nil:
		m.seen, err = m.Before(m.origin.Tip)
		if err != nil {
			return false, err
		}
	}
	return m.Covers(m.seen, s.Tip)
}

// slot returns where an inode was or, if the author knew of no place, where it is first.
func (m *moment) slot(ino tree.Ino, after bool) (at tree.Slot, err error) {
	t, err := m.placeHistory(ino)
	if err != nil || len(t.places) == 0 {
		return at, err
	}
	// Those that were opened and are deeper than the record cannot be the answer.
	i, _ := slices.BinarySearchFunc(t.places[:t.opened], m.origin.Depth, func(p fold.Place, depth uint64) int {
		if p.Depth > depth {
			return -1
		}
		return 1
	})
	var removal *fold.Place
	for ; i < len(t.places); i++ {
		p := t.places[i]
		if ok, err := m.knew(p.Stamp, after); err != nil {
			return at, err
		} else if ok && !p.Gone {
			return p.At, nil
		} else if ok && removal == nil {
			removal = &p // another link may still be there
		}
		if i == t.opened && removal == nil {
			if err := m.open(t, ino); err != nil {
				return at, err
			}
		}
		if removal != nil && ino.Type() == tree.Dir {
			break
		}
	}
	if removal != nil {
		return removal.At, nil
	}
	return t.places[len(t.places)-1].At, nil
}

// routeTo returns the route to an inode, before or after the record.
func (m *moment) routeTo(ino tree.Ino, after bool) (*route, error) {
	key := routeKey{ino, after}
	if ino == record.Root {
		return &route{path: "/", ino: ino}, nil
	}
	if w := m.routes[key]; w != nil {
		return w, nil
	}
	m.routes[key] = &route{ino: ino} // which also ends a cycle of moves
	at, err := m.slot(ino, after)
	if err == nil && at.Name != "" {
		m.routes[key], err = m.routeAt(at, ino, after)
	}
	return m.routes[key], err
}

// routeAt returns the route to an inode at a slot. It starts at the root where a
// directory has no place that counts.
func (m *moment) routeAt(at tree.Slot, ino tree.Ino, after bool) (*route, error) {
	dir, err := m.routeTo(at.Dir, after)
	if err != nil {
		return nil, err
	}
	return &route{path: dir.path.Join(at.Name), ino: ino, parent: dir}, nil
}
