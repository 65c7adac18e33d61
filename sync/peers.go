package sync

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/peer/exchange"
	"example.org/ivy/internal/textfile"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p/core/peer"
)

// Peer is another machine.
type Peer struct {
	ID        string
	Member    refs.Key // zero until the machine has been heard of
	Addrs     []string // each ends in /p2p/ID
	Connected bool     // it holds a lease
	Relayed   bool     // its connection goes through another node
	LastSeen  time.Time
}

// machine is a peer, or a stranger for as long as it is connected.
type machine struct {
	entry
	linkPlan
	id      peer.ID
	text    machineText
	session *session
	joining int  // calls of Join that rely on it
	tried   bool // a read or write has tried in vain to reach it since its lease last held
	// silent says that its session timed out, or that a dial got no answer in time. hungUp
	// says that it ended the last session itself.
	silent bool
	hungUp bool

	dialing  bool
	moved    bool      // it has new addresses since the last dial began
	dialed   time.Time // when the last dial ended
	dialErr  error
	refusals refusals // of the dial under way
	nextDial time.Time
	backoff  time.Duration
}

// machine returns the machine with this ID, and adds it if it is new.
func (n *Node) machine(id peer.ID) *machine {
	if n.machines[id] == nil {
		n.machines[id] = &machine{id: id}
	}
	return n.machines[id]
}

func (m *machine) peerID() exchange.PeerID { return exchange.PeerID(m.id) }

// chosen reports whether the user pointed at m.
func (m *machine) chosen() bool { return m != nil && (m.Added || m.joining > 0) }

func (m *machine) connected() bool { return m.session != nil && m.session.alive() }

func (m *machine) addrs() []string { return slices.Concat(m.PeerRecord.Addrs, m.Given) }

// addAddrs puts addresses from the user or a ticket ahead of those given before.
func (m *machine) addAddrs(addrs ...string) {
	m.Given = slices.Concat(addrs, slices.DeleteFunc(m.Given, func(a string) bool { return slices.Contains(addrs, a) }))
	m.Given = m.Given[:min(len(m.Given), maxAddrs)]
}

// machineText caches a machine's ID and addresses as text. They are slow to format, and
// every write asks for them.
type machineText struct {
	id          string
	addrs, full []string
}

func (m *machine) idText() string {
	if m.text.id == "" {
		m.text.id = m.id.String()
	}
	return m.text.id
}

func (m *machine) peer() Peer {
	if addrs := m.addrs(); !slices.Equal(addrs, m.text.addrs) {
		m.text.addrs, m.text.full = addrs, withPeerID(addrs, m.id)
	}
	return Peer{
		ID: m.idText(), Member: m.PeerRecord.Member, Addrs: slices.Clone(m.text.full),
		Connected: m.connected(), Relayed: m.session != nil && m.session.relayed(), LastSeen: m.lastSeen(),
	}
}

// isPeer reports whether m is a machine to dial: a member's, an inviter's, or one that
// the user added.
func (n *Node) isPeer(m *machine) bool {
	switch {
	case n.trusts(m):
		return true
	case m.Removed:
		return false
	case n.core.Knows(m.PeerRecord.Member):
		return true
	}
	return m.unmetInviter() && n.opts.Registry.Lineage(*m.Invited) != nil
}

// unmetInviter reports whether only a ticket tells of m. Storage nodes pass on no
// member's address, so a home that joins through them has no other.
func (m *machine) unmetInviter() bool { return m.Invited != nil && m.PeerRecord.Member == refs.Key{} }

// trusts reports whether m may bring a view. One that shared a view which a
// damaged store has lost may, since it is the way to get that back.
func (n *Node) trusts(m *machine) bool {
	if m != nil && !m.Removed {
		for lineage := range m.Holds {
			if n.opts.Registry.Lineage(lineage) == nil {
				return true
			}
		}
	}
	return m.chosen()
}

// remembers reports whether m is saved across restarts. Beside peers, that covers
// removed members, who may be let in again.
func (n *Node) remembers(m *machine) bool {
	if m.Added || m.Removed || m.unmetInviter() {
		return true
	}
	if n.trusts(m) || m.PeerRecord.Member == n.self {
		return true
	}
	return slices.ContainsFunc(n.opts.Registry.Lineages(), func(l *refs.Lineage) bool {
		return l.View().Member(m.PeerRecord.Member).Role != 0
	})
}

// forgetIfUnused forgets a stranger once nothing uses it.
func (n *Node) forgetIfUnused(m *machine) {
	unused := m.session == nil && !m.dialing && m.joining == 0
	if unused && !n.remembers(m) && n.machines[m.id] == m {
		delete(n.machines, m.id)
	}
}

// selected returns the machines that keep accepts, sorted by ID.
func (n *Node) selected(keep func(*machine) bool) (list []*machine) {
	for _, m := range n.machines {
		if keep(m) {
			list = append(list, m)
		}
	}
	slices.SortFunc(list, func(a, b *machine) int { return cmp.Compare(a.id, b.id) })
	return list
}

func (n *Node) peerMachines() []*machine { return n.selected(n.isPeer) }

