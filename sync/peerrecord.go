package sync

import (
	"slices"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
)

const signPeerRecord refs.Purpose = "machine"

const (
	machineSays = "ivy 1 machine of\x00"

	maxAddrs       = 32
	maxAddrLength  = 300
	maxMachines    = 16 // of one member
	maxPeerRecords = 256
)

// peerRecord says that a machine acts for a member, and where it listens. Both sign it,
// so anyone may pass it on, and no member can claim another's machine.
type peerRecord struct {
	Member     refs.Key `cbor:"1,keyasint"`
	Peer       peer.ID  `cbor:"2,keyasint,omitempty"`
	Serial     uint64   `cbor:"3,keyasint"` // the highest counts
	Addrs      []string `cbor:"4,keyasint"`
	MemberSig  []byte   `cbor:"5,keyasint,omitempty"`
	MachineSig []byte   `cbor:"6,keyasint,omitempty"`
}

// signed returns the bytes that both signatures cover.
func (c peerRecord) signed() []byte {
	c.MemberSig, c.MachineSig = nil, nil
	return codec.Encode(c)
}

func (c peerRecord) sign(member *refs.Identity, machine crypto.PrivKey) peerRecord {
	c.MemberSig = member.Sign(signPeerRecord, c.signed())
	c.MachineSig, _ = machine.Sign(append([]byte(machineSays), c.signed()...)) // Ed25519 cannot fail
	return c
}

func (c peerRecord) check() error {
	if len(c.Addrs) > maxAddrs || slices.ContainsFunc(c.Addrs, func(a string) bool { return len(a) > maxAddrLength }) {
		return fault.Usage.Errorf("a machine has at most %d addresses of %d bytes", maxAddrs, maxAddrLength)
	}
	key, err := c.Peer.ExtractPublicKey()
	ok := err == nil
	if ok {
		ok, _ = key.Verify(append([]byte(machineSays), c.signed()...), c.MachineSig)
	}
	if !ok || !c.Member.Verify(signPeerRecord, c.signed(), c.MemberSig) {
		return fault.Denied.Errorf("a peer record has a wrong signature")
	}
	return nil
}

// renewPeerRecord signs a new peer record if the addresses have changed.
func (n *Node) renewPeerRecord() {
	old, addrs := n.state.PeerRecord, n.ownAddrs()
	if old.Peer == n.id && old.Member == n.self && slices.Equal(old.Addrs, addrs) {
		return
	}
	// The clock keeps a home that was restored from a backup ahead of its old peer records.
	serial := max(old.Serial+1, uint64(max(time.Now().UnixMilli(), 0)))
	n.state.PeerRecord = peerRecord{Member: n.self, Peer: n.id, Serial: serial, Addrs: addrs}.sign(n.opts.Identity, n.key)
	n.gossip++
	n.saveOrLog()
}

// peerRecordsFor returns the peer records that s has not been sent: this machine's, and
// those of the members who share a view with its peer.
func (n *Node) peerRecordsFor(s *session) (records []peerRecord) {
	if s.gossip == n.gossip {
		return nil
	}
	s.gossip = n.gossip
	add := func(c peerRecord) {
		if s.knownSerials[c.Peer] != c.Serial {
			s.knownSerials[c.Peer] = c.Serial
			records = append(records, c)
		}
	}
	add(n.state.PeerRecord)
	for _, m := range n.machines {
		if m != s.machine && !m.Removed && n.core.Related(m.PeerRecord.Member, s.member) {
			add(m.PeerRecord)
		}
	}
	return records
}

// takePeerRecords learns of other members' machines, and of new addresses.
func (s *session) takePeerRecords(records []peerRecord) error {
	n, news := s.node, false
	if len(records) > maxPeerRecords {
		return fault.Usage.Errorf("past the limit of %d peer records in a message", maxPeerRecords)
	}
	for _, c := range records {
		m := n.machines[c.Peer]
		outdated := m != nil && c.Serial <= m.PeerRecord.Serial
		contradicted := m != nil && m.session != nil && m.session.member != c.Member
		if c.Peer == n.id || outdated || contradicted {
			continue
		}
		// Only a member may tell of another machine, and only of a member's.
		if m != s.machine && (!n.core.Knows(s.member) || !n.core.Knows(c.Member)) {
			continue
		}
		if err := c.check(); err != nil {
			return err
		}
		if m == nil && !n.roomFor(c) {
			continue
		}
		m = n.machine(c.Peer)
		m.PeerRecord = c
		m.nextDial = time.Time{}
		m.moved = true
		m.tried = false
		s.knownSerials[c.Peer] = c.Serial
		news = news || n.remembers(m)
	}
	if news {
		n.gossip++
		n.dialDue()
		n.saveOrLog()
		n.flush()
	}
	return nil
}

// roomFor reports whether c's member may have one more machine. If they have too many,
// it forgets the unused one with the oldest record, unless c is older still.
func (n *Node) roomFor(c peerRecord) bool {
	var oldest *machine
	count := 0
	for _, m := range n.machines {
		if m.PeerRecord.Member == c.Member && !m.chosen() && !m.Removed {
			count++
			unused := m.session == nil && !m.dialing
			if unused && (oldest == nil || m.PeerRecord.Serial < oldest.PeerRecord.Serial) {
				oldest = m
			}
		}
	}
	if count < maxMachines {
		return true
	}
	if oldest == nil || oldest.PeerRecord.Serial >= c.Serial {
		return false
	}
	delete(n.machines, oldest.id)
	return true
}

// parseAddrs leaves out what this version cannot dial.
func parseAddrs(addrs []string) (out []ma.Multiaddr) {
	for _, s := range addrs {
		if a, err := ma.NewMultiaddr(s); err == nil && dialable(a) && s == printable(s) {
			out = append(out, a)
		}
	}
	return out
}

func withPeerID(addrs []string, id peer.ID) (out []string) {
	for _, a := range parseAddrs(addrs) {
		if s := a.String() + "/p2p/" + id.String(); !slices.Contains(out, s) {
			out = append(out, s)
		}
	}
	return out
}
