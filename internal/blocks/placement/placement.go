// Package placement is what a member does with the storage network. It turns paths
// and policies into manifests, takes over for a writer who is gone, and catches up
// while every other member is off.
//
// A head is published only after the records that it reaches are on a storage
// node, so whoever finds it can follow it. A home that knows no storage node spends
// nothing here.
package placement

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/fetch"
	"example.org/ivy/internal/blocks/holders"
	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
)

// The calls between members.
const (
	callNodes   = "replica.nodes"
	callPlacing = "replica.placing"
)

// Config ties a service to its home.
type Config struct {
	*blocks.Env
	Fetch   *fetch.Service
	Holders *holders.Service
	// Absence is how long a storage node may be away before it is replaced.
	Absence func() time.Duration
}

// Service is safe for concurrent use.
type Service struct {
	Config
	self    refs.Key
	workers *worker.Group
	wake    worker.Signal

	mu    sync.Mutex // guards views and the fields of each that say so; nothing is called under it
	views map[objects.ID]*view
}

// Open returns a service that answers other members, and does nothing else before Start.
func Open(cfg Config) *Service {
	s := &Service{
		Config:  cfg,
		self:    cfg.Self(),
		workers: worker.NewGroup(context.Background()),
		wake:    worker.NewSignal(),
		views:   map[objects.ID]*view{},
	}
	cfg.Net.Handle(callNodes, s.serveNodes)
	cfg.Net.Handle(callPlacing, s.servePlacing)
	cfg.Registry.Watch(func(l *refs.Lineage) {
		s.mu.Lock()
		defer s.mu.Unlock()
		if v := s.views[l.ID()]; v != nil {
			v.wake.Send()
		} else {
			s.wake.Send()
		}
	})
	cfg.Storage.Watch(func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		for _, v := range s.views {
			v.nodesChanged = true
			v.wake.Send()
		}
		s.wake.Send()
	})
	return s
}

// Start begins the background work.
func (s *Service) Start() { s.workers.Go(s.run) }

// Close first gives this member's last changes a short while to get out.
func (s *Service) Close() {
	if s.NodesReachable() {
		ctx, cancel := context.WithTimeout(s.workers.Context(), s.Timeout(0))
		for _, v := range s.readable() {
			if err := v.push(ctx, scope{ifBehind: true}); err != nil {
				s.Log.Warn("changes have not reached the storage nodes", "error", err)
			}
		}
		cancel()
	}
	s.workers.Stop()
}

// run gives each view its workers, and tells fellow members of the network.
func (s *Service) run(ctx context.Context) {
	told, known := map[string]bool{}, 0
	worker.Loop{Wake: s.wake}.Run(ctx, func(ctx context.Context) (next time.Time) {
		if !s.Storage.InUse() {
			return next
		}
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
			s.tellNodes(ctx, v.Lineage, told)
		}
		return time.Now().Add(2 * time.Second)
	})
}

func (s *Service) readable() []*view {
	return slices.DeleteFunc(s.allViews(), func(v *view) bool { return !v.tended() })
}

// allViews also returns those that the home has stopped tending since it started.
func (s *Service) allViews() []*view {
	for _, l := range s.Registry.Lineages() {
		if l.View().Reads(s.self) && s.InUse(l) {
			s.view(l)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Values(s.views))
}

func (s *Service) view(l *refs.Lineage) *view {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.views[l.ID()] == nil {
		v := &view{
			Lineage: l,
			s:       s,
			workers: worker.NewGroup(s.workers.Context()),
			wake:    worker.NewSignal(),
			wanting: worker.NewSignal(),
			pushing: worker.NewLock(),
			pulling: worker.NewLock(),
			filling: worker.NewLock(),
		}
		s.views[l.ID()] = v
		v.workers.Go(v.runPush)
		v.workers.Go(v.runPull)
		s.workers.Go(v.workers.StopWithParent)
	}
	return s.views[l.ID()]
}

// tellNodes passes the storage network on to members who joined before it was there.
func (s *Service) tellNodes(ctx context.Context, l *refs.Lineage, told map[string]bool) {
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
			ctx, cancel := context.WithTimeout(ctx, s.Timeout(0))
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
