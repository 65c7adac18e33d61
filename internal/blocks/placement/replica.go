// Package placement is what a member does with the storage network. It turns paths
// and policies into manifests, takes over for a writer who is gone, catches up while
// every other member is off, and finds out who holds what.
//
// A head is published only after the records that it reaches are on a storage
// node, so whoever finds it can follow it. A home that knows no storage node spends
// nothing here.
package placement

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/peer/storagenode"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
	"example.org/ivy/tree"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
)

// The calls between members.
const (
	callHolds   = "replica.holds"
	callNodes   = "replica.nodes"
	callPlacing = "replica.placing"
)

// Config ties a service to its home.
type Config struct {
	Identity *refs.Identity
	Registry *refs.Registry
	Net      *ivysync.Node
	Storage  *storagenode.Service
	Log      *slog.Logger
	// Tree opens a view.
	Tree func(*refs.Lineage) (*tree.Tree, error)
	// Timeout bounds the wait for a silent peer, and Absence is the storage network's.
	Timeout, Absence func() time.Duration
}

// Service is safe for concurrent use.
type Service struct {
	Config
	store *objects.Store
	self  refs.Key

	ctx     context.Context // ends with Close
	stop    context.CancelFunc
	workers sync.WaitGroup
	wake    chan struct{}

	mu    sync.Mutex // guards views and the fields of each that say so; nothing is called under it
	views map[objects.ID]*view
}

// Open starts the background work.
func Open(cfg Config) *Service {
	s := &Service{
		Config: cfg, store: cfg.Registry.Store(), self: cfg.Identity.Key(),
		wake: make(chan struct{}, 1), views: map[objects.ID]*view{},
	}
	s.ctx, s.stop = context.WithCancel(context.Background())
	cfg.Net.Handle(callHolds, s.serveHolds)
	cfg.Net.Handle(callNodes, s.serveNodes)
	cfg.Net.Handle(callPlacing, s.servePlacing)
	cfg.Registry.Watch(func(l *refs.Lineage) {
		s.mu.Lock()
		defer s.mu.Unlock()
		if v := s.views[l.ID()]; v != nil {
			signal(v.wake)
		} else {
			signal(s.wake)
		}
	})
	cfg.Storage.Watch(func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		for _, v := range s.views {
			v.nodesChanged = true
			signal(v.wake)
		}
		signal(s.wake)
	})
	s.workers.Go(s.run)
	return s
}

// Close first gives this member's last changes a short while to get out.
func (s *Service) Close() {
	if s.reachable() {
		ctx, cancel := context.WithTimeout(s.ctx, s.Timeout())
		for _, v := range s.readable() {
			if err := v.push(ctx, scope{ifBehind: true}); err != nil {
				s.Log.Warn("changes have not reached the storage nodes", "error", err)
			}
		}
		cancel()
	}
	s.mu.Lock()
	s.stop()
	s.mu.Unlock()
	s.workers.Wait()
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// reachable reports whether there is a storage node to talk to, the home included.
func (s *Service) reachable() bool {
	return s.Storage.Stats().Reachable > 0 || s.Storage.Offer().On && !s.Net.Offline()
}

// run gives each view its worker, and tells fellow members of the network.
func (s *Service) run() {
	told, known := map[string]bool{}, 0
	for {
		var due <-chan time.Time
		if s.Storage.InUse() {
			if now := s.Storage.Stats().Nodes; now != known {
				known = now
				clear(told)
			}
			for _, p := range s.Net.Peers() {
				if !p.Connected { // the nodes that it knows may be gone when it returns
					delete(told, p.ID)
				}
			}
			for _, v := range s.readable() {
				s.tellNodes(v.Lineage, told)
			}
			due = time.After(2 * time.Second)
		}
		select {
		case <-s.ctx.Done():
			return
		case <-s.wake:
		case <-due:
		}
	}
}

func (s *Service) readable() []*view {
	for _, l := range s.Registry.Lineages() {
		if l.View().Reads(s.self) {
			s.view(l)
		}
	}
	s.mu.Lock()
	views := slices.Collect(maps.Values(s.views))
	s.mu.Unlock()
	return slices.DeleteFunc(views, func(v *view) bool { return !v.View().Reads(s.self) })
}

func (s *Service) view(l *refs.Lineage) *view {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.views[l.ID()] == nil {
		v := &view{Lineage: l, s: s, wake: make(chan struct{}, 1), pushing: make(chan struct{}, 1), pulling: make(chan struct{}, 1), filling: make(chan struct{}, 1), owing: make(chan struct{}, 1)}
		s.views[l.ID()] = v
		if s.ctx.Err() == nil {
			s.workers.Go(v.runPush)
			s.workers.Go(v.runPull)
		}
	}
	return s.views[l.ID()]
}

// tellNodes passes the storage network on to members who joined before it was there.
func (s *Service) tellNodes(l *refs.Lineage, told map[string]bool) {
	var addrs []string
	for _, p := range s.Net.Connected(l) {
		if told[p.ID] {
			continue
		}
		if addrs == nil {
			for _, c := range s.Storage.Contacts() {
				full, _ := peer.AddrInfoToP2pAddrs(&c) // a bad ID gives none
				for _, a := range full {
					addrs = append(addrs, a.String())
				}
			}
		}
		if len(addrs) > 0 {
			ctx, cancel := context.WithTimeout(s.ctx, s.Timeout())
			_, err := s.Net.Call(ctx, l, p, callNodes, codec.Encode(addrs))
			told[p.ID] = err == nil
			cancel()
		}
	}
}

func (s *Service) serveNodes(_ context.Context, _ *refs.Lineage, _ refs.Key, req []byte) ([]byte, error) {
	texts, err := codec.DecodeMessage[[]string](req)
	if err != nil {
		return nil, err
	}
	var addrs []ma.Multiaddr
	for _, text := range texts[:min(len(texts), 64)] {
		if a, err := ma.NewMultiaddr(text); err == nil {
			addrs = append(addrs, a)
		}
	}
	contacts, err := peer.AddrInfosFromP2pAddrs(addrs...)
	s.Storage.Introduce(contacts)
	return nil, err
}

// acquire takes a lock that a context can give up on.
func acquire(ctx context.Context, lock chan struct{}) (release func(), err error) {
	select {
	case lock <- struct{}{}:
		return func() { <-lock }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
