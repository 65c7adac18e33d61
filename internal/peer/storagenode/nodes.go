package storagenode

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"time"

	"example.org/ivy/internal/peer/overlay"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	kbucket "github.com/libp2p/go-libp2p-kbucket"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
)

const (
	maxNodes    = 512
	forgetAfter = 30 * 24 * time.Hour
	// distrustFor is how long a node that failed a check counts for nothing.
	distrustFor = 24 * time.Hour
)

// remoteNode is another storage node.
type remoteNode struct {
	PeerRecord peerRecord `cbor:"1,keyasint"`
	Seen       int64      `cbor:"2,keyasint"` // Unix time
	Uptime     uptime     `cbor:"3,keyasint"`
	Distrust   int64      `cbor:"4,keyasint"` // Unix time at which it ends
	ID         peer.ID    `cbor:"5,keyasint"`
	Member     *refs.Key  `cbor:"6,keyasint,omitempty"` // whom it acts for, once that is proved

	card    overlay.Card // the last that proved Member
	point   kbucket.ID
	away    time.Time // since when it has not answered, or zero
	overdue bool      // its absence has been acted on
	slow    time.Time // when a read last had to go around it
	probed  time.Time
	greeted bool // it has greeted the home since the last probe
	// Each request in a row that it leaves unanswered doubles the time for which
	// its answers to probes count for nothing.
	timeouts     int
	ignoredUntil time.Time
	slots        chan struct{} // libp2p allows only so many streams

	plea plea // the last that it made
}

func (n *remoteNode) init() *remoteNode {
	n.point = kbucket.ConvertPeerID(n.ID)
	n.slots = make(chan struct{}, 16)
	return n
}

func (n *remoteNode) present() bool { return n != nil && n.away.IsZero() }

func (n *remoteNode) trusted() bool { return time.Now().Unix() >= n.Distrust }

func (n *remoteNode) name() string { return cmp.Or(n.PeerRecord.Name, n.ID.String()) }

func (n *remoteNode) info() peer.AddrInfo {
	info := peer.AddrInfo{ID: n.ID}
	for _, raw := range n.PeerRecord.Addrs {
		if a, err := ma.NewMultiaddrBytes(raw); err == nil {
			info.Addrs = append(info.Addrs, a)
		}
	}
	return info
}

func newPeerRecord(name, zone string, addrs []ma.Multiaddr) *peerRecord {
	c := peerRecord{Name: name, Zone: zone}
	for _, a := range addrs {
		c.Addrs = append(c.Addrs, a.Bytes())
	}
	c = c.clean()
	return &c
}

func (c peerRecord) clean() peerRecord {
	c.Addrs = slices.DeleteFunc(slices.Clone(c.Addrs), func(a []byte) bool { return len(a) > maxAddr })
	return peerRecord{printable(c.Name, 64), printable(c.Zone, 64), c.Addrs[:min(len(c.Addrs), maxAddrs)]}
}

type storedNodes struct {
	Nodes  []*remoteNode `cbor:"1,keyasint"`
	Banned []peer.ID     `cbor:"2,keyasint"`
}

func (s *Service) loadNodes() error {
	return load(s, refNodes, func(_ string, stored storedNodes) {
		for _, n := range stored.Nodes {
			if n != nil {
				s.nodes[n.ID] = n.init()
			}
		}
		for _, id := range stored.Banned {
			s.banned[id] = true
		}
	})
}

// saveNodes needs s.mu, as do the unexported methods below.
func (s *Service) saveNodes() error {
	if !s.unsaved {
		return nil
	}
	err := save(s, refNodes, storedNodes{slices.Collect(maps.Values(s.nodes)), slices.Collect(maps.Keys(s.banned))})
	s.unsaved = err != nil
	return err
}

// learn notes what a node said of itself, and reports whether that was news.
func (s *Service) learn(id peer.ID, c peerRecord) bool {
	n := s.nodes[id]
	c = c.clean()
	if n == nil {
		if s.banned[id] || len(s.nodes) >= maxNodes && !s.makeRoom() {
			return false
		}
		n = (&remoteNode{ID: id, Seen: time.Now().Unix()}).init()
		s.nodes[id] = n
		if len(s.nodes) == 1 {
			s.introduced.Send()
		}
	} else if n.PeerRecord.Name == c.Name && n.PeerRecord.Zone == c.Zone && slices.EqualFunc(n.PeerRecord.Addrs, c.Addrs, bytes.Equal) {
		return false
	}
	n.PeerRecord = c
	s.unsaved = true
	s.changed()
	return true
}

