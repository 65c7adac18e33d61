package storagenode

import (
	"slices"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p/core/peer"
)

// closeTo sets the keys that h takes for nodes.
func (h *home) closeTo(nodes ...*home) {
	var keys []refs.Key
	for _, n := range nodes {
		keys = append(keys, n.id.Key())
	}
	h.listed.Store(&keys)
	h.ReadSettings()
}

// admit adds a writer to w's view, and gives it the lists.
func (w writer) admit(nodes ...*home) writer {
	guest := writer{home: newHome(w.t), keys: w.keys}
	must.Succeed(w.t, w.view.Admit(w.id, guest.id.Key(), "", refs.Writer))
	for _, b := range w.view.ViewBlocks() {
		guest.view = must.Get(guest.cfg.Registry.AddView(b))
	}
	must.Succeed(w.t, w.Publish(w.t.Context(), w.view, nil, nil))
	guest.meet(nodes...)
	return guest
}

func (w writer) remove(other writer) {
	must.Succeed(w.t, w.view.Remove(w.id, other.id.Key()))
	must.Succeed(w.t, w.Publish(w.t.Context(), w.view, nil, nil))
}

// holdOutsideAnchors has a node hold m that has heard nothing else of the view.
func (w writer) holdOutsideAnchors(n *home, m *Manifest) {
	w.mu.Lock()
	g := w.groupOf(m)
	w.mu.Unlock()
	must.Get(w.deliver(w.t.Context(), g, n.self))
}

func readsOf(m *Manifest) map[string]request {
	return map[string]request{
		"lists and heads": {Look: &look{Lineage: m.Lineage}},
		"manifests":       {Look: &look{Lineage: m.Lineage, Blocks: idsOf(m)}},
		"by signer":       {Look: &look{Lineage: m.Lineage, Signers: []refs.Key{m.Signer}}},
		"blocks":          {Get: idsOf(m)},
		"proofs":          {Query: &Query{Blocks: idsOf(m)}},
		"refused heads":   {Post: &post{Lineage: m.Lineage, Heads: []refs.Head{{Lineage: m.Lineage}}}},
	}
}

func TestClosedNodeServesOnlyMembers(t *testing.T) {
	t.Parallel()
	n := newNodes(t, 1, open)[0]
	n.closeTo(n)
	owner, stranger := newWriter(t, n), newWriter(t, n)
	m := owner.group(1, 2, 1000)
	must.Succeed(t, owner.place(m).Refusal)
	guest := owner.admit(n)
	own := guest.group(1, 1, 1000)
	must.Succeed(t, guest.place(own).Refusal)
	for name, req := range readsOf(m) {
		if _, err := guest.ask(n, req); err != nil {
			t.Errorf("a member is refused %s: %v", name, err)
		}
		_, err := stranger.ask(n, req)
		refused(t, err, "network is closed")
		req.Card = owner.card // it names another machine
		refused(t, n.screen(t.Context(), stranger.self, &req), "network is closed")
	}
	// A member of the first release shows no card here, but has done so as a peer.
	must.Succeed(t, n.screen(t.Context(), guest.self, &request{Get: idsOf(m)}))

	owner.remove(guest)
	n.restart()
	must.Eventually(t, "the node is back", func() bool { return guest.greet(t.Context(), guest.endpoint(), n.self) })
	for _, group := range []*Manifest{m, own} {
		for _, req := range readsOf(group) {
			_, err := guest.ask(n, req)
			refused(t, err, "network is closed")
		}
	}

	n.closeTo()
	must.Eventually(t, "the node is back", func() bool { return stranger.greet(t.Context(), stranger.endpoint(), n.self) })
	if r := must.Get(stranger.ask(n, request{Get: idsOf(m)})); len(r.Blocks) != 2 {
		t.Error("an open node keeps blocks back")
	}
}

func TestClosedHolderAsksTheAnchorsWhoIsAMember(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 2, open)
	anchor, holder := nodes[0], nodes[1]
	anchor.closeTo(nodes...)
	holder.closeTo(nodes...)
	owner := newWriter(t, nodes...)
	owner.closeTo(anchor) // so that the holder is sent no list
	must.Succeed(t, owner.place(owner.group(1, 1, 100)).Refusal)
	guest, stranger := owner.admit(holder), newWriter(t, holder)
	anchor.reconciling.Lock() // else it would make the holder an anchor too
	defer anchor.reconciling.Unlock()
	holder.reconciling.Lock()
	defer holder.reconciling.Unlock()
	holder.mu.Lock()
	if b := holder.anchored[owner.view.ID()]; b != nil {
		must.Succeed(t, holder.dropAnchorState(b))
	}
	holder.mu.Unlock()
	m := guest.group(1, 1, 1000)
	guest.holdOutsideAnchors(holder, m)
	get := request{Get: idsOf(m)}
	get.Card = owner.card
	must.Succeed(t, holder.screen(t.Context(), owner.self, &get))
	_, err := stranger.ask(holder, get)
	refused(t, err, "network is closed")
	owner.remove(guest)
	must.Eventually(t, "the removed member is refused", func() bool {
		_, err := guest.ask(holder, get)
		return err != nil
	})
}

