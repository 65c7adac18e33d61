package storagenode

import (
	"cmp"
	"encoding/binary"
	"errors"
	"maps"
	"slices"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	headWeight = 200
	maxBack    = 256
)

// anchorState is what an anchor keeps of a view, beside its manifests.
type anchorState struct {
	lineage  objects.ID
	sponsor  refs.Key       // the allowed key whose quota pays for it
	views    *refs.Registry // in memory, to check signatures as a member would
	heads    map[refs.Log][]refs.Head
	arrivals uint64    // numbers the views, since of rival handovers the first counts
	weight   int64     // the bytes that are charged to the sponsor
	changes  int       // counts news, so that none is lost when the anchor state is handed on
	closest  []peer.ID // the nodes around it, when they were last brought in step
}

type storedAnchorState struct {
	Lineage objects.ID `cbor:"1,keyasint"`
	Sponsor refs.Key   `cbor:"2,keyasint"`
	// Heads are those of one log. Each log has its own ref, so a change costs the
	// same however many members there are.
	Heads []refs.Head `cbor:"3,keyasint,omitempty"`
	View  []byte      `cbor:"4,keyasint,omitempty"`
}

// anchorStateFor returns the state of a view, and creates it if it is new. It needs
// s.mu, as do all but the serve methods below.
func (s *Service) anchorStateFor(lineage objects.ID, sponsor refs.Key) *anchorState {
	if s.anchored[lineage] == nil {
		views, _ := refs.OpenRegistry(objects.NewMemoryStore()) // it is empty
		s.anchored[lineage] = &anchorState{lineage: lineage, sponsor: sponsor, views: views, heads: map[refs.Log][]refs.Head{}}
	}
	return s.anchored[lineage]
}

// grow counts a change to b, and charges its bytes to the sponsor.
func (s *Service) grow(b *anchorState, bytes int64) {
	b.weight += bytes
	b.changes++
	s.charge(b.sponsor, bytes, bytes)
}

func (s *Service) loadAnchorStates() error {
	for _, g := range s.groups {
		if g.Listed {
			defer s.anchorStateFor(g.Lineage, g.Signer) // unless its own refs name the sponsor
		}
	}
	return load(s, refAnchor, func(_ string, stored storedAnchorState) { // views sort by arrival
		b := s.anchorStateFor(stored.Lineage, stored.Sponsor)
		if len(stored.Heads) > 0 {
			b.heads[stored.Heads[0].Tip.Log] = stored.Heads
		} else if block, err := objects.ParseBlock(stored.View); err == nil {
			_, _ = b.views.AddView(block) // other anchors have it too
			b.arrivals++
		}
		s.grow(b, int64(len(stored.View)+headWeight*len(stored.Heads)))
	})
}

func (b *anchorState) viewBlocks() []objects.Block {
	if l := b.views.Lineage(b.lineage); l != nil {
		return l.ViewBlocks()
	}
	return nil
}

func (b *anchorState) allHeads() []refs.Head {
	heads := slices.Concat(slices.Collect(maps.Values(b.heads))...)
	slices.SortFunc(heads, func(a, b refs.Head) int { return a.Tip.Compare(b.Tip) })
	return heads
}

func (b *anchorState) hasView(id objects.ID) bool {
	l := b.views.Lineage(b.lineage)
	return l != nil && l.ViewByID(id) != nil
}

func (s *Service) takeView(room budget, b *anchorState, raw []byte) error {
	block, err := objects.ParseBlock(raw)
	if err != nil || b.hasView(block.ID()) {
		return err
	}
	v, err := refs.ParseView(block)
	if err != nil {
		return err
	}
	if v.Lineage != b.lineage {
		return fault.Usage.Errorf("a view belongs to another lineage")
	}
	if err := s.admit(room, b.sponsor, int64(len(raw)), int64(len(raw))); err != nil {
		return err
	}
	if _, err := b.views.AddView(block); err != nil {
		return err
	}
	s.grow(b, int64(len(raw)))
	name := refName(refAnchor, b.lineage) + "v" + string(binary.BigEndian.AppendUint64(nil, b.arrivals)) + string(v.ID[:])
	b.arrivals++
	return save(s, name, storedAnchorState{Lineage: b.lineage, Sponsor: b.sponsor, View: raw})
}

// takeHead keeps h if it is the newest of its log. It goes by sequence numbers, as an
// anchor has no records to follow. Two heads with one number are a fork, and both stay.
func (s *Service) takeHead(room budget, b *anchorState, h refs.Head) error {
	log, old := h.Tip.Log, b.heads[h.Tip.Log]
	l := b.views.Lineage(b.lineage)
	switch {
	case slices.ContainsFunc(old, func(o refs.Head) bool { return o.Tip == h.Tip && slices.Equal(o.Sig, h.Sig) }):
		return nil
	case l == nil:
		return fault.Precondition.Errorf("a head came before its view")
	case len(h.Sig) == 0:
		return fault.Denied.Errorf("a head is not signed")
	}
	if err := l.CheckHead(h); err != nil {
		return err
	}
	heads := []refs.Head{h}
	if len(old) > 0 && h.Tip.Seq < old[0].Tip.Seq {
		return fault.Precondition.Errorf("head %d of %s is behind its head %d", h.Tip.Seq, log.Member.Short(), old[0].Tip.Seq)
	}
	if len(old) > 0 && h.Tip.Seq == old[0].Tip.Seq {
		if slices.Contains(refs.TipsOf(old), h.Tip) || len(old) >= refs.MaxBranches {
			return nil
		}
		heads = append(heads, old...)
	}
	more := int64(headWeight * (len(heads) - len(old)))
	if more > 0 {
		if err := s.admit(room, b.sponsor, more, more); err != nil {
			return err
		}
	}
	name := refName(refAnchor, b.lineage) + "h" + string(log.Member[:]) + string(log.ID[:])
	if err := save(s, name, storedAnchorState{Lineage: b.lineage, Sponsor: b.sponsor, Heads: heads}); err != nil {
		return err
	}
	b.heads[log] = heads
	s.grow(b, more)
	return nil
}

