// Package overlay is the seam by which another protocol shares the libp2p host of
// a sync node: one key, one port, and one switch for going offline.
package overlay

import (
	"io"

	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	ma "github.com/multiformats/go-multiaddr"
)

// Service is the other protocol. All methods but Stop are called with the node's
// lock held, so they must neither wait nor use the [Port].
type Service interface {
	// Active reports whether the network has to run for its sake.
	Active() bool
	Start(host.Host)
	// Stop returns once nothing uses the host.
	Stop()
	// Contacts returns a few machines for a ticket to name, and Introduce takes
	// those of a ticket that the user gave.
	Contacts() []peer.AddrInfo
	Introduce([]peer.AddrInfo)
}

// Card is an encoded peer record: a member's and a machine's signed word that the one acts
// through the other.
type Card []byte

// Port is what the node does for the service.
type Port interface {
	Self() peer.ID
	// Listen starts the network, unless the home is offline.
	Listen() error
	// Addrs returns where others can reach the node.
	Addrs() []ma.Multiaddr
	// Knows reports whether a machine is a member's, or one that the user added.
	Knows(peer.ID) bool
	// Card returns this machine's peer record, without addresses.
	Card() Card
	// Member returns the key that a machine acts for, or zero if that is not proved. For
	// one that shows no card, it goes by the members' protocol.
	Member(peer.ID, Card) refs.Key
	// Meter counts the bytes of a stream as the node's own.
	Meter(network.Stream) io.ReadWriter
}

// Guests are those who come for a protocol of their own, and are no peers of the node.
type Guests struct {
	Protocol protocol.ID
	// Expected reports whether the network has to run for their sake. It is called with the
	// node's lock held.
	Expected func() bool
	Accept   network.StreamHandler
}
