package storagenode

import (
	"context"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/peer/overlay"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	dht "github.com/libp2p/go-libp2p-kad-dht"
	kbucket "github.com/libp2p/go-libp2p-kbucket"
	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
)

const (
	bucketSize  = 20
	lookupLimit = 3 * time.Second // one silent node would hold a lookup for 30 s
	maxContacts = 3
	dhtProtocol = dhtPrefix + "/kad/1.0.0"
)

// endpoint is the service while the network runs.
type endpoint struct {
	host      host.Host
	tasks     *worker.Group
	ctx       context.Context // that of tasks
	handlers  chan struct{}   // bounds the requests that are served at once
	mentioned chan contact    // nodes that others have named, yet to be greeted

	mu     sync.Mutex   // guards the fields below; before the service's
	dht    *dht.IpfsDHT // nil until there is a storage node
	server bool
}

// attachment keeps the methods of an overlay.Service out of the Service's own.
type attachment struct{ *Service }

func (a attachment) Active() bool { return a.InUse() }

func (a attachment) Start(h host.Host) {
	e := &endpoint{host: h, handlers: make(chan struct{}, 64), mentioned: make(chan contact, maxMentioned)}
	e.tasks = worker.NewGroup(context.Background())
	e.ctx = e.tasks.Context()
	a.mu.Lock()
	defer a.mu.Unlock()
	a.net = e
	for _, n := range a.nodes {
		n.away = time.Time{}
		n.overdue = false
		n.probed = time.Time{} // nobody was watching
	}
	for _, work := range []func(*endpoint){a.runGreeter, a.runProber, a.runReconciler, a.runLossReporter, a.greetMentioned} {
		e.tasks.Go(func(context.Context) {
			<-a.ready
			work(e)
		})
	}
	a.changed()
}

func (a attachment) Stop() {
	a.mu.Lock()
	e := a.net
	a.net = nil
	a.mu.Unlock()
	if e == nil {
		return
	}
	e.tasks.Stop()
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.dht != nil {
		_ = e.dht.Close() // it has nothing to save
	}
}

func (a attachment) Contacts() (list []peer.AddrInfo) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for n := range a.admitted() {
		if n.present() && n.trusted() && len(list) < maxContacts {
			list = append(list, n.info())
		}
	}
	return list
}

func (a attachment) Introduce(contacts []peer.AddrInfo) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, c := range contacts {
		if a.nodes[c.ID] == nil && c.ID != a.self && c.ID.Validate() == nil {
			if a.learn(c.ID, *newPeerRecord("", "", c.Addrs)) {
				a.introduced.Send()
			}
		}
	}
}

// Contacts returns a few nodes by which another home can find the network.
func (s *Service) Contacts() []peer.AddrInfo { return attachment{s}.Contacts() }

// Introduce takes nodes from a fellow member.
func (s *Service) Introduce(contacts []peer.AddrInfo) {
	attachment{s}.Introduce(contacts[:min(len(contacts), maxContacts)])
}

func (s *Service) endpoint() *endpoint {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.net
}

// ensureDHT returns the DHT, and starts it once there is a use for it, as a server if
// the home is a storage node. It returns nil if there is none.
func (s *Service) ensureDHT() *dht.IpfsDHT {
	e := s.endpoint()
	if e == nil {
		return nil
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	s.mu.Lock()
	server, used := s.serving(), s.serving() || len(s.nodes) > 0
	s.mu.Unlock()
	if e.ctx.Err() != nil || !used && e.dht == nil {
		return nil
	}
	if e.dht != nil && e.server == server {
		return e.dht
	}
	if e.dht != nil {
		_ = e.dht.Close() // it has nothing to save
	}
	mode := dht.ModeClient
	e.server = server
	if server {
		mode = dht.ModeServer // ModeAuto never serves on private addresses
		e.host.SetStreamHandler(protocolID, func(stream network.Stream) { s.accept(e, stream) })
	} else {
		e.host.RemoveStreamHandler(protocolID)
		e.host.RemoveStreamHandler(dhtProtocol)
	}
	// The DHT only finds nodes. Its own values expire, are not acknowledged, and
	// cannot be refused by key.
	var err error
	e.dht, err = dht.New(e.host, dht.Mode(mode), dht.ProtocolPrefix(dhtPrefix), dht.BucketSize(bucketSize),
		dht.DisableValues(), dht.DisableProviders(), dht.RoutingTableRefreshQueryTimeout(lookupLimit),
		dht.RoutingTableFilter(func(_ any, id peer.ID) bool { return s.isNode(id) })) // any is the library's choice
	if err != nil {
		s.cfg.Log.Warn("cannot start the DHT", "error", err)
	}
	return e.dht
}

func (s *Service) node(id peer.ID) *remoteNode {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.nodes[id]
}

// runGreeter greets machines as they turn out to be storage nodes.
func (s *Service) runGreeter(e *endpoint) {
	s.ensureDHT()
	events, err := e.host.EventBus().Subscribe([]any{new(event.EvtPeerIdentificationCompleted), new(event.EvtPeerProtocolsUpdated)})
	if err != nil {
		s.cfg.Log.Warn("cannot watch for storage nodes", "error", err)
		return
	}
	defer events.Close()
	due := worker.NewSignal()
	e.tasks.Go(func(ctx context.Context) {
		worker.Loop{Wake: due}.Run(ctx, func(ctx context.Context) (never time.Time) {
			s.greetNew(ctx, e)
			return never
		})
	})
	for {
		select {
		case <-e.ctx.Done():
			return
		case <-events.Out(): // the bus waits for its readers
			due.Send()
		}
	}
}

// greetNew greets the connected machines that speak the protocol. A home that
// stores nothing takes no stranger's word that it is a node: it must have dialed it, which
// it does only for its user, a member or the DHT.
func (s *Service) greetNew(ctx context.Context, e *endpoint) {
	s.mu.Lock()
	server, before := s.serving(), len(s.nodes)
	ids := slices.DeleteFunc(e.host.Network().Peers(), func(id peer.ID) bool {
		n := s.nodes[id]
		return s.banned[id] || n.present() && s.admits(n)
	})
	s.mu.Unlock()
	ids = slices.DeleteFunc(ids, func(id peer.ID) bool {
		speaks, _ := e.host.Peerstore().SupportsProtocols(id, protocolID) // else it does not
		dialed := slices.ContainsFunc(e.host.Network().ConnsToPeer(id), func(c network.Conn) bool { return c.Stat().Direction == network.DirOutbound })
		if len(speaks) == 0 {
			return true
		}
		accepted := server || dialed || s.node(id) != nil || s.port.Knows(id)
		return !accepted
	})
	forEach(ctx, 16, ids, func(id peer.ID) { s.greet(ctx, e, id) })
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.nodes) > before {
		if err := s.saveNodes(); err != nil {
			s.cfg.Log.Warn("cannot save the storage nodes", "error", err)
		}
	}
}

