package storagenode

import (
	"cmp"
	"slices"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"github.com/libp2p/go-libp2p/core/peer"
)

// handle answers one request, from another machine or from the home itself.
func (s *Service) handle(from peer.ID, req *request) *reply {
	r := &reply{}
	err := req.check()
	switch {
	case err != nil:
	case req.Hello != nil:
		if e := s.endpoint(); e != nil {
			r.PeerRecord = s.ownPeerRecord()
			r.Card = s.card
			r.Plea = s.currentPlea()
			if len(req.Hello.Addrs) > 0 && from != s.self && s.addNode(e, from, *req.Hello, req.Card) {
				s.noteGreeting(from)
			}
			r.Known = s.contactsFor(from)
			s.takeContacts(e, req.Known)
		}
	case req.Ask != nil:
		s.serveAsk(req.Ask, r)
	case req.Hold != nil:
		err = s.serveHold(req.Hold, r)
	case req.Put != nil:
		err = s.servePut(req.Put, r)
	case req.Get != nil:
		s.serveGet(req.Get, r)
	case req.Query != nil:
		r.Inventory, err = s.Answer(*req.Query, nil)
	case req.Post != nil:
		err = s.servePost(req.Post, r)
	case req.Look != nil:
		s.serveLook(req.Look, r)
	case req.Lost != nil:
		s.serveLost(from, req.Lost)
	case req.Releases != nil:
		s.mu.Lock()
		err = s.takeReleases(req.Releases)
		s.mu.Unlock()
		err = cmp.Or(err, s.store.Sync())
		_ = s.store.Index().Flush() // else the tombstones reach the disk a little later
	default:
		err = fault.Usage.Errorf("it does not know the request")
	}
	if err != nil {
		return &reply{Problem: problemOf(err), Releases: r.Releases}
	}
	return r
}

