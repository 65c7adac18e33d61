package storagenode

import (
	"bytes"
	"context"
	"iter"
	"maps"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/peer/overlay"
	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p/core/peer"
)

// In a closed network, a machine is admitted as a node only once its card has shown a
// listed key. Those that were known before, or that a ticket named, stay in the table and
// are greeted, but count for nothing and are sent nothing else.

var errUnlisted = fault.Denied.Errorf("its key is not in the setting storage.nodes")

// ReadSettings takes in the keys to which the network is closed.
func (s *Service) ReadSettings() {
	listed := map[refs.Key]bool{}
	if s.cfg.Nodes != nil {
		for _, key := range s.cfg.Nodes() {
			listed[key] = true
		}
	}
	s.mu.Lock()
	if maps.Equal(listed, s.listed) {
		s.mu.Unlock()
		return
	}
	s.listed = listed
	s.changed()
	s.mu.Unlock()
	s.introduced.Send()
	if table := s.ensureDHT(); table != nil {
		for _, id := range table.RoutingTable().ListPeers() {
			if !s.isNode(id) {
				table.RoutingTable().RemovePeer(id)
			}
		}
	}
}

// isNode reports whether a machine is an admitted node.
func (s *Service) isNode(id peer.ID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.admits(s.nodes[id])
}

// memberOf returns the key that a machine acts for, or zero. A node's card is checked once.
func (s *Service) memberOf(id peer.ID, card overlay.Card) refs.Key {
	var known refs.Key
	s.mu.Lock()
	n := s.nodes[id]
	if n != nil && n.Member != nil && (len(card) == 0 || bytes.Equal(card, n.card)) {
		known = *n.Member
	}
	s.mu.Unlock()
	if known != (refs.Key{}) {
		return known
	}
	return s.port.Member(id, card)
}

// greetUnproved asks for the cards of the nodes that might be listed.
func (s *Service) greetUnproved(ctx context.Context, e *endpoint) {
	var ids []peer.ID
	s.mu.Lock()
	for id, n := range s.nodes {
		if s.closed() && n.Member == nil && n.present() {
			ids = append(ids, id)
		}
	}
	s.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, time.Second) // the prober waits for the slow ones
	defer cancel()
	forEach(ctx, 64, ids, func(id peer.ID) { s.greet(ctx, e, id) })
}

// closed needs s.mu, as do the methods below.
func (s *Service) closed() bool { return len(s.listed) > 0 }

// lists reports whether the machines of a key may be nodes. The home's own key always may.
func (s *Service) lists(key refs.Key) bool {
	return !s.closed() || s.listed[key] || key == s.cfg.Identity.Key()
}

func (s *Service) admits(n *remoteNode) bool {
	return n != nil && (!s.closed() || n.Member != nil && s.lists(*n.Member))
}

func (s *Service) admitted() iter.Seq[*remoteNode] {
	return func(yield func(*remoteNode) bool) {
		for _, n := range s.nodes {
			if s.admits(n) && !yield(n) {
				return
			}
		}
	}
}

// identify notes whom a node has proved to act for.
func (s *Service) identify(n *remoteNode, member refs.Key, card overlay.Card) {
	if member == (refs.Key{}) {
		return
	}
	if len(card) <= maxCard {
		n.card = card
	}
	if n.Member == nil || *n.Member != member {
		n.Member = &member
		s.unsaved = true
		s.changed()
	}
}
