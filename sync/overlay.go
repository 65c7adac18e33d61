package sync

import (
	"io"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/peer/overlay"
	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
)

// Attach has s share the node's host, once. It is for the other packages of this
// module, and may change in any release.
func (n *Node) Attach(s overlay.Service) overlay.Port {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.overlay = s
	if n.net != nil {
		s.Start(n.net.host)
	}
	n.startIfActive()
	return port{n}
}

// Admit has the node accept the streams of guests, once. It is for the other packages of
// this module, and may change in any release.
func (n *Node) Admit(g overlay.Guests) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.guests = &g
	if n.net != nil {
		n.net.host.SetStreamHandler(g.Protocol, g.Accept)
	}
	n.startIfActive()
}

func (n *Node) startIfActive() {
	if n.net != nil || !n.active() || n.state.Offline {
		return
	}
	if err := n.start(); err != nil {
		n.opts.Log.Warn("cannot start networking", "error", err)
	}
}

type port struct{ node *Node }

func (p port) Self() peer.ID { return p.node.id }

func (p port) Listen() error {
	n := p.node
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.state.Offline {
		return nil
	}
	return n.ensureListening()
}

func (p port) Addrs() []ma.Multiaddr {
	p.node.mu.Lock()
	defer p.node.mu.Unlock()
	return parseAddrs(p.node.state.PeerRecord.Addrs)
}

func (p port) Knows(id peer.ID) bool {
	n := p.node
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.machines[id] != nil && n.isPeer(n.machines[id])
}

// Card has the serial 0, so that it never takes the place of a record with addresses.
func (p port) Card() overlay.Card {
	n := p.node
	return codec.Encode(peerRecord{Member: n.self, Peer: n.id}.sign(n.opts.Identity, n.key))
}

func (p port) Member(id peer.ID, card overlay.Card) refs.Key {
	if len(card) == 0 {
		return p.remembered(id)
	}
	c, err := codec.DecodeMessage[peerRecord](card)
	if err != nil || c.Peer != id || c.check() != nil {
		return refs.Key{}
	}
	return c.Member
}

// remembered returns the member in a machine's last peer record, which was checked when
// it came.
func (p port) remembered(id peer.ID) refs.Key {
	n := p.node
	n.mu.Lock()
	defer n.mu.Unlock()
	if m := n.machines[id]; m != nil && len(m.PeerRecord.MemberSig) > 0 {
		return m.PeerRecord.Member
	}
	return refs.Key{}
}

func (p port) Meter(s network.Stream) io.ReadWriter { return counted{p.node, s} }

type counted struct {
	node   *Node
	stream network.Stream
}

func (c counted) Read(p []byte) (int, error) {
	n, err := c.stream.Read(p)
	c.node.received.Add(int64(n))
	return n, err
}

func (c counted) Write(p []byte) (int, error) {
	n, err := c.stream.Write(p)
	c.node.sent.Add(int64(n))
	return n, err
}

// contactAddrs returns addresses of storage nodes for a ticket. They end in a peer
// ID, which tells them from the inviter's own.
func (n *Node) contactAddrs() (addrs [][]byte) {
	if n.overlay == nil {
		return nil
	}
	for _, c := range n.overlay.Contacts() {
		c.Addrs = c.Addrs[:min(len(c.Addrs), 2)]
		full, _ := peer.AddrInfoToP2pAddrs(&c) // a bad ID gives none
		for _, a := range full {
			addrs = append(addrs, a.Bytes())
		}
	}
	return addrs
}

func namesPeer(a ma.Multiaddr) bool { return len(a) > 1 && a[len(a)-1].Code() == ma.P_P2P }

func (t Ticket) contacts() []peer.AddrInfo {
	var addrs []ma.Multiaddr
	for _, raw := range t.body.Addrs {
		if a, err := ma.NewMultiaddrBytes(raw); err == nil && namesPeer(a) {
			addrs = append(addrs, a)
		}
	}
	contacts, _ := peer.AddrInfosFromP2pAddrs(addrs...) // each ends in an ID
	return contacts
}
