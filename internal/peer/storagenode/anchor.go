package storagenode

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p/core/peer"
)

// A view has at least so many anchors, in so many zones. A reader hears from a
// majority of them, and so meets one that has the last head.
const (
	minAnchors  = 5
	anchorZones = 3
	quorum      = minAnchors/2 + 1
)

// anchorUpdate is what the anchors of a view are to know.
type anchorUpdate struct {
	lineage objects.ID
	groups  []*group
	views   []objects.Block
	heads   []refs.Head
}

// anchorTerms returns how many anchors a view needs, and in how many zones.
func (s *Service) anchorTerms(lineage objects.ID) (copies, zones int) {
	t, uptime := Terms{Copies: minAnchors, Zones: anchorZones}, s.Uptime()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, g := range s.groups {
		if g.Lineage == lineage && g.roles != (roles{}) {
			t = t.And(g.Terms)
		}
	}
	return t.Needs(uptime), int(t.Zones)
}

// postToAnchors posts b to the closest nodes that accept it. It returns them, and
// whether they are as many as the view needs.
func (s *Service) postToAnchors(ctx context.Context, b anchorUpdate) (anchors []peer.ID, enough bool, err error) {
	copies, zones := s.anchorTerms(b.lineage)
	order := s.listNodes().from(b.lineage)
	var mu sync.Mutex
	outcomes := map[peer.ID]error{}
	for ctx.Err() == nil {
		targets := plan(order, copies, zones, func(c candidate) bool { return c.usable() && outcomes[c.id] == nil })
		due := slices.DeleteFunc(slices.Clone(targets), func(c candidate) bool { _, tried := outcomes[c.id]; return tried })
		if len(due) == 0 {
			for _, c := range targets {
				anchors = append(anchors, c.id)
			}
			break
		}
		forEach(ctx, len(due), due, func(c candidate) {
			failure := s.postTo(ctx, c.id, b)
			mu.Lock()
			defer mu.Unlock()
			outcomes[c.id] = failure
			if failure != nil {
				err = cmp.Or(err, fmt.Errorf("%s: %w", c.name, failure))
			}
		})
	}
	if len(anchors) > 0 {
		return anchors, len(anchors) >= copies, nil
	}
	if err == nil {
		err = errNoNode
	}
	return nil, false, err
}

// postTo tells one node which manifests and views b has, and then sends those that it
// wants, and the heads.
func (s *Service) postTo(ctx context.Context, id peer.ID, b anchorUpdate) error {
	var names []objects.ID
	for _, g := range b.groups {
		names = append(names, g.id)
	}
	for _, v := range b.views {
		names = append(names, v.ID())
	}
	wanted, anchor := map[objects.ID]bool{}, false
	var refusal error
	send := func(p post) bool {
		p.Lineage = b.lineage
		silence := longTimeout
		if p.Names != nil {
			silence = shortTimeout
		}
		r, err := s.call(ctx, id, &request{Post: &p}, silence, nil)
		refusal = cmp.Or(err, refusal)
		if r == nil {
			return false
		}
		for _, name := range r.Wanted {
			wanted[name] = true
		}
		anchor = anchor || r.Anchor
		s.mu.Lock()
		defer s.mu.Unlock()
		return s.takeReleases(r.Releases) == nil
	}
	var posts []post
	for batch := range slices.Chunk(names, maxIDs) {
		if !send(post{Names: batch}) {
			return refusal
		}
	}
	// A node may allow one signer and not another, so each gets messages of their own.
	bySigner := map[refs.Key][]*Manifest{}
	for _, g := range b.groups {
		if wanted[g.id] {
			bySigner[g.Signer] = append(bySigner[g.Signer], g.Manifest)
		}
	}
	for _, manifests := range bySigner {
		for _, batch := range batches(manifests, (*Manifest).weight) {
			posts = append(posts, post{Manifests: batch})
		}
	}
	var views [][]byte
	for _, v := range b.views {
		if wanted[v.ID()] {
			views = append(views, v.Bytes())
		}
	}
	for _, batch := range batches(views, func(v []byte) int64 { return int64(len(v)) }) {
		posts = append(posts, post{Views: batch})
	}
	for batch := range slices.Chunk(b.heads, maxIDs) {
		posts = append(posts, post{Heads: batch})
	}
	for _, p := range posts {
		if !send(p) {
			return refusal
		}
	}
	if refusal == nil && !anchor {
		return fault.Denied.Errorf("it keeps nothing for the view")
	}
	return refusal
}

