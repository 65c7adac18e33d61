package storagenode

import (
	"context"
	"maps"
	"slices"
	"sync"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"lukechampine.com/blake3"
)

// A notice tells of a view. It is a manifest that anchors list and nobody holds, so nodes
// of every release keep it, hand it on and charge for it. It is posted to a board: the key
// of the view that it was derived from, or one that only its signer can work out.

// maxNotices bounds the views that one signer can have a reader look into.
const maxNotices = 256

func deriveID(context string, from []byte) (id objects.ID) {
	blake3.DeriveKey(id[:], context, from)
	return id
}

// beacon is the ID that each notice on a board names first, and that a reader asks for.
func beacon(board objects.ID) objects.ID { return deriveID("ivy 1 notice", board[:]) }

func ownBoard(id *refs.Identity) objects.ID {
	seed := id.Seed()
	return deriveID("ivy 1 own board", seed[:])
}

// newNotice has no serial, so that posting it again adds nothing.
func newNotice(id *refs.Identity, board, lineage objects.ID) *Manifest {
	m := &Manifest{Lineage: board, Signer: id.Key(), Terms: Terms{Copies: 1}, Blocks: []Entry{{ID: beacon(board), Size: 1}, {ID: lineage, Size: 1}}}
	m.sign(id)
	return m
}

// IsNotice reports whether m tells of a view, and names no real blocks.
func (m *Manifest) IsNotice() bool { return len(m.Blocks) == 2 && m.Blocks[0].ID == beacon(m.Lineage) }

// Announce tells the members of source that a view was derived from it.
func (s *Service) Announce(ctx context.Context, source *refs.Lineage, derived objects.ID) error {
	return s.postNotice(ctx, anchorUpdate{lineage: source.ID(), views: source.ViewBlocks()}, derived)
}

// Remember leaves a view's key where a machine that has only this member's key finds it.
func (s *Service) Remember(ctx context.Context, lineage objects.ID) error {
	return s.postNotice(ctx, anchorUpdate{lineage: ownBoard(s.cfg.Identity)}, lineage)
}

func (s *Service) postNotice(ctx context.Context, b anchorUpdate, lineage objects.ID) error {
	m := newNotice(s.cfg.Identity, b.lineage, lineage)
	b.groups = []*group{{Manifest: m, id: m.ID()}}
	s.findClosest(ctx, b.lineage)
	_, _, err := s.postToAnchors(ctx, b)
	return err
}

// Announced returns the views that present members of source say were derived from it.
func (s *Service) Announced(ctx context.Context, source *refs.Lineage) []objects.ID {
	return s.readNotices(ctx, source.ID(), source.View().Reads)
}

// Remembered returns the views that this member has left with [Service.Remember].
func (s *Service) Remembered(ctx context.Context) []objects.ID {
	return s.readNotices(ctx, ownBoard(s.cfg.Identity), func(k refs.Key) bool { return k == s.cfg.Identity.Key() })
}

func (s *Service) readNotices(ctx context.Context, board objects.ID, trusted func(refs.Key) bool) []objects.ID {
	var mu sync.Mutex
	found, count := map[objects.ID]bool{}, map[refs.Key]int{}
	s.askAnchors(ctx, board, func(ask func(*look) (*reply, error)) (*reply, error) {
		r, err := ask(&look{Lineage: board, Blocks: []objects.ID{beacon(board)}})
		if err != nil {
			return nil, err
		}
		mu.Lock()
		defer mu.Unlock()
		for _, m := range r.Manifests {
			if m == nil || m.Lineage != board || !m.IsNotice() || found[m.Blocks[1].ID] {
				continue
			}
			if trusted(m.Signer) && count[m.Signer] < maxNotices && m.check() == nil {
				found[m.Blocks[1].ID] = true
				count[m.Signer]++
			}
		}
		return r, nil
	})
	return slices.SortedFunc(maps.Keys(found), objects.ID.Compare)
}
