package storagenode

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
)

// A greeting names a few other nodes. Without that, nodes that were each added by
// the same member would never meet, as the DHT's clients pass nothing on.

const maxMentioned = 64

// contact is a node that a greeting names.
type contact struct {
	_     struct{} `cbor:",toarray"`
	ID    peer.ID
	Addrs [][]byte
}

// contactsFor returns some of the nodes that answer, other than the listener.
func (s *Service) contactsFor(to peer.ID) (known []contact) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for n := range s.admitted() {
		if n.ID != to && n.present() && n.trusted() {
			known = append(known, contact{ID: n.ID, Addrs: n.PeerRecord.Addrs})
		}
	}
	rand.Shuffle(len(known), func(i, j int) { known[i], known[j] = known[j], known[i] })
	return slices.Clip(known[:min(len(known), maxContacts)])
}

// takeContacts queues the unknown nodes that a greeting named. It drops what it cannot
// keep up with: the next greeting brings more.
func (s *Service) takeContacts(e *endpoint, known []contact) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range known[:min(len(known), maxContacts)] {
		if c.ID != s.self && s.nodes[c.ID] == nil && !s.banned[c.ID] {
			select {
			case e.mentioned <- c:
			default:
			}
		}
	}
}

// greetMentioned greets the nodes that were mentioned. None counts until it answers.
func (s *Service) greetMentioned(e *endpoint) {
	tried, since := map[peer.ID]bool{}, time.Now()
	for {
		select {
		case <-e.ctx.Done():
			return
		case c := <-e.mentioned:
			if time.Since(since) > 10*s.probeEvery() {
				tried = map[peer.ID]bool{}
				since = time.Now()
			}
			if tried[c.ID] || len(tried) >= maxMentioned || s.node(c.ID) != nil {
				continue
			}
			tried[c.ID] = true
			stranger := remoteNode{ID: c.ID, PeerRecord: peerRecord{Addrs: c.Addrs}.clean()}
			e.host.Peerstore().AddAddrs(c.ID, stranger.info().Addrs, peerstore.TempAddrTTL)
			e.tasks.Go(func(context.Context) {
				if s.greet(e.ctx, e, c.ID) {
					s.lookUp(e.ctx, e, string(s.self)) // it may belong to a whole other network
				}
			})
		}
	}
}
