// Package sync moves views, heads and sealed blocks between the members of a
// view, over libp2p or through a file. Import it as ivysync.
//
// A head is added only once the blocks that it reaches are stored, and is offered
// or confirmed only once it is on disk. Only members get a view's blocks, and
// nothing that a peer sends is believed without its hash or signature. A node
// opens no port until something is shared, and dials only addresses that its user
// or a member gave it, or with [Settings.MDNS] those that a peer has on the LAN.
//
// Changes that arrive are announced by [refs.Registry.Watch], with the node's lock
// held: a watcher must not call the node, or wait for anything that does.
//
// Errors have kinds: see [objects.ErrorKindOf].
package sync

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/peer/exchange"
	"example.org/ivy/internal/peer/overlay"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
)

// Options say whose node it is.
type Options struct {
	Identity *refs.Identity
	Registry *refs.Registry
	// Dir holds the machine's key, its peers and its tickets.
	Dir string
	// Listen lists multiaddrs. The default is TCP and QUIC on all interfaces. For
	// port 0 the node picks one, and keeps it across restarts while it is free.
	Listen []string
	Log    *slog.Logger // may be nil
	// BeforeConfirm, if set, runs before a peer is told that its records are here.
	// The peer waits meanwhile, so it must take far less than a lease.
	BeforeConfirm func()
	// Keeper is for the other packages of this module, and may change in any release.
	// It may be nil.
	Keeper *residency.Keeper
	// Ready, if set, is closed once every [Handler] is in place. Until then a call that has
	// none waits, since its caller would take this node for one that lacks the feature.
	Ready <-chan struct{}
	Settings
}

// Node is a home's presence on the network. It is safe for concurrent use.
type Node struct {
	opts            Options
	self            refs.Key
	id              peer.ID
	key             crypto.PrivKey
	timing          timing
	registryChanged worker.Signal
	sent, received  atomic.Int64
	messages        atomic.Int64 // sent
	up, down        throttle
	mesh            int // see maxMesh

	switching sync.Mutex // held while the network stops; before mu

	mu         sync.Mutex    // guards the fields below, and all machines and sessions
	changed    chan struct{} // closed and replaced by wake
	closed     bool
	state      state
	unsaved    bool      // state or machines have changed since the last save
	net        *endpoint // nil until something is shared, and while offline
	core       *exchange.Exchange
	machines   map[peer.ID]*machine
	gossip     uint64 // grows when there may be peer records to pass on
	taken      int64  // bytes of blocks, from all peers
	delivering int    // writes that wait for confirmations
	handlers   map[string]Handler
	relayFor   func(refs.Key) bool
	overlay    overlay.Service // may be nil
	guests     *overlay.Guests // may be nil
	expected   map[objects.ID]*expectation
	keys       map[objects.ID]*lineageKeys
}

// timing holds the periods that docs/protocol.md explains.
type timing struct {
	tick    time.Duration // between pings
	lease   time.Duration
	brief   time.Duration // of silence, for one try at catching up
	silence time.Duration // the default timeout
	dead    time.Duration // of silence, before a connection is closed
}

var standard = timing{tick: time.Second, lease: 4 * time.Second, brief: 2 * time.Second, silence: 10 * time.Second, dead: 20 * time.Second}

var (
	errClosed  = fault.Unreachable.Errorf("the node is shutting down")
	errOffline = fault.Unreachable.Errorf("this home is offline").WithHint("run `ivy online`")
)

// Open loads the node's state, and starts networking if the node is [Node.Active].
func Open(opts Options) (*Node, error) { return open(opts, standard) }

func open(opts Options, t timing) (*Node, error) {
	if err := cmp.Or(CheckListen(opts.Listen), opts.Check()); err != nil {
		return nil, err
	}
	if opts.Log == nil {
		opts.Log = slog.New(slog.DiscardHandler)
	}
	n := &Node{
		opts: opts, self: opts.Identity.Key(), timing: t, mesh: maxMesh,
		registryChanged: worker.NewSignal(), changed: make(chan struct{}),
		machines: map[peer.ID]*machine{}, handlers: map[string]Handler{},
		expected: map[objects.ID]*expectation{}, keys: map[objects.ID]*lineageKeys{},
	}
	n.up.set(opts.Upload)
	n.down.set(opts.Download)
	if err := n.load(); err != nil {
		return nil, err
	}
	n.core = exchange.New(exchange.Config{
		Self: exchange.PeerID(n.id), Member: n.self, Registry: opts.Registry, Keeper: opts.Keeper,
		Lazy: n.lazy, Owns: n.owns, Listed: n.mergeLists,
		Outdated: func(id exchange.PeerID) bool { return n.machines[peer.ID(id)].Outdated },
		Trusts:   func(id exchange.PeerID) bool { return n.trusts(n.machines[peer.ID(id)]) },
	})
	changed := n.registryChanged // the registry outlives the node, so it must not refer to it
	opts.Registry.Watch(func(*refs.Lineage) { changed.Send() })
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.active() && !n.state.Offline {
		if err := n.start(); err != nil { // the files are of use without a network
			opts.Log.Warn("cannot start networking", "error", err)
		}
	}
	return n, nil
}