// listManifest keeps a manifest as an anchor of its view.
func (s *Service) listManifest(room budget, lineage objects.ID, m *Manifest) error {
	id := m.ID()
	if g := s.groups[id]; s.isReleased(id) || g != nil && g.Listed {
		return nil
	}
	if m.Lineage != lineage {
		return fault.Usage.Errorf("a manifest belongs to another view")
	}
	if err := s.admit(room, m.Signer, m.weight(), m.weight()); err != nil {
		return err
	}
	s.anchorStateFor(lineage, m.Signer).changes++
	return s.setRoles(s.groupOf(m), func(r *roles) { r.Listed = true })
}

// servePost takes an update for an anchor. The node becomes an anchor only for a
// manifest of an allowed key: that a view lists the key proves nothing, since anyone can
// make such a view.
func (s *Service) servePost(p *post, r *reply) error {
	for _, m := range p.Manifests {
		if err := m.check(); err != nil {
			return err
		}
	}
	room := s.budget()
	if !room.On {
		return fault.Denied.Errorf("it has stopped contributing")
	}
	s.mu.Lock()
	err := s.takePost(room, p, r)
	s.mu.Unlock()
	if len(p.Manifests)+len(p.Views)+len(p.Heads) == 0 {
		return err
	}
	return cmp.Or(err, s.store.Sync())
}

func (s *Service) takePost(room budget, p *post, r *reply) (err error) {
	for _, m := range p.Manifests {
		err = cmp.Or(err, s.listManifest(room, p.Lineage, m))
	}
	b := s.anchored[p.Lineage]
	for _, id := range p.Names {
		g := s.groups[id]
		if s.isReleased(id) {
			r.Releases = append(r.Releases, s.released[id].Release)
			continue
		}
		known := (g != nil && g.Listed) || (b != nil && b.hasView(id))
		if !known {
			r.Wanted = append(r.Wanted, id)
		}
	}
	r.Anchor = b != nil
	if b == nil {
		return err
	}
	for _, raw := range p.Views {
		err = cmp.Or(err, s.takeView(room, b, raw))
	}
	for _, h := range p.Heads {
		if refused := s.takeHead(room, b, h); refused != nil {
			r.Refused = append(r.Refused, *problemOf(refused))
		}
	}
	return err
}

func (s *Service) serveLook(l *look, r *reply) {
	s.mu.Lock()
	defer s.mu.Unlock()
	b := s.anchored[l.Lineage]
	r.Anchor = b != nil
	if len(l.Blocks) > 0 {
		s.findManifests(l, r)
		return
	}
	if b == nil {
		return
	}
	if len(l.Signers) > 0 {
		s.findSignedBy(l, r)
		return
	}
	known, size := map[objects.ID]bool{}, 0
	for _, id := range l.Views {
		known[id] = true
	}
	for _, v := range b.viewBlocks() {
		r.More = size > maxBatch
		if r.More {
			break
		}
		if !known[v.ID()] {
			r.Views = append(r.Views, v.Bytes())
			size += len(v.Bytes())
		}
	}
	r.Heads = b.allHeads()
}

// findManifests answers with the manifests that name the blocks of l, and with as many
// older ones as l asks for.
func (s *Service) findManifests(l *look, r *reply) {
	var newest *group
	var size int64
	sent := map[*group]bool{}
	add := func(g *group) {
		r.More = r.More || size > maxBatch
		if !r.More && !sent[g] {
			r.Manifests = append(r.Manifests, g.Manifest)
			size += g.weight()
			sent[g] = true
		}
	}
	known := func(g *group) bool { return g.Lineage == l.Lineage && (g.Listed || g.Held) }
	for _, id := range l.Blocks {
		for _, cl := range s.claims[id] {
			if known(cl.group) {
				add(cl.group)
				if newest == nil || cl.Serial > newest.Serial {
					newest = cl.group
				}
			}
		}
	}
	if newest == nil || l.Back == 0 || r.More {
		return
	}
	var older []*group
	for _, g := range s.groups {
		if known(g) && g.Serial < newest.Serial && g.Blocks[0].Structure {
			older = append(older, g)
		}
	}
	slices.SortFunc(older, func(a, b *group) int { return olderFirst(b, a) })
	for _, g := range older[:min(len(older), int(l.Back), maxBack)] {
		add(g)
	}
	r.More = false // these were extras
}

// dropAnchorState stops being an anchor of a view. It needs s.mu.
func (s *Service) dropAnchorState(b *anchorState) error {
	stored, err := s.store.Refs(refName(refAnchor, b.lineage))
	for _, ref := range stored {
		err = errors.Join(err, s.store.SetRefs(objects.Ref{Name: ref.Name}))
	}
	for _, g := range s.groups {
		if g.Lineage == b.lineage {
			err = errors.Join(err, s.setRoles(g, func(r *roles) { r.Listed = false }))
		}
	}
	s.grow(b, -b.weight)
	delete(s.anchored, b.lineage)
	return err
}
