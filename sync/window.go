package sync

import (
	"net"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
)

// The most that a stream over TCP may have in flight, and so in the receiver's memory. A
// window starts at 256 KiB, and doubles only while half of it is read within four round trips.
const (
	peerWindow     = 64 << 20
	strangerWindow = 16 << 20
)

// joinWindow is the first window of the streams with an inviter. A join brings a whole view
// over a new connection, and a window widens at half the pace of TCP's own.
const joinWindow = 4 << 20

// muxer is yamux, with windows that fill a long and fast line.
type muxer struct{ node *Node }

func (m muxer) NewConn(c net.Conn, isServer bool, scope network.PeerScope) (network.MuxedConn, error) {
	wide := *yamux.DefaultTransport
	wide.MaxStreamWindowSize = peerWindow
	if m.node.joinsFreely(scope.Peer()) {
		wide.InitialStreamWindowSize = joinWindow
	}
	unreserved := int(wide.InitialStreamWindowSize - yamux.DefaultTransport.InitialStreamWindowSize)
	return wide.NewConn(c, isServer, windowScope{scope, m.node, unreserved})
}

// joinsFreely reports whether the node is using a ticket of id's, with no limit on downloads.
// Under one, pings would wait behind a full window.
func (n *Node) joinsFreely(id peer.ID) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	m := n.machines[id]
	return m != nil && m.joining > 0 && n.down.limiter.Load() == nil
}

// windowScope gives each stream of a connection its window.
type windowScope struct {
	network.PeerScope
	node       *Node
	unreserved int // the part of a first window that yamux does not account for
}

func (s windowScope) BeginSpan() (network.ResourceScopeSpan, error) {
	span, err := s.PeerScope.BeginSpan()
	if err != nil {
		return nil, err
	}
	if err := span.ReserveMemory(s.unreserved, network.ReservationPriorityAlways); err != nil {
		span.Done()
		return nil, err
	}
	return &window{span, s}, nil
}

func (s windowScope) isPeer() bool {
	s.node.mu.Lock()
	defer s.node.mu.Unlock()
	m := s.node.machines[s.Peer()]
	return m != nil && s.node.isPeer(m)
}

// window is the memory of one stream. Yamux widens a window only if it can reserve that.
type window struct {
	network.ResourceScopeSpan
	conn windowScope
}

func (w *window) ReserveMemory(size int, priority uint8) error {
	if w.Stat().Memory+int64(size) > strangerWindow && !w.conn.isPeer() {
		return network.ErrResourceLimitExceeded
	}
	return w.ResourceScopeSpan.ReserveMemory(size, priority)
}