// makeRoom forgets the absent node that was seen longest ago, and reports whether there
// was one. It never forgets an admitted node that answers, so newcomers cannot push those out.
func (s *Service) makeRoom() bool {
	var worst *remoteNode
	for _, n := range s.nodes {
		spare := !n.present() || !s.admits(n)
		if spare && (worst == nil || n.Seen < worst.Seen) {
			worst = n
		}
	}
	if worst != nil {
		delete(s.nodes, worst.ID)
	}
	return worst != nil
}

// heard notes that a node has answered, which ends its absence.
func (s *Service) heard(n *remoteNode) {
	n.Seen = time.Now().Unix()
	if !n.present() && time.Now().After(n.ignoredUntil) {
		if gone := time.Since(n.away); gone > s.cfg.Absence()/2 {
			n.Uptime.returned(gone)
		}
		n.away, n.overdue = time.Time{}, false
		s.changed()
	}
}

// missed notes that a node did not answer. If it is connected and let a request time
// out, its answers to probes are ignored for a while.
func (n *remoteNode) missed(timedOut bool) {
	if !n.present() {
		return
	}
	n.away = time.Now()
	if timedOut {
		n.ignoredUntil = n.away.Add(shortTimeout * (1<<n.timeouts - 1))
		n.timeouts = min(n.timeouts+1, 8)
	}
}

// candidate is a node as it was at one moment. It may be the home itself.
type candidate struct {
	id         peer.ID
	name, zone string
	away       time.Duration // zero if present
	patience   time.Duration // how long it has been known to stay away and return
	trusted    bool
	slow       bool
	point      kbucket.ID
}

// nodeList is the nodes at one moment.
type nodeList []candidate

func (s *Service) listNodes() (r nodeList) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for n := range s.admitted() {
		c := candidate{
			id: n.ID, name: n.name(), zone: n.PeerRecord.Zone, patience: n.Uptime.patience(), trusted: n.trusted(),
			slow: time.Since(n.slow) < time.Minute, point: n.point,
		}
		if !n.present() {
			c.away = max(time.Since(n.away), 1)
		}
		r = append(r, c)
	}
	if s.serving() {
		r = append(r, candidate{id: s.self, name: "this home", zone: s.offer.Zone, trusted: true, point: kbucket.ConvertPeerID(s.self)})
	}
	return r
}

// from sorts the nodes by Kademlia's distance from key.
func (r nodeList) from(key objects.ID) []candidate {
	target := kbucket.ConvertKey(string(key[:]))
	return slices.SortedFunc(slices.Values(r), func(a, b candidate) int {
		for i, t := range target {
			if x, y := a.point[i]^t, b.point[i]^t; x != y {
				return cmp.Compare(x, y)
			}
		}
		return 0
	})
}

// NodeInfo describes another storage node.
type NodeInfo struct {
	ID         peer.ID
	Name, Zone string
	Addrs      []ma.Multiaddr
	Present    bool
	Seen       time.Time
	Uptime     float64
	// Distrusted says that it claimed blocks that it could not show.
	Distrusted bool
}

// Nodes returns the other storage nodes, sorted by ID.
func (s *Service) Nodes() (list []NodeInfo) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, id := range slices.Sorted(maps.Keys(s.nodes)) {
		n := s.nodes[id]
		if !s.admits(n) {
			continue
		}
		list = append(list, NodeInfo{
			id, n.name(), n.PeerRecord.Zone, n.info().Addrs, s.net != nil && n.present(), time.Unix(n.Seen, 0), n.Uptime.share(), !n.trusted(),
		})
	}
	return list
}

// Ban ends the use of a node, and reports whether it was one.
func (s *Service) Ban(id peer.ID) (bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.nodes[id] == nil {
		return false, nil
	}
	delete(s.nodes, id)
	s.banned[id] = true
	s.unsaved = true
	s.changed()
	return true, cmp.Or(s.saveNodes(), s.store.Sync())
}

// Pardon undoes [Service.Ban], and ends any distrust.
func (s *Service) Pardon(id peer.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if n := s.nodes[id]; n != nil {
		n.Distrust = 0
		n.ignoredUntil = time.Time{}
		s.unsaved = true
	}
	if s.banned[id] {
		delete(s.banned, id)
		s.unsaved = true
	}
}
