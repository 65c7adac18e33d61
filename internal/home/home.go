// Package home is one open home: its identity, its store, its views and its place
// on the network. Every front end reads and writes through its operations, and
// through those of package batch.
//
// An operation takes a request and returns a result. It prints nothing: what it needs
// of its caller comes in as a [Local] or a [Reporter]. One that takes a state works on
// what the caller has read with [View.Read], so that several can see the same files.
package home

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/cache"
	"example.org/ivy/internal/blocks/fetch"
	"example.org/ivy/internal/blocks/gc"
	"example.org/ivy/internal/blocks/holders"
	"example.org/ivy/internal/blocks/lend"
	"example.org/ivy/internal/blocks/placement"
	"example.org/ivy/internal/blocks/purge"
	"example.org/ivy/internal/blocks/remote"
	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/blocks/scrub"
	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/home/config"
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/peer/delegation"
	"example.org/ivy/internal/peer/lock"
	"example.org/ivy/internal/peer/storagenode"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
	"example.org/ivy/tree"
)

// Home is safe for concurrent use.
type Home struct {
	dir         string
	config      *config.Config
	log         *slog.Logger
	identity    *refs.Identity
	machine     tree.Machine
	witness     disk.Stamp
	store       *objects.Store
	registry    *refs.Registry
	net         *ivysync.Node
	lender      *lend.Watcher
	locks       *lock.Service
	delegations *delegation.Service
	storage     *storagenode.Service
	placement   *placement.Service
	remotes     *remote.Set
	mounts      atomic.Pointer[Mounts] // nil in a program that has none

	env       *blocks.Env
	keeper    *residency.Keeper
	holders   *holders.Service
	fetch     *fetch.Service
	cache     *cache.Service
	collector *gc.Collector
	purges    *purge.Service
	scrub     *scrub.Service

	workers *worker.Group
	arrived worker.Signal // a head or a member list has come
	listed  worker.Signal // the same, for keepMerged

	hooking      sync.Mutex // guards confirmHooks, onFaults and attachers, which only grow
	confirmHooks []func()
	onFaults     []FaultListener
	attachers    []Attacher

	rearranging worker.Lock   // held while a view is replaced or forgotten
	leaving     worker.Signal // a view that the home is leaving has changed

	opening sync.Mutex // held while a view is opened, and taken before mu

	naming sync.Mutex // guards names, and is taken before mu
	names  names
	// standings change together with names, and are read without the lock.
	standings atomic.Pointer[standings]
	onNames   []func() // told when either has changed

	mu    sync.Mutex // guards views; nothing slow runs under it
	views map[objects.ID]*View
}

// Open opens a home that has an identity.
func Open(dir string, cfg *config.Config, log *slog.Logger) (_ *Home, err error) {
	h := &Home{dir: dir, config: cfg, log: log, views: map[objects.ID]*View{}, rearranging: worker.NewLock(), leaving: worker.NewSignal()}
	h.identity, err = readIdentity(dir)
	if err != nil {
		return nil, err
	}
	h.machine = identifyMachine(dir)
	h.store, err = objects.Open(filepath.Join(dir, "store"), objects.Options{})
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, h.store.Close())
		}
	}()
	h.renewWitness()
	h.registry, err = refs.OpenRegistry(h.store)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(h.loadNames(), h.loadStandings()); err != nil {
		return nil, err
	}
	if err := h.ApplySettings(); err != nil {
		return nil, err
	}
	h.keeper, err = residency.Open(h.store)
	if err != nil {
		return nil, err
	}
	h.collector = gc.New(h.registry, h.keeper)
	h.arrived = worker.NewSignal()
	h.listed = worker.NewSignal()
	h.workers = worker.NewGroup(context.Background())
	h.registry.Watch(h.changed)
	ready := make(chan struct{})
	defer close(ready)
	h.net, err = ivysync.Open(ivysync.Options{
		Identity: h.identity, Registry: h.registry, Dir: filepath.Join(dir, "net"), Listen: h.listen(), Log: log, Settings: h.network(),
		BeforeConfirm: h.beforeConfirm, Keeper: h.keeper, Ready: ready,
	})
	if err != nil {
		return nil, err
	}
	h.delegations = delegation.Open(h.net, h.workers)
	if err := h.openStorage(); err != nil {
		return nil, errors.Join(err, h.net.Close())
	}
	h.openBlocks()
	h.openRemotes()
	if err := h.openPurges(); err != nil {
		return nil, errors.Join(err, h.remotes.Close(), h.net.Close(), h.storage.Close())
	}
	h.openScrub()
	h.attachPins()
	h.net.Handle(callLeave, h.serveLeave)
	h.watchNames(h.placement.Refresh)
	h.Go(h.keepLeaving)
	h.placement.Start()
	h.cache.Start()
	h.remotes.Start()
	h.startLending()
	h.Go(h.noteArrivals)
	h.Go(h.purges.Run)
	h.net.Handle(callKeys, h.takeStrayKeys)
	h.Go(h.keepMerged)
	h.locks = lock.Open(dir, h.Key(), h.store.Get, h.net, log)
	return h, nil
}

func (h *Home) listen() []string {
	if addrs := splitList(os.Getenv("IVY_LISTEN")); len(addrs) > 0 {
		return addrs
	}
	return h.config.List(SettingListen)
}

func splitList(s string) []string { return strings.Fields(strings.ReplaceAll(s, ",", " ")) }

// Dir returns the home's directory.
func (h *Home) Dir() string { return h.dir }

// Log returns the logger for what no command is there to be told.
func (h *Home) Log() *slog.Logger { return h.log }

// Key returns this home's public key.
func (h *Home) Key() refs.Key { return h.identity.Key() }

// BeforeConfirm has f run before a member is told that its change has arrived, so
// that caches can take it in first. Such functions run in the order they were added.
func (h *Home) BeforeConfirm(f func()) {
	h.hooking.Lock()
	defer h.hooking.Unlock()
	h.confirmHooks = append(h.confirmHooks, f)
}

func (h *Home) beforeConfirm() {
	h.hooking.Lock()
	hooks := h.confirmHooks
	h.hooking.Unlock()
	for _, f := range hooks {
		f()
	}
}

// Go runs work in the background. Close cancels it, and waits for it.
func (h *Home) Go(work func(context.Context)) { h.workers.Go(work) }

// Busy reports whether the home has work to do between commands.
func (h *Home) Busy() bool {
	return (h.net.Active() && !h.net.Offline()) || h.cache.Busy() || h.remotes.Busy() || h.scrub.Busy()
}

// Healthy reports whether the store takes writes.
func (h *Home) Healthy() bool { return h.store.Healthy() }

// Flush puts all changes so far on disk.
func (h *Home) Flush() error { return h.store.Sync() }

// Index is where a front end keeps what it can work out again, under a key prefix of its own.
func (h *Home) Index() *kv.DB { return h.store.Index() }

// Close makes everything durable and releases the home.
func (h *Home) Close() error {
	h.delegations.Settle(h.workers.Context())
	h.cache.Close()
	remotesErr := h.remotes.Close()
	h.placement.Close()
	h.workers.Cancel()
	h.locks.Close()
	err := h.net.Close()
	h.workers.Stop()
	for _, v := range h.Opened() {
		// Otherwise the next start would fold the last large change again.
		if v.Tree.SnapshotDue() {
			if _, err := v.Tree.Snapshot(context.Background()); err != nil {
				h.log.Warn("cannot store a snapshot", "view", v.Key(), "error", err)
			}
		}
	}
	h.renewWitness()
	return errors.Join(err, remotesErr, h.storage.Close(), h.store.Close())
}
