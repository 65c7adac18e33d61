package home

import (
	"example.org/ivy/internal/blocks/cache"
	"example.org/ivy/internal/blocks/lend"
	"example.org/ivy/internal/blocks/placement"
	"example.org/ivy/internal/home/config"
	"example.org/ivy/internal/peer/lock"
	"example.org/ivy/internal/peer/storagenode"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
)

// Internals are the services that a home is made of. They are for tests, which have to
// set up and inspect what no operation shows. Front ends must not use them.
type Internals struct {
	Config    *config.Config
	Identity  *refs.Identity
	Store     *objects.Store
	Registry  *refs.Registry
	Net       *ivysync.Node
	Lender    *lend.Watcher
	Locks     *lock.Service
	Storage   *storagenode.Service
	Placement *placement.Service
}

// Internals is for tests only.
func (h *Home) Internals() Internals {
	return Internals{h.config, h.identity, h.store, h.registry, h.net, h.lender, h.locks, h.storage, h.placement}
}

// Blocks returns the services behind the home's blocks. It is for tests.
func (h *Home) Blocks() cache.Config { return h.cache.Config }