// Close ends all connections and saves the node's state.
func (n *Node) Close() error {
	n.switching.Lock()
	defer n.switching.Unlock()
	n.mu.Lock()
	n.closed = true
	n.mu.Unlock()
	return n.stop()
}

// Active reports whether the node has peers, open tickets, keys to relay for or
// storage nodes.
func (n *Node) Active() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.active()
}

func (n *Node) active() bool {
	if len(n.peerMachines()) > 0 || n.inviting() || n.guests != nil && n.guests.Expected() {
		return true
	}
	relaying := len(n.opts.RelayKeys) > 0 && !n.opts.NoRelay
	return relaying || (n.overlay != nil && n.overlay.Active())
}

// Offline reports whether networking is switched off.
func (n *Node) Offline() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.state.Offline
}

// SetOffline stops or resumes all networking, also for later runs. On resuming it
// tries once, briefly, to exchange with every peer.
func (n *Node) SetOffline(offline bool) error {
	n.switching.Lock()
	n.mu.Lock()
	was := n.state.Offline
	n.state.Offline = offline
	err := n.save()
	if err != nil {
		n.state.Offline = was
	} else if !offline && n.active() {
		err = n.start()
	}
	n.mu.Unlock()
	if err == nil && offline {
		err = n.stop()
	}
	n.switching.Unlock()
	if err == nil && was && !offline {
		ctx, cancel := context.WithTimeout(context.Background(), n.timing.lease)
		defer cancel()
		_, _ = n.Sync(ctx, SyncOptions{Timeout: n.timing.brief}) // the rest goes on in the background
	}
	return err
}

// Traffic returns the bytes of all messages since Open.
func (n *Node) Traffic() (sent, received int64) { return n.sent.Load(), n.received.Load() }

// Messages returns how many frames the node has sent since Open.
func (n *Node) Messages() int64 { return n.messages.Load() }

// Lazy reports whether the home fetches l's content only on demand. A derived
// view is as lazy as its origin.
func (n *Node) Lazy(l *refs.Lineage) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.lazy(l)
}

// SetLazy has the home fetch only on demand the content of a view that it is about to take in
// without [Node.Join]. It has no effect on one whose records the home has.
func (n *Node) SetLazy(lineage objects.ID) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if l := n.opts.Registry.Lineage(lineage); l != nil && len(l.Held()) > 0 {
		return nil
	}
	n.state.Lazy[lineage] = true
	return n.save()
}

func (n *Node) lazy(l *refs.Lineage) bool {
	for ; l != nil; l = n.opts.Registry.Lineage(l.View().From) {
		if n.state.Lazy[l.ID()] {
			return true
		}
	}
	return false
}

// wake has every call of await test its condition again.
func (n *Node) wake() {
	close(n.changed)
	n.changed = make(chan struct{})
}

// flush has every session send what is due.
func (n *Node) flush() {
	for _, m := range n.machines {
		if m.session != nil {
			m.session.due.Send()
		}
	}
}

// await waits until done reports true. It needs n.mu, which it holds while it calls done
// and releases in between. As done may look at the clock, it is also called when nothing
// has happened.
func (n *Node) await(ctx context.Context, done func() bool) error {
	for !done() {
		if n.closed {
			return errClosed
		}
		changed := n.changed
		n.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
		case <-time.After(n.timing.tick / 10):
		}
		n.mu.Lock()
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}

// mergeLists signs what the lists that have come call for, so that their sender gets the
// merge in the same exchange. A derived view calls for a list in its source.
func (n *Node) mergeLists() {
	for _, l := range n.opts.Registry.Lineages() {
		if _, err := l.Merge(n.opts.Identity); err != nil {
			n.opts.Log.Warn("cannot merge the lists of members", "view", l.ID(), "error", err)
		}
	}
}

// lineageKeys tells which read keys are a lineage's.
type lineageKeys struct {
	views int // how many ring was made from
	ring  *objects.Keyring
	known map[objects.KeyID]bool
}

// owns reports whether b is sealed under one of l's read keys. It goes by the keys that
// a view really holds. The key IDs in its headers would not do: whoever makes a view
// could copy those of another.
func (n *Node) owns(l *refs.Lineage, b objects.Block) bool {
	k := n.keys[l.ID()]
	if k == nil {
		k = &lineageKeys{known: map[objects.KeyID]bool{}}
		n.keys[l.ID()] = k
	}
	if k.known[b.KeyID()] {
		return true
	}
	if views := len(l.ViewBlocks()); views != k.views {
		k.views = views
		if ring, err := l.Unlock(n.opts.Identity, k.ring); err == nil {
			k.ring = ring
		}
	}
	if k.ring == nil {
		return false
	}
	_, err := k.ring.Open(b)
	if _, foreign := errors.AsType[*objects.NoKeyError](err); foreign {
		return false
	}
	k.known[b.KeyID()] = true
	return true
}
