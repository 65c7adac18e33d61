package home

import (
	"sync"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

const refStale = "stale/" // + lineage + i-number

// staleRead is a stale version that the user was given.
type staleRead struct {
	_       struct{} `cbor:",toarray"`
	Path    []byte
	Ino     tree.Ino
	Version record.Version
	Newest  string // the version that could not be reached
}

// staleReads holds those of one view, until each file is read afresh or written.
// A file is known by its inode or its path, so that it may be renamed or replaced.
type staleReads struct {
	store  *objects.Store
	prefix string

	mu     sync.Mutex
	byIno  map[tree.Ino]staleRead
	byPath map[tree.Path]tree.Ino
}

func loadStaleReads(store *objects.Store, lineage objects.ID) (*staleReads, error) {
	g := &staleReads{store: store, prefix: refStale + string(lineage[:]), byIno: map[tree.Ino]staleRead{}, byPath: map[tree.Path]tree.Ino{}}
	stored, err := store.Refs(g.prefix)
	for _, ref := range stored {
		h, err := codec.Decode[staleRead](ref.Value)
		if err != nil {
			return nil, err
		}
		g.byIno[h.Ino], g.byPath[tree.Path(h.Path)] = h, h.Ino
	}
	return g, err
}

func (g *staleReads) find(e tree.Entry) (h staleRead, ok bool) {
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

func (g *staleReads) add(h staleRead) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.byIno[h.Ino], g.byPath[tree.Path(h.Path)] = h, h.Ino
	return g.store.SetRefs(objects.Ref{Name: g.prefix + string(h.Ino[:]), Value: codec.Encode(h)})
}

func (g *staleReads) forget(e tree.Entry) error {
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

// noteStale records that the user gets these stale versions. The next write to each of
// those files builds on that, and so is a branch.
func (v *View) noteStale(list []Fallback) error {
	if v.Historic() || len(list) == 0 {
		return nil
	}
	for _, f := range list {
		if !f.Stale.Exists() {
			continue
		}
		e := f.Newest
		if err := v.stale.forget(e); err != nil {
			return err
		}
		given := fold.BasisOf(f.Stale).Bodies[0].Version()
		if err := v.stale.add(staleRead{Path: []byte(e.Path), Ino: e.Ino, Version: given, Newest: e.Version()}); err != nil {
			return err
		}
	}
	return v.Home.store.Sync()
}

func (v *View) forgetStale(entries ...tree.Entry) {
	for _, e := range entries {
		if err := v.stale.forget(e); err != nil {
			v.Home.log.Warn("cannot forget a stale read", "error", err)
		}
	}
}

// baseIn returns the [tree.Txn].Base that builds on the versions which the user was given.
// It adds to written each file that had one.
func (g *staleReads) baseIn(tx *tree.Txn, written *[]tree.Entry) func(tree.Entry) tree.Entry {
	return func(e tree.Entry) tree.Entry {
		read, ok := g.find(e)
		if !ok {
			return e
		}
		*written = append(*written, e)
		bodies := fold.BasisOf(e).Bodies
		byThisMachine := len(bodies) > 0 && bodies[0].Log == tx.Folded().Drafting()
		if byThisMachine && e.Version() != read.Newest { // it was written here since
			return e
		}
		if b, _, _ := tx.Folded().Body(read.Version); !b.IsZero() { // else the view has left that version out
			return fold.WithBody(e, b)
		}
		return e
	}
}
