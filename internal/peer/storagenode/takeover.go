package storagenode

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// maxPages bounds what one anchor can make a member read.
const maxPages = 1024

// newRelease ends m in the name of id. If another member signed m, the signature follows
// id's key, and says why. To the first release that is a wrong signature, which it ignores.
func newRelease(id *refs.Identity, m *Manifest, why refs.Purpose) release {
	sum, key := m.ID(), id.Key()
	if m.Signer == key {
		return release{Manifest: sum, Sig: id.Sign(signRelease, sum[:])}
	}
	return release{Manifest: sum, Sig: slices.Concat(key[:], id.Sign(why, sum[:]))}
}

// takenOverBy returns who released a manifest in place of its signer.
func (r release) takenOverBy(why refs.Purpose) (key refs.Key, ok bool) {
	if len(r.Sig) <= len(key) {
		return key, false
	}
	n := copy(key[:], r.Sig)
	return key, key.Verify(why, r.Manifest[:], r.Sig[n:])
}

// honours reports whether r ends g. One that the known lists do not bear out is tried again
// once the anchors have been asked. It needs s.mu.
func (s *Service) honours(r release, g *group) bool {
	if r.signedBy(g.Signer) {
		return true
	}
	by, takeover := r.takenOverBy(signTakeover)
	_, purge := r.takenOverBy(signPurge)
	if !takeover && !purge {
		return false
	}
	if v := s.membersOf(g.Lineage); v != nil {
		rightful := v.Manages(by) && (purge || v.Member(g.Signer).Role == refs.Removed)
		// The lists may have changed since the nodes let the group go. A member who keeps
		// nothing for it loses nothing by placing its blocks again.
		credible := v.Manages(by) || g.Signed && v.Member(by).Role != 0
		if rightful || credible && !g.Held && !g.Listed {
			return true
		}
	}
	if _, known := s.doubted[g.id]; !known {
		s.wake.Send()
	}
	s.doubted[g.id] = r
	return false
}

// settleDoubts takes the doubted releases that the anchors' lists bear out. It remembers
// the others for as long as their manifests, so that hearing them again wakes nothing.
func (s *Service) settleDoubts(ctx context.Context) {
	began, lineages := time.Now(), map[objects.ID]bool{}
	s.mu.Lock()
	maps.DeleteFunc(s.doubted, func(id objects.ID, _ release) bool { return s.groups[id] == nil || s.isReleased(id) })
	releases := slices.Collect(maps.Values(s.doubted))
	for _, r := range releases {
		lineages[s.groups[r.Manifest].Lineage] = true
	}
	s.mu.Unlock()
	for lineage := range lineages {
		s.fetchLists(ctx, lineage, began)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.takeReleases(releases); err != nil {
		s.cfg.Log.Warn("cannot release manifests", "error", err)
	}
}

// findSignedBy answers with the manifests of the signers that l names. It needs s.mu.
func (s *Service) findSignedBy(l *look, r *reply) {
	signers := map[refs.Key]bool{}
	for _, key := range l.Signers {
		signers[key] = true
	}
	var found []*group
	for _, g := range s.groups {
		unseen := l.After == nil || g.id.Compare(*l.After) > 0
		if g.Lineage == l.Lineage && g.Listed && signers[g.Signer] && unseen {
			found = append(found, g)
		}
	}
	slices.SortFunc(found, func(a, b *group) int { return a.id.Compare(b.id) })
	var size int64
	for _, g := range found {
		r.More = size > maxBatch
		if r.More {
			return
		}
		r.Manifests = append(r.Manifests, g.Manifest)
		size += g.weight()
	}
}

// SignedBy returns the manifests of a view that these members signed: those that the
// anchors list, and those that the home knew. An anchor of the first release lists none.
func (s *Service) SignedBy(ctx context.Context, l *refs.Lineage, signers []refs.Key) ([]*Manifest, error) {
	view := l.View()
	answered := s.askAnchors(ctx, l.ID(), func(ask func(*look) (*reply, error)) (r *reply, err error) {
		q := &look{Lineage: l.ID(), Signers: signers}
		for range maxPages {
			r, err = ask(q)
			if err != nil {
				break
			}
			s.takeManifests(view, r.Manifests)
			last := len(r.Manifests) - 1
			if !r.More || last < 0 || r.Manifests[last] == nil {
				break
			}
			id := r.Manifests[last].ID()
			q.After = &id
		}
		return r, err
	})
	if !answered {
		return nil, errNoNode
	}
	var list []*Manifest
	for _, g := range s.selectGroups(func(g *group) bool {
		return g.Lineage == l.ID() && !s.isReleased(g.id) && slices.Contains(signers, g.Signer)
	}) {
		list = append(list, g.Manifest)
	}
	return list, ctx.Err()
}

// askAnchors has talk question one node after another, several at once, until a majority of
// the anchors has answered. It reports whether any node did.
func (s *Service) askAnchors(ctx context.Context, lineage objects.ID, talk func(ask func(*look) (*reply, error)) (*reply, error)) (answered bool) {
	var mu sync.Mutex
	anchors, order := 0, s.anchorOrder(lineage)
	s.hedge(ctx, order[:min(len(order), bucketSize)], quorum, func(ctx context.Context, c candidate, moved *atomic.Int64) (enough, useful bool) {
		r, err := talk(func(q *look) (*reply, error) { return s.call(ctx, c.id, &request{Look: q}, shortTimeout, moved) })
		if err != nil {
			return false, false
		}
		mu.Lock()
		defer mu.Unlock()
		answered = true
		if r.Anchor {
			anchors++
		}
		return anchors >= quorum, r.Anchor
	})
	return answered
}
