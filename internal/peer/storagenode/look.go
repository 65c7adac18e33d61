package storagenode

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// anchorOrder returns the nodes to ask about a view, likeliest first. It leaves out
// those that are away, unless that is all of them.
func (s *Service) anchorOrder(lineage objects.ID) []candidate {
	order := readOrder(s.listNodes().from(lineage), minAnchors, anchorZones, func(candidate) bool { return false })
	if i := slices.IndexFunc(order, func(c candidate) bool { return !c.usable() }); i > 0 {
		return order[:i]
	}
	return order
}

// Heads adds the views that the anchors have to the registry, and returns their
// heads, which the caller has to check. It fails only if nodes refuse, and none has any.
func (s *Service) Heads(ctx context.Context, lineage objects.ID) ([]refs.Head, error) {
	return s.heads(ctx, s.cfg.Registry, lineage)
}

// Peek returns the members of a view as the anchors have them, or nil. It keeps nothing.
func (s *Service) Peek(ctx context.Context, lineage objects.ID) *refs.View {
	scratch, _ := refs.OpenRegistry(objects.NewMemoryStore()) // it is empty
	_, _ = s.heads(ctx, scratch, lineage)                     // a refusal leaves it empty
	if l := scratch.Lineage(lineage); l != nil {
		return l.View()
	}
	return nil
}

func (s *Service) heads(ctx context.Context, registry *refs.Registry, lineage objects.ID) (heads []refs.Head, refusal error) {
	var mu sync.Mutex
	anchors, seen := 0, map[string]bool{}
	s.hedge(ctx, s.anchorOrder(lineage), quorum, func(ctx context.Context, c candidate, moved *atomic.Int64) (enough, useful bool) {
		var r *reply
		for more := true; more; {
			q := &look{Lineage: lineage}
			if l := registry.Lineage(lineage); l != nil {
				for _, v := range l.ViewBlocks() {
					q.Views = append(q.Views, v.ID())
				}
			}
			q.Views = q.Views[:min(len(q.Views), maxIDs)]
			var err error
			r, err = s.call(ctx, c.id, &request{Look: q}, shortTimeout, moved)
			if fault.KindOf(err) == fault.Denied {
				mu.Lock()
				refusal = fmt.Errorf("%s: %w", c.name, err)
				mu.Unlock()
			}
			if err != nil {
				return false, false
			}
			more = addViews(registry, lineage, r.Views) && r.More
		}
		mu.Lock()
		defer mu.Unlock()
		for _, h := range r.Heads {
			if name := string(h.Sig) + string(h.Tip.Record[:]); !seen[name] && h.Lineage == lineage && h.Signed() {
				seen[name] = true
				heads = append(heads, h)
			}
		}
		if r.Anchor && len(r.Heads) > 0 {
			anchors++
		}
		return anchors >= quorum, r.Anchor && len(r.Heads) > 0
	})
	if anchors > 0 {
		return heads, nil
	}
	return heads, refusal
}

// addViews adds the views of one lineage to a registry, and reports whether any was new.
func addViews(registry *refs.Registry, lineage objects.ID, views [][]byte) (news bool) {
	for _, raw := range views {
		b, err := objects.ParseBlock(raw)
		if err != nil {
			break
		}
		l := registry.Lineage(lineage)
		if v, err := refs.ParseView(b); err == nil && v.Lineage == lineage && (l == nil || l.ViewByID(v.ID) == nil) {
			_, err := registry.AddView(b)
			news = news || err == nil
		}
	}
	return news
}

// Locate learns from the anchors which manifests name these blocks. It stops once
// it has one for each, or so many anchors have answered; 0 is all. With back set, it
// also returns that many older manifests that have structure.
func (s *Service) Locate(ctx context.Context, l *refs.Lineage, ids []objects.ID, anchors, back int) (found []*Manifest) {
	view := l.View()
	for batch := range slices.Chunk(ids, maxIDs) {
		var mu sync.Mutex
		open, heard := map[objects.ID]bool{}, 0
		for _, id := range batch {
			open[id] = true
		}
		s.hedge(ctx, s.anchorOrder(l.ID()), 1, func(ctx context.Context, c candidate, moved *atomic.Int64) (enough, useful bool) {
			for {
				mu.Lock()
				q := &look{Lineage: l.ID(), Blocks: slices.Collect(maps.Keys(open)), Back: uint16(min(back, maxBack))}
				mu.Unlock()
				if len(q.Blocks) == 0 {
					return true, true
				}
				r, err := s.call(ctx, c.id, &request{Look: q}, shortTimeout, moved)
				if err != nil {
					return false, false
				}
				taken := s.takeManifests(view, r.Manifests)
				mu.Lock()
				for _, m := range taken {
					for _, e := range m.Blocks {
						delete(open, e.ID)
					}
				}
				again := r.More && len(open) > 0 && len(open) < len(q.Blocks)
				found = append(found, taken...)
				if r.Anchor && !again {
					heard++
				}
				enough = len(open) == 0 || anchors > 0 && heard >= anchors
				mu.Unlock()
				if !again {
					return enough, false
				}
			}
		})
	}
	return found
}

// takeManifests keeps those that someone who is or was a member signed.
func (s *Service) takeManifests(v *refs.View, manifests []*Manifest) (taken []*Manifest) {
	for _, m := range manifests {
		if m.check() == nil && m.Lineage == v.Lineage && v.Member(m.Signer).Role != 0 {
			s.mu.Lock()
			if !s.isReleased(m.ID()) {
				taken = append(taken, s.groupOf(m).Manifest)
			}
			s.mu.Unlock()
		}
	}
	return taken
}