// missing returns the blocks of g that are not kept here, and notes the outcome.
func (s *Service) missing(g *group) (ids []objects.ID) {
	here, firm := promises, objects.Lent
	if s.Offer().Max > 0 {
		firm = objects.Ordinary
	}
	for _, e := range g.Blocks {
		switch p := s.blocks.priority(e.ID); {
		case p < objects.Lent:
			ids = append(ids, e.ID)
			here = accepts
		case p < objects.Ordinary || firm < objects.Ordinary:
			here = min(here, lends)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	g.here = here
	return ids
}

func (s *Service) serveAsk(questions []question, r *reply) {
	b := s.budget()
	for _, q := range questions {
		s.mu.Lock()
		g := s.groups[q.Manifest]
		if g != nil && g.Held && g.here == unasked {
			s.mu.Unlock()
			s.missing(g)
			s.mu.Lock()
		}
		answer, all, own := refuses, max(q.Size, 0), max(q.Size, 0)
		switch {
		case s.isReleased(q.Manifest):
			r.Releases = append(r.Releases, s.released[q.Manifest].Release)
		case g != nil && g.Held && (g.leaving || !b.On):
		case g != nil && g.Held && g.here.holds() && !g.suspect:
			answer = g.here
		case g != nil && g.Held:
			if b.disk > g.Size() {
				answer = accepts
			}
		default:
			if g != nil {
				all, own = s.cost(g.Manifest)
			}
			if s.admit(b, q.Signer, min(all, MaxGroupBytes), min(own, MaxGroupBytes)) == nil {
				answer = accepts
			}
		}
		s.mu.Unlock()
		r.Statuses = append(r.Statuses, answer)
	}
}

func (s *Service) serveHold(m *Manifest, r *reply) error {
	if err := m.check(); err != nil {
		return err
	}
	b, id := s.budget(), m.ID()
	s.freeing.RLock()
	defer s.freeing.RUnlock()
	s.mu.Lock()
	g := s.groups[id]
	var err error
	switch {
	case s.isReleased(id):
		r.Releases, err = []release{s.released[id].Release}, fault.Precondition.Errorf("the manifest was released")
	case g != nil && g.Held && (g.leaving || !b.On):
		err = fault.Precondition.Errorf("it is giving the group up")
	case g == nil || !g.Held:
		all, own := s.cost(m)
		err = s.admit(b, m.Signer, all+m.weight(), own+m.weight())
		if err == nil {
			g = s.groupOf(m)
			err = s.setRoles(g, func(r *roles) { r.Held, r.Freeing = true, false })
		}
	}
	s.mu.Unlock()
	if err != nil {
		return err
	}
	return s.acknowledge(g, r)
}

// acknowledge answers with the blocks of g that are still wanted. If there are none, it
// syncs the group to disk first.
func (s *Service) acknowledge(g *group, r *reply) error {
	r.Wanted = s.missing(g)
	if len(r.Wanted) > 0 {
		return nil
	}
	s.mu.Lock()
	r.Statuses = []holdStatus{g.here}
	s.mu.Unlock()
	return s.blocks.sync()
}

func (s *Service) servePut(p *put, r *reply) error {
	s.mu.Lock()
	g := s.groups[p.Manifest]
	s.mu.Unlock()
	if g == nil {
		return errNotHeld
	}
	blocks := make([]objects.Block, len(p.Blocks))
	for i, raw := range p.Blocks {
		var err error
		blocks[i], err = objects.ParseBlock(raw)
		if err != nil {
			return fault.Usage.Errorf("%w", err)
		}
	}
	if err := s.take(g, blocks...); err != nil {
		return err
	}
	return s.acknowledge(g, r)
}

var errNotHeld = fault.Precondition.Errorf("it has not agreed to hold the group")

// take stores blocks of a held group, or none if any is not the manifest's.
func (s *Service) take(g *group, blocks ...objects.Block) error {
	s.freeing.RLock()
	defer s.freeing.RUnlock()
	var size int64
	var err error
	s.mu.Lock()
	for _, b := range blocks {
		size += int64(len(b.Bytes()))
		if !slices.Contains(s.claims[b.ID()], claim{g, uint32(len(b.Bytes()))}) {
			err = fault.Usage.Errorf("a block does not match any ID and size in its manifest")
		}
	}
	if !g.Held {
		err = errNotHeld
	}
	o := s.offer
	s.mu.Unlock()
	if err == nil && size > s.lendable(o) {
		err = fault.Precondition.Errorf("it is full")
	}
	replica := s.cfg.Replica(g.Lineage)
	for _, b := range blocks {
		if err == nil && replica != nil && s.owns(b) {
			err = s.cfg.Keeper.Put(replica.ID(), b, false)
		} else if err == nil {
			err = s.blocks.put(o, s.cfg.Identity.Key(), b)
		}
	}
	return err
}

// read returns a block, and has the groups of one that is lost looked into.
func (s *Service) read(id objects.ID) (objects.Block, error) {
	b, err := s.blocks.get(id)
	if err != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		for _, cl := range s.claims[id] {
			if cl.Held && cl.here != accepts {
				cl.here, cl.suspect = unasked, true
				s.wake.Send()
			}
		}
	}
	return b, err
}

// serveGet answers with the blocks that are held for the network, and never with one
// that the home keeps only for itself.
func (s *Service) serveGet(ids []objects.ID, r *reply) {
	size := 0
	for _, id := range ids {
		r.More = size > maxBatch
		if r.More {
			return
		}
		if !s.Holds(id) || s.cfg.Keeper.Withheld(id) {
			continue
		}
		if b, err := s.read(id); err == nil {
			r.Blocks = append(r.Blocks, b.Bytes())
			size += len(b.Bytes())
		}
	}
}

// serveLost notes that another holder has lost blocks of these groups, and has them
// repaired.
func (s *Service) serveLost(from peer.ID, manifests []objects.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, id := range manifests {
		if g := s.groups[id]; g != nil && g.Held && s.admits(s.nodes[from]) {
			delete(g.holders, from)
			s.wake.Send()
		}
	}
}
