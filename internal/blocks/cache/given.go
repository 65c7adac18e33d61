package cache

import (
	"context"
	"sync"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

const refGiven = "stale/" // + lineage + i-number

// handout is a stale version that the user was given.
type handout struct {
	_       struct{} `cbor:",toarray"`
	Path    []byte
	Ino     tree.Ino
	Version record.Version
	Newest  string // the version that could not be reached
}

// given holds the handouts of one view, until each file is read afresh or written.
// A file is known by its inode or its path, so that it may be renamed or replaced.
type given struct {
	store  *objects.Store
	prefix string

	mu     sync.Mutex
	byIno  map[tree.Ino]handout
	byPath map[tree.Path]tree.Ino
}

func loadGiven(store *objects.Store, lineage objects.ID) (*given, error) {
	g := &given{store: store, prefix: refGiven + string(lineage[:]), byIno: map[tree.Ino]handout{}, byPath: map[tree.Path]tree.Ino{}}
	stored, err := store.Refs(g.prefix)
	for _, ref := range stored {
		h, err := codec.Decode[handout](ref.Value)
		if err != nil {
			return nil, err
		}
		g.byIno[h.Ino], g.byPath[tree.Path(h.Path)] = h, h.Ino
	}
	return g, err
}

func (g *given) find(e tree.Entry) (h handout, ok bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	h, ok = g.byIno[e.Ino]
	if ok {
		return h, true
	}
	if ino, named := g.byPath[e.Path]; named {
		h, ok = g.byIno[ino]
	}
	return h, ok
}

func (g *given) add(h handout) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.byIno[h.Ino], g.byPath[tree.Path(h.Path)] = h, h.Ino
	return g.store.SetRefs(objects.Ref{Name: g.prefix + string(h.Ino[:]), Value: codec.Encode(h)})
}

func (g *given) forget(e tree.Entry) error {
	h, ok := g.find(e)
	if !ok {
		return nil
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	delete(g.byIno, h.Ino)
	delete(g.byPath, tree.Path(h.Path))
	return g.store.SetRefs(objects.Ref{Name: g.prefix + string(h.Ino[:])})
}

// Give notes that the user gets these stale versions. The next write to each of
// those files builds on that, and so is a branch.
func (s *Service) Give(v *home.View, list []Fallback) error {
	if v.Historic() || len(list) == 0 {
		return nil
	}
	r, err := s.share(v)
	if err != nil {
		return err
	}
	for _, f := range list {
		if e := f.Newest; f.Stale.Exists() {
			h := handout{Path: []byte(e.Path), Ino: e.Ino, Version: fold.BasisOf(f.Stale).Bodies[0].Version(), Newest: e.Version()}
			if err := r.given.forget(e); err != nil {
				return err
			}
			if err := r.given.add(h); err != nil {
				return err
			}
		}
	}
	return r.store.Sync()
}

// Writing implements [home.Observer].
func (s *Service) Writing(v *home.View, tx *tree.Txn) (committed func()) {
	r, err := s.share(v)
	if err != nil {
		return func() {} // each command that gives out a stale version reports that
	}
	var written []tree.Entry
	tx.Base = func(e tree.Entry) tree.Entry {
		h, ok := r.given.find(e)
		if !ok {
			return e
		}
		written = append(written, e)
		if r.own(e) && e.Version() != h.Newest { // it was written here since
			return e
		}
		if b, _, _ := tx.Folded().Body(h.Version); !b.IsZero() { // else the view has left that version out
			return fold.WithBody(e, b)
		}
		return e
	}
	return func() {
		for _, e := range written {
			s.complain(context.Background(), "cannot forget a stale read", r.given.forget(e))
		}
	}
}