func TestStrangerIsNoNodeOfAClosedNetwork(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 2, open)
	listed, early := nodes[0], nodes[1]
	w := newWriter(t, nodes...)
	before := w.group(2, 1, 1000)
	must.Succeed(t, w.place(before).Refusal)
	listed.closeTo(listed)
	w.closeTo(listed)

	late := newNodes(t, 1, open)[0]
	late.meet(listed, early)
	must.Succeed(t, w.net.AddPeer(t.Context(), must.Get(late.net.Addrs())[0]))
	w.Introduce([]peer.AddrInfo{{ID: late.self, Addrs: late.port.Addrs()}})
	w.restart()
	for _, h := range []*home{w.home, listed} {
		h.Discover(t.Context())
		h.probeAll(t.Context())
	}
	m := w.group(3, 1, 1000)
	if p := w.place(m); p.Copies != 1 {
		t.Fatalf("placed: %+v", p)
	}
	listed.reconcile(t.Context(), true)
	if early.has(m) || late.has(m) {
		t.Error("a stranger attracted a copy")
	}
	if len(w.Nodes()) != 1 || len(listed.Nodes()) != 0 || len(w.Contacts()) != 1 || len(listed.contactsFor(w.self)) != 0 {
		t.Errorf("the member has the nodes %v, and the node %v", w.Nodes(), listed.Nodes())
	}
	if slices.ContainsFunc(w.Likely(w.view.ID(), idsOf(before)), func(p Prospect) bool { return p.ID != listed.self }) {
		t.Error("a stranger counts as a holder")
	}
	if table := listed.ensureDHT().RoutingTable(); table.Size() != 0 {
		t.Errorf("the DHT has %v", table.ListPeers())
	}

	w.closeTo(listed, early)
	if len(w.Nodes()) != 2 {
		t.Error("a node does not count again once it is listed")
	}
}

func TestOnlyAManagerReleasesForARemovedMember(t *testing.T) {
	t.Parallel()
	n := newNodes(t, 1, open)[0]
	owner := newWriter(t, n)
	must.Succeed(t, owner.place(owner.group(1, 1, 100)).Refusal)
	guest, other := owner.admit(n), owner.admit(n)
	m := guest.group(1, 1, 1000)
	must.Succeed(t, guest.place(m).Refusal)
	holdsAfterRelease := func(by writer) bool {
		must.Get(by.ask(n, request{Releases: []release{newRelease(by.id, m, signTakeover)}}))
		n.reconcile(t.Context(), false)
		return n.has(m)
	}
	if !holdsAfterRelease(owner) || !holdsAfterRelease(other) {
		t.Fatal("the manifest of a present member was released")
	}
	owner.remove(guest)
	if !holdsAfterRelease(other) {
		t.Fatal("a writer released it")
	}
	found := must.Get(owner.SignedBy(t.Context(), owner.view, []refs.Key{guest.id.Key()}))
	if len(found) != 1 || found[0].ID() != m.ID() || holdsAfterRelease(owner) {
		t.Errorf("the owner finds %d manifests, or cannot release", len(found))
	}
}

func TestAnchorsKeepAndHandOnRivalLists(t *testing.T) {
	t.Parallel()
	first := newNodes(t, 1, open)[0]
	w := newWriter(t, first)
	must.Succeed(t, w.place(w.group(1, 1, 100)).Refusal)
	twin := must.Get(must.Get(refs.OpenRegistry(objects.NewMemoryStore())).AddView(w.view.ViewBlocks()[0]))
	for _, l := range []*refs.Lineage{w.view, twin, twin} {
		must.Succeed(t, l.Admit(w.id, refs.NewIdentity().Key(), "", refs.Writer))
		must.Succeed(t, w.Publish(t.Context(), l, nil, nil))
	}
	w.stop()
	first.restart()
	second := newNodes(t, 1, open)[0]
	second.meet(first)
	must.Eventually(t, "the new anchor has all four lists", func() bool {
		second.mu.Lock()
		defer second.mu.Unlock()
		b := second.anchored[twin.ID()]
		return b != nil && len(b.viewBlocks()) == 4
	})
}
