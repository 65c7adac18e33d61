package home

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/peer/storagenode"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
	"github.com/libp2p/go-libp2p/core/peer"
)

// Peer is a machine that this home knows: a member's, a storage node, or both.
type Peer struct {
	ivysync.Peer
	// Name is what a view calls its member, or else what the storage node calls itself.
	Name string
	// Storage is nil unless it is a storage node.
	Storage *StorageNode
}

// StorageNode is what is known of a machine that holds blocks for others.
type StorageNode = storagenode.NodeInfo

// Peers returns the known machines.
func (h *Home) Peers() []Peer {
	peers := h.SyncPeers()
	for _, node := range h.storage.Nodes() {
		i := slices.IndexFunc(peers, func(p Peer) bool { return p.ID == node.ID.String() })
		if i < 0 {
			i = len(peers)
			peers = append(peers, storagePeer(node))
		}
		peers[i].Storage = &node
		peers[i].Name = cmp.Or(peers[i].Name, node.Name)
	}
	return peers
}

// SyncPeers returns the machines that this one exchanges records with.
func (h *Home) SyncPeers() (peers []Peer) {
	for _, p := range h.net.Peers() {
		peers = append(peers, Peer{Peer: p, Name: h.nameOf(p.Member)})
	}
	return peers
}

// nameOf returns a member's name in the current view, or else in any other.
func (h *Home) nameOf(key refs.Key) (name string) {
	for _, v := range h.Views() {
		if m := v.View().Member(key); m.Role != 0 && (name == "" || v.Current) {
			name = m.Name
		}
	}
	return name
}

func storagePeer(node StorageNode) Peer {
	p := ivysync.Peer{ID: node.ID.String(), Connected: node.Present, LastSeen: node.Seen}
	for _, addr := range node.Addrs {
		p.Addrs = append(p.Addrs, addr.String()+"/p2p/"+p.ID)
	}
	return Peer{Peer: p}
}

// AddPeers remembers machines by their addresses, and connects to them.
func (h *Home) AddPeers(ctx context.Context, addrs []string, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, h.Timeout(timeout))
	defer cancel()
	for _, addr := range addrs {
		h.storage.Pardon(peerID(addr))
		if err := h.net.AddPeer(ctx, addr); err != nil {
			return err
		}
	}
	h.storage.Discover(ctx)
	return nil
}

// RemovePeer forgets a machine, both as a peer and as a storage node.
func (h *Home) RemovePeer(idOrAddr string) error {
	h.delegations.Settle(h.workers.Context())
	err := h.net.RemovePeer(idOrAddr)
	wasNode, banErr := h.storage.Ban(peerID(idOrAddr))
	if wasNode && (err == nil || fault.KindOf(err) == fault.Missing) {
		return banErr
	}
	return err
}

// peerID returns "" unless word is a peer's ID, or an address that ends in one.
func peerID(word string) peer.ID {
	word = strings.Trim(word, " \t\r\n\"'\ufeff")
	id, _ := peer.Decode(word[strings.LastIndexByte(word, '/')+1:]) // package sync explains what is wrong
	return id
}

// Addrs starts listening, and returns the addresses at which others can add this machine.
func (h *Home) Addrs() ([]string, error) { return h.net.Addrs() }

// Offline reports whether all networking is stopped.
func (h *Home) Offline() bool { return h.net.Offline() }

// SetOffline stops or resumes all networking. It lasts across restarts.
func (h *Home) SetOffline(offline bool) error {
	if offline {
		h.delegations.Settle(h.workers.Context())
	}
	err := h.net.SetOffline(offline)
	h.remotes.Wake()
	h.placement.Doubt() // the first read after a time offline must not go by what came before it
	return err
}

// Traffic counts what has been exchanged with peers since the home was opened.
type Traffic struct{ BytesSent, BytesReceived, MessagesSent int64 }

// Traffic returns the counts so far.
func (h *Home) Traffic() Traffic {
	sent, received := h.net.Traffic()
	return Traffic{sent, received, h.net.Messages()}
}