// membersOf returns the machines with which the home shares l.
func (n *Node) membersOf(l *refs.Lineage) []*machine {
	v := l.View()
	return n.selected(func(m *machine) bool { return !m.Removed && v.Reads(m.PeerRecord.Member) && v.Reads(n.self) })
}

// noteHolds copies what a connected machine has confirmed into what is kept about it.
func (n *Node) noteHolds(m *machine) {
	if m.session == nil {
		return
	}
	for _, l := range n.opts.Registry.Lineages() {
		if n.core.Declines(m.peerID(), l.ID()) && l.View().Reads(m.PeerRecord.Member) { // it has forgotten the view
			delete(m.Holds, l.ID())
			delete(m.Whole, l.ID())
		}
		tips, spoke := n.core.Has(m.peerID(), l.ID())
		if !spoke {
			continue
		}
		n.noteWhole(m, l.ID())
		if slices.Equal(tips, m.Holds[l.ID()]) {
			continue
		}
		if m.Holds == nil {
			m.Holds = map[objects.ID]refs.Vector{}
		}
		m.Holds[l.ID()] = tips
		n.unsaved = true
	}
}

// noteWhole remembers how far a machine had come when it last had all content.
func (n *Node) noteWhole(m *machine, lineage objects.ID) {
	_, partial := m.Whole[lineage]
	if n.core.HoldsContent(m.peerID(), lineage) != partial {
		return
	}
	n.unsaved = true
	if partial {
		delete(m.Whole, lineage)
		return
	}
	if m.Whole == nil {
		m.Whole = map[objects.ID]refs.Vector{}
	}
	m.Whole[lineage] = m.Holds[lineage]
	if n.core.IsLazy(m.peerID(), lineage) {
		m.Whole[lineage] = refs.Vector{}
	}
}

// holdsWhole returns the newest records that a machine holds with their content.
func (e *entry) holdsWhole(lineage objects.ID) refs.Vector {
	if tips, partial := e.Whole[lineage]; partial {
		return tips
	}
	return e.Holds[lineage]
}

// Peers returns the machines that the user added, and those of fellow members.
func (n *Node) Peers() (peers []Peer) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, m := range n.peerMachines() {
		peers = append(peers, m.peer())
	}
	return peers
}

// Connected returns the machines of l's members that hold a lease. In a view of
// more than 16 members, those are a few neighbours.
func (n *Node) Connected(l *refs.Lineage) (peers []Peer) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, m := range n.connectedTo(l) {
		peers = append(peers, m.peer())
	}
	return peers
}

// connectedTo leaves out a machine that declines l, as one does that has forgotten it.
func (n *Node) connectedTo(l *refs.Lineage) []*machine {
	return slices.DeleteFunc(n.membersOf(l), func(m *machine) bool { return !m.connected() || n.core.Declines(m.peerID(), l.ID()) })
}

// AddPeer remembers an address from another node's [Node.Addrs], lets that node
// bring views, and tries briefly to exchange with it. That it is off is no error.
func (n *Node) AddPeer(ctx context.Context, addr string) error {
	info, err := peer.AddrInfoFromString(textfile.Unquote(addr))
	if err != nil || len(info.Addrs) != 1 || !dialable(info.Addrs[0]) || len(addr) > 2*maxAddrLength {
		return fault.Usage.Errorf("%q is not the address of a peer", addr).
			WithHint("`ivy id --addrs` on that machine lists its addresses, like /ip4/192.0.2.7/tcp/4001/p2p/12D3…")
	}
	if info.ID == n.id {
		return fault.Usage.Errorf("%s is this home's own address", textfile.Unquote(addr))
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	m := n.machine(info.ID)
	m.Added, m.Removed = true, false
	m.addAddrs(info.Addrs[0].String())
	if err := n.save(); err != nil || n.state.Offline {
		return err
	}
	if err := n.start(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, n.timing.lease)
	defer cancel()
	err = n.exchangeWith(ctx, m, exchangeGoal{timeout: n.timing.brief, both: true})
	if _, newer := errors.AsType[*objects.NewerError](err); newer {
		return err
	}
	return nil
}

// RemovePeer ends all contact with a machine, until it is added or joined again.
// If it is a member's, changes still travel by way of other members.
func (n *Node) RemovePeer(idOrAddr string) error {
	name := textfile.Unquote(idOrAddr)
	id, err := peer.Decode(name[strings.LastIndexByte(name, '/')+1:])
	if err != nil {
		return fault.Usage.Errorf("%q is neither the ID nor the address of a peer", idOrAddr).WithHint("`ivy peer ls` lists them")
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	m := n.machines[id]
	if m == nil || !n.isPeer(m) {
		return fault.Missing.Errorf("%s is not a peer of this home", id).WithHint("`ivy peer ls` lists them")
	}
	m.Added = false
	m.Given = nil
	m.Relay = nil
	m.Removed = true
	if m.session != nil {
		m.session.end(errRemoved)
	}
	if n.net != nil {
		n.renewPeerRecord()
	}
	return n.save()
}

// name is what to call a machine in a message.
func (n *Node) name(m *machine) string {
	for _, l := range n.opts.Registry.Lineages() {
		if member := l.View().Member(m.PeerRecord.Member); member.Role != 0 {
			return member.Name
		}
	}
	return m.idText()
}
