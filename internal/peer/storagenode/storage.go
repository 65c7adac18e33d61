// Package storagenode is the network of nodes that hold sealed blocks and signed heads
// which they cannot read. Every home can use it, and one that contributes serves it.
//
// Blocks travel in groups, each named by a member's signed [Manifest]. A group
// lives on the nodes closest to its key that accept it. A view's heads, and the
// list of its manifests, live on those closest to the view's key: its anchors.
// Holders watch and repair each other, with no member online. Nothing that a node
// says is believed without its hash, its signature or a proof.
//
// docs/storage-protocol.md specifies the messages.
package storagenode

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/peer/overlay"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p/core/peer"
)

// Names of refs in the home's store.
const (
	refOffer    = "storage/offer"
	refNodes    = "storage/nodes"
	refManifest = "storage/manifest/" // + its ID
	refRelease  = "storage/release/"  // + the manifest's ID; only format 1 writes these
	refAnchor   = "storage/board/"    // + lineage
)

// Config ties a service to its home.
type Config struct {
	Identity *refs.Identity
	Registry *refs.Registry
	Keeper   *residency.Keeper
	// Dir is a directory on the disk of the registry's store.
	Dir  string
	Log  *slog.Logger
	Name func() string
	// Absence is how long a node may be away before its groups are repaired.
	Absence func() time.Duration
	// Replica returns the view if the home holds all of it as a member, else nil.
	Replica func(lineage objects.ID) *refs.Lineage
	// Nodes, if it is set and returns any, closes the network to the machines of those keys.
	Nodes func() []refs.Key
	// InUse, if set, tells the home's views from those that it was only offered.
	InUse func(*refs.Lineage) bool
	// Attach joins the service to the home's libp2p host.
	Attach func(overlay.Service) overlay.Port
}

// Service is a home's part in the storage network. It is safe for concurrent use.
type Service struct {
	cfg    Config
	store  *objects.Store
	blocks *blockStore
	port   overlay.Port
	self   peer.ID
	card   overlay.Card
	ready  chan struct{} // closed once port is set

	wake                    worker.Signal // a reconcile pass is due
	losses                  worker.Signal // lost has grown
	introduced              worker.Signal // there are nodes to greet
	room, bandwidth         atomic.Pointer[func() int64]
	answers, trips, lookups atomic.Int64
	displaced, delivered    atomic.Int64
	began                   time.Time

	lostMu sync.Mutex // guards lost
	lost   []objects.ID

	ringsMu sync.Mutex // guards rings
	rings   map[objects.ID]viewKeys

	reconciling sync.Mutex   // one reconcile pass at a time
	freeing     sync.RWMutex // held to free blocks, and shared to take them; before mu

	mu      sync.Mutex // guards the fields below and all that they point to; port is never used under it
	offer   Offer
	net     *endpoint // nil while the network is off
	nodes   map[peer.ID]*remoteNode
	banned  map[peer.ID]bool
	unsaved bool              // nodes
	listed  map[refs.Key]bool // the keys that may be nodes; empty in an open network
	rosters map[objects.ID]*roster
	catalog
	anchored map[objects.ID]*anchorState
	watcher  func()
	pleading pleading
}

// Open loads what the home holds for others, and the nodes that it knows.
func Open(cfg Config) (*Service, error) {
	store := cfg.Registry.Store()
	s := &Service{
		cfg: cfg, store: store, blocks: &blockStore{home: store}, began: time.Now(),
		ready: make(chan struct{}), wake: worker.NewSignal(), losses: worker.NewSignal(), introduced: worker.NewSignal(),
		nodes: map[peer.ID]*remoteNode{}, banned: map[peer.ID]bool{}, catalog: newCatalog(),
		anchored: map[objects.ID]*anchorState{}, rings: map[objects.ID]viewKeys{},
		rosters: map[objects.ID]*roster{},
	}
	s.ReadSettings()
	if err := errors.Join(s.loadOffer(), s.loadNodes(), s.loadCatalog(), s.loadAnchorStates()); err != nil {
		return nil, errors.Join(err, s.blocks.close())
	}
	store.WatchLost(s.noteLost)
	s.port = cfg.Attach(attachment{s})
	s.self = s.port.Self()
	s.card = s.port.Card()
	close(s.ready)
	return s, nil
}

// Close comes after the network has stopped.
func (s *Service) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return errors.Join(s.saveNodes(), s.blocks.close())
}

// Self returns the machine's ID.
func (s *Service) Self() peer.ID { return s.self }

// InUse reports whether the home is a storage node or knows one.
func (s *Service) InUse() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.serving() || len(s.nodes) > 0
}

// Watch has f called, with a lock held, whenever a node comes or is given up on.
func (s *Service) Watch(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.watcher = f
}

// changed tells the reconciler and the watcher that the set of nodes has changed. It
// needs s.mu.
func (s *Service) changed() {
	s.wake.Send()
	if s.watcher != nil {
		s.watcher()
	}
}

// Stats sum up a home's part in the network.
type Stats struct {
	Nodes, Reachable int
	Groups           int   // held for the network
	Held             int64 // their bytes
	Displaced        int64 // bytes of them that were lost since Open
	Delivered        int64 // bytes sent to other nodes to keep, since Open
	Capacity         int64 // that the bandwidth limit allows, or -1 with no limit
	// Trips counts the round trips that reads have waited for, and Lookups the
	// walks of the DHT.
	Trips, Lookups int64
}

// Progress grows while requests other than probes get anywhere.
func (s *Service) Progress() int64 { return s.answers.Load() }

// Stats uses no network.
func (s *Service) Stats() Stats {
	st := Stats{
		Displaced: s.displaced.Load(), Delivered: s.delivered.Load(), Capacity: s.capacity(),
		Trips: s.trips.Load(), Lookups: s.lookups.Load(),
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	st.Held = s.used
	st.Groups = s.held
	for n := range s.admitted() {
		st.Nodes++
		if s.net != nil && n.present() {
			st.Reachable++
		}
	}
	return st
}

func refName(prefix string, ids ...objects.ID) string {
	for _, id := range ids {
		prefix += string(id[:])
	}
	return prefix
}

func save[T any](s *Service, name string, v T) error {
	return s.store.SetRefs(objects.Ref{Name: name, Value: codec.Encode(v)})
}

// load calls take for each ref under prefix. It skips what it cannot decode: other nodes
// have it too.
func load[T any](s *Service, prefix string, take func(name string, v T)) error {
	stored, err := s.store.Refs(prefix)
	for _, ref := range stored {
		if v, err := codec.DecodeMessage[T](ref.Value); err != nil {
			s.cfg.Log.Warn("ignoring a damaged ref", "kind", prefix, "error", err)
		} else {
			take(ref.Name, v)
		}
	}
	return err
}

// forEach runs f on the items, so many at a time, until ctx ends.
func forEach[T any](ctx context.Context, width int, items []T, f func(T)) {
	var tasks sync.WaitGroup
	var next atomic.Int64
	for range min(width, len(items)) {
		tasks.Go(func() {
			for i := next.Add(1) - 1; i < int64(len(items)) && ctx.Err() == nil; i = next.Add(1) - 1 {
				f(items[i])
			}
		})
	}
	tasks.Wait()
}