func (s *Service) ownPeerRecord() *peerRecord {
	return newPeerRecord(s.cfg.Name(), s.Offer().Zone, s.port.Addrs())
}

// greet swaps peer records with a node, which is also how nodes watch each other.
func (s *Service) greet(ctx context.Context, e *endpoint, id peer.ID) bool {
	mine := &peerRecord{}
	if s.Offer().On {
		mine = s.ownPeerRecord()
	}
	r, err := s.call(ctx, id, &request{Hello: mine, Known: s.contactsFor(id)}, shortTimeout, nil)
	if err != nil || r.PeerRecord == nil {
		return false
	}
	if !s.addNode(e, id, *r.PeerRecord, r.Card) {
		return false
	}
	s.takeContacts(e, r.Known)
	s.hearPlea(id, r.Plea)
	return true
}

// addNode notes a node that has greeted or answered, and adds it to the DHT's table. It
// reports whether the node is admitted.
func (s *Service) addNode(e *endpoint, id peer.ID, c peerRecord, card overlay.Card) bool {
	member := s.memberOf(id, card)
	s.mu.Lock()
	if s.nodes[id] != nil || s.lists(member) {
		s.learn(id, c)
	}
	n := s.nodes[id]
	var info peer.AddrInfo
	if n != nil {
		s.identify(n, member, card)
		s.heard(n)
		info = n.info()
	}
	admitted := s.admits(n)
	s.mu.Unlock()
	if table := s.ensureDHT(); table != nil && admitted {
		e.host.Peerstore().AddAddrs(id, info.Addrs, peerstore.AddressTTL)
		_, _ = table.RoutingTable().TryAddPeer(id, true, false) // a full bucket is as it should be
	}
	return admitted
}

// Discover finds the network that the home's peers are part of.
func (s *Service) Discover(ctx context.Context) {
	e := s.endpoint()
	if e == nil {
		return
	}
	s.ensureDHT()
	s.greetNew(ctx, e)
	if s.InUse() {
		if table := s.ensureDHT(); table != nil && table.RoutingTable().Size() == 0 {
			s.probeAll(ctx)
		} else {
			s.greetUnproved(ctx, e)
		}
		s.explore(ctx, e)
		s.introduced.Send() // so that the nodes hear of each other
	}
}

// explore walks the DHT towards the home's own ID and towards distant keys, and again
// while that finds more nodes.
func (s *Service) explore(ctx context.Context, e *endpoint) {
	for known, rounds := -1, 0; known < len(s.listNodes()) && rounds < 3; rounds++ {
		known = len(s.listNodes())
		table := s.ensureDHT()
		if table == nil {
			return
		}
		keys := []string{string(s.self)}
		for shared := range uint(2) {
			if id, err := table.RoutingTable().GenRandPeerID(shared); err == nil && known >= bucketSize {
				keys = append(keys, string(id))
			}
		}
		forEach(ctx, len(keys), keys, func(key string) { s.lookUp(ctx, e, key) })
	}
}

// lookUp walks the DHT towards key, and greets the nodes that it meets.
func (s *Service) lookUp(ctx context.Context, e *endpoint, key string) {
	if table := s.ensureDHT(); table != nil {
		limited, cancel := context.WithTimeout(ctx, lookupLimit)
		defer cancel()
		s.lookups.Add(1)
		_, _ = table.GetClosestPeers(limited, key) // it fails with no other node, and those it reached are connected
		s.greetNew(ctx, e)
	}
}

// findClosest makes sure that the home knows the nodes closest to key. Its own table
// does, unless the bucket that key falls in has overflowed.
func (s *Service) findClosest(ctx context.Context, key objects.ID) {
	if e, table := s.endpoint(), s.ensureDHT(); e != nil && table != nil {
		shared := kbucket.CommonPrefixLen(kbucket.ConvertKey(string(key[:])), kbucket.ConvertPeerID(s.self))
		if table.RoutingTable().NPeersForCpl(uint(shared)) >= bucketSize && len(s.listNodes()) > 3*bucketSize {
			s.lookUp(ctx, e, string(key[:]))
		}
	}
}
