// Package home is one open home: its identity, its store, its views and its place
// on the network. Commands, mounts and folders all read and write through it.
package home

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"example.org/ivy/internal/blocks/cache"
	"example.org/ivy/internal/blocks/fetch"
	"example.org/ivy/internal/blocks/gc"
	"example.org/ivy/internal/blocks/holders"
	"example.org/ivy/internal/blocks/lend"
	"example.org/ivy/internal/blocks/placement"
	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/home/config"
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/peer/lock"
	"example.org/ivy/internal/peer/storagenode"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
)

// Home is safe for concurrent use.
type Home struct {
	Dir       string
	Config    *config.Config
	Log       *slog.Logger
	Identity  *refs.Identity
	Store     *objects.Store
	Registry  *refs.Registry
	Net       *ivysync.Node
	Lender    *lend.Watcher
	Locks     *lock.Service
	Storage   *storagenode.Service
	Placement *placement.Service

	keeper    *residency.Keeper
	holders   *holders.Service
	fetch     *fetch.Service
	cache     *cache.Service
	collector *gc.Collector

	workers *worker.Group
	arrived worker.Signal // a head or a member list has come

	hooking      sync.Mutex // guards confirmHooks, which only grows
	confirmHooks []func()

	opening sync.Mutex // held while a view is opened, and taken before mu

	naming sync.Mutex // guards names, and is taken before mu
	names  names

	mu    sync.Mutex // guards views; nothing slow runs under it
	views map[objects.ID]*View
}

// Open opens a home that has an identity.
func Open(dir string, cfg *config.Config, log *slog.Logger) (_ *Home, err error) {
	n := &Home{Dir: dir, Config: cfg, Log: log, views: map[objects.ID]*View{}}
	n.Identity, err = readIdentity(dir)
	if err != nil {
		return nil, err
	}
	n.Store, err = objects.Open(filepath.Join(dir, "store"), objects.Options{})
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, n.Store.Close())
		}
	}()
	n.Registry, err = refs.OpenRegistry(n.Store)
	if err != nil {
		return nil, err
	}
	if err := n.loadNames(); err != nil {
		return nil, err
	}
	if err := n.ApplySettings(); err != nil {
		return nil, err
	}
	n.keeper, err = residency.Open(n.Store)
	if err != nil {
		return nil, err
	}
	n.collector = gc.New(n.Registry, n.keeper)
	n.arrived = worker.NewSignal()
	n.workers = worker.NewGroup(context.Background())
	n.Registry.Watch(n.changed)
	n.Net, err = ivysync.Open(ivysync.Options{
		Identity: n.Identity, Registry: n.Registry, Dir: filepath.Join(dir, "net"), Listen: n.listen(), Log: log, Settings: n.network(),
		BeforeConfirm: n.beforeConfirm, Keeper: n.keeper,
	})
	if err != nil {
		return nil, err
	}
	if err := n.openStorage(); err != nil {
		return nil, errors.Join(err, n.Net.Close())
	}
	n.openBlocks()
	n.Placement.Start()
	n.cache.Start()
	n.startLending()
	n.Go(n.noteArrivals)
	n.Locks = lock.Open(dir, n.Key(), n.Store.Get, n.Net, log)
	return n, nil
}

func (n *Home) listen() []string {
	if addrs := splitList(os.Getenv("IVY_LISTEN")); len(addrs) > 0 {
		return addrs
	}
	return n.Config.List(SettingListen)
}

func splitList(s string) []string { return strings.Fields(strings.ReplaceAll(s, ",", " ")) }

// Key returns this home's public key.
func (n *Home) Key() refs.Key { return n.Identity.Key() }

// BeforeConfirm has f run before a member is told that its change has arrived, so
// that caches can take it in first. Such functions run in the order they were added.
func (n *Home) BeforeConfirm(f func()) {
	n.hooking.Lock()
	defer n.hooking.Unlock()
	n.confirmHooks = append(n.confirmHooks, f)
}

func (n *Home) beforeConfirm() {
	n.hooking.Lock()
	hooks := n.confirmHooks
	n.hooking.Unlock()
	for _, f := range hooks {
		f()
	}
}

// Go runs work in the background. Close cancels it, and waits for it.
func (n *Home) Go(work func(context.Context)) { n.workers.Go(work) }

// Busy reports whether the home has work to do between commands.
func (n *Home) Busy() bool { return (n.Net.Active() && !n.Net.Offline()) || n.cache.Busy() }

// Healthy reports whether the store takes writes.
func (n *Home) Healthy() bool { return n.Store.Healthy() }

// Flush puts all changes so far on disk.
func (n *Home) Flush() error { return n.Store.Sync() }

// Index is where a front end keeps what it can work out again, under a key prefix of its own.
func (n *Home) Index() *kv.DB { return n.Store.Index() }

// Close makes everything durable and releases the home.
func (n *Home) Close() error {
	n.cache.Close()
	n.Placement.Close()
	n.workers.Cancel()
	n.Locks.Close()
	err := n.Net.Close()
	n.workers.Stop()
	for _, v := range n.Opened() {
		// Otherwise the next start would fold the last large change again.
		if v.Tree.SnapshotDue() {
			if _, err := v.Tree.Snapshot(context.Background()); err != nil {
				n.Log.Warn("cannot store a snapshot", "view", v.Key(), "error", err)
			}
		}
	}
	return errors.Join(err, n.Storage.Close(), n.Store.Close())
}