// Publish tells a view's anchors of manifests, of its members and of heads, in
// that order. It fails if no node took them all.
func (s *Service) Publish(ctx context.Context, l *refs.Lineage, manifests []*Manifest, heads []refs.Head) error {
	b := anchorUpdate{lineage: l.ID(), views: l.ViewBlocks(), heads: heads}
	s.mu.Lock()
	for _, m := range manifests {
		if g := s.groups[m.ID()]; g != nil {
			b.groups = append(b.groups, g)
		}
	}
	s.mu.Unlock()
	if len(b.groups) == 0 { // a new anchor needs one, to know that it may keep the view
		own := s.selectGroups(func(g *group) bool { return g.Signed && g.Lineage == l.ID() })
		b.groups = own[:min(len(own), 1)]
	}
	s.findClosest(ctx, l.ID())
	_, _, err := s.postToAnchors(ctx, b)
	return err
}

// Release ends manifests that this member signed or, if it manages the view, that a
// removed member did. A holder that is away hears of it from the other holders or the anchors.
func (s *Service) Release(ctx context.Context, lineage objects.ID, manifests []*Manifest) error {
	return s.release(ctx, lineage, manifests, signTakeover)
}

// Purge ends a manifest that names purged blocks. Whoever manages the view may do so for any member.
func (s *Service) Purge(ctx context.Context, lineage objects.ID, m *Manifest) error {
	return s.release(ctx, lineage, []*Manifest{m}, signPurge)
}

func (s *Service) release(ctx context.Context, lineage objects.ID, manifests []*Manifest, why refs.Purpose) error {
	tell, nodes, uptime := map[peer.ID][]release{}, s.listNodes(), s.Uptime()
	copies, zones := s.anchorTerms(lineage)
	anchors := plan(nodes.from(lineage), copies+quorum, zones, candidate.usable)
	var all []release
	s.mu.Lock()
	for _, m := range manifests {
		g := s.groupOf(m)
		g.releasing = true
		r := newRelease(s.cfg.Identity, m, why)
		told := maps.Clone(g.holders)
		for _, c := range slices.Concat(anchors, plan(nodes.from(g.key), g.Terms.Needs(uptime)+quorum, int(g.Terms.Zones), candidate.usable)) {
			told[c.id] = true
		}
		for id := range told {
			tell[id] = append(tell[id], r)
		}
		all = append(all, r)
	}
	s.mu.Unlock()
	var mu sync.Mutex
	heard := len(all) == 0
	forEach(ctx, 16, slices.Collect(maps.Keys(tell)), func(id peer.ID) {
		for batch := range slices.Chunk(tell[id], maxIDs) {
			if _, err := s.call(ctx, id, &request{Releases: batch}, longTimeout, nil); err != nil {
				return
			}
		}
		mu.Lock()
		defer mu.Unlock()
		heard = heard || slices.ContainsFunc(anchors, func(c candidate) bool { return c.id == id })
	})
	if !heard {
		return errNoNode
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.takeReleases(all)
}

// reconcileAnchors keeps the anchors of each view in step, and hands a view on once
// closer nodes have it all.
func (s *Service) reconcileAnchors(ctx context.Context, held []*group, thorough bool) {
	nodes := s.listNodes()
	groups := map[objects.ID][]*group{}
	for _, g := range s.selectGroups(func(g *group) bool { return g.Listed }) {
		groups[g.Lineage] = append(groups[g.Lineage], g)
	}
	s.mu.Lock()
	states := slices.Collect(maps.Values(s.anchored))
	s.mu.Unlock()
	for _, b := range states {
		var closest []peer.ID
		for _, c := range plan(nodes.from(b.lineage), 2*minAnchors, anchorZones, candidate.usable) {
			closest = append(closest, c.id)
		}
		s.mu.Lock()
		news := anchorUpdate{b.lineage, groups[b.lineage], b.viewBlocks(), b.allHeads()}
		changes := b.changes
		inStep := slices.Equal(closest, b.closest) && s.offer.On
		s.mu.Unlock()
		if inStep && !thorough {
			continue
		}
		anchors, enough, _ := s.postToAnchors(ctx, news) // the next reconcile pass tries again
		s.mu.Lock()
		b.closest = closest
		handedOn := enough || (!s.offer.On && len(anchors) > 0)
		if handedOn && !slices.Contains(anchors, s.self) && changes == b.changes {
			if err := s.dropAnchorState(b); err != nil {
				s.cfg.Log.Warn("cannot give up a view", "error", err)
			}
		}
		s.mu.Unlock()
	}
	if !thorough {
		return
	}
	clear(groups)
	for _, g := range held {
		groups[g.Lineage] = append(groups[g.Lineage], g)
	}
	for lineage, list := range groups {
		_, _, _ = s.postToAnchors(ctx, anchorUpdate{lineage: lineage, groups: list}) // as above
	}
}
