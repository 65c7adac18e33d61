package storagenode

import (
	"slices"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

func TestNodeRefusesWrongBlocksAndManifests(t *testing.T) {
	t.Parallel()
	n := newNodes(t, 1, open)[0]
	w := newWriter(t, n)
	m, other := w.group(1, 2, 1000), w.group(1, 1, 1000)
	raw := must.Get(w.store.Get(m.Blocks[0].ID)).Bytes()
	_, err := w.ask(n, request{Put: &put{m.ID(), [][]byte{raw}}})
	refused(t, err, "not agreed")

	forged := *m
	forged.Terms.Copies = 9
	_, err = w.ask(n, request{Hold: &forged})
	refused(t, err, "wrong signature")

	must.Get(w.ask(n, request{Hold: m}))
	flipped := slices.Clone(raw)
	flipped[len(flipped)-1] ^= 1
	for _, bad := range [][]byte{flipped, must.Get(w.store.Get(other.Blocks[0].ID)).Bytes()} {
		_, err = w.ask(n, request{Put: &put{m.ID(), [][]byte{raw, bad}}})
		refused(t, err, "does not match")
	}
	understated := Sign(w.id, m.Lineage, m.Terms, []Entry{{ID: m.Blocks[0].ID, Size: 1}})
	must.Get(w.ask(n, request{Hold: understated}))
	_, err = w.ask(n, request{Put: &put{understated.ID(), [][]byte{raw}}})
	refused(t, err, "does not match")
	if n.store.Has(m.Blocks[0].ID) {
		t.Error("a refused batch left a block")
	}
	_, err = w.ask(n, request{Get: make([]objects.ID, maxIDs+1)})
	refused(t, err, "past the limit")
}

func TestNodeRefusesKeysAndQuotas(t *testing.T) {
	t.Parallel()
	n := newNodes(t, 1, Offer{Max: 400_000})[0]
	a, b := newWriter(t, n), newWriter(t, n)
	refused(t, a.place(a.group(1, 1, 1000)).Refusal, "does not allow")
	refused(t, a.Publish(t.Context(), a.view, nil, nil), "keeps nothing")

	must.Succeed(t, n.Contribute(t.Context(), Offer{On: true, Max: 400_000, Quota: 250_000, Allow: []refs.Key{a.id.Key(), b.id.Key()}}, false))
	first := a.group(1, 2, 100_000)
	must.Succeed(t, a.place(first).Refusal)
	n.restart() // what is used is counted again
	a.Probe(t.Context())
	must.Eventually(t, "the node is back", func() bool {
		return a.greet(t.Context(), a.endpoint(), n.self) && b.greet(t.Context(), b.endpoint(), n.self)
	})
	refused(t, a.place(a.group(1, 1, 100_000)).Refusal, "quota")
	must.Succeed(t, a.place(Sign(a.id, first.Lineage, Terms{Copies: 2}, first.Blocks)).Refusal) // the same blocks cost nothing
	must.Succeed(t, b.place(b.group(1, 1, 100_000)).Refusal)
	refused(t, b.place(b.group(1, 1, 100_000)).Refusal, "full")

	must.Succeed(t, n.Contribute(t.Context(), Offer{On: true, Max: 4_000_000, Anyone: true}, false))
	refused(t, b.place(b.group(1, 10, 100_000)).Refusal, "quota") // a stranger gets a quarter
	n.SetBandwidth(func() int64 { return 4 })                     // bytes a second, for a session of a day
	refused(t, b.place(b.group(1, 1, 100_000)).Refusal, "bandwidth")
}

func TestAnchorRefusesBadHeads(t *testing.T) {
	t.Parallel()
	n := newNodes(t, 1, open)[0]
	w := newWriter(t, n)
	must.Succeed(t, w.place(w.group(1, 1, 100)).Refusal)
	head := func(id *refs.Identity, seq uint64, record byte) refs.Head {
		tip := refs.Tip{Log: refs.NewLog(id.Key(), refs.MainLog, w.view.ID()), Seq: seq, Record: objects.ID{record}}
		return refs.SignHead(id, w.view.ID(), tip, objects.ID{})
	}
	offer := func(h refs.Head) error {
		if r := must.Get(w.ask(n, request{Post: &post{Lineage: w.view.ID(), Heads: []refs.Head{h}}})); len(r.Refused) > 0 {
			return r.Refused[0].err()
		}
		return nil
	}
	forged := head(w.id, 5, 1)
	forged.Tip.Seq = 9
	must.Succeed(t, offer(head(w.id, 5, 1)))
	refused(t, offer(forged), "wrong signature")
	refused(t, offer(head(w.id, 4, 2)), "behind")
	refused(t, offer(head(refs.NewIdentity(), 7, 3)), "no member")
	must.Succeed(t, offer(head(w.id, 5, 4))) // a fork is evidence

	n.restart()
	must.Eventually(t, "the node is back", func() bool { return w.greet(t.Context(), w.endpoint(), n.self) })
	heads, _ := w.Heads(t.Context(), w.view.ID())
	if want := refs.TipsOf([]refs.Head{head(w.id, 5, 1), head(w.id, 5, 4)}); !slices.Equal(refs.TipsOf(heads), want) {
		t.Errorf("after a restart the anchor has %v", heads)
	}
	refused(t, offer(head(w.id, 4, 2)), "behind")
}

func TestNodeKeepsItsOwnBlocksToItself(t *testing.T) {
	t.Parallel()
	n := newWriter(t)
	must.Succeed(t, n.Contribute(t.Context(), Offer{On: true, Max: 1 << 30, Anyone: true}, false))
	private, w := n.group(1, 1, 1000), newWriter(t, n.home)
	if r := must.Get(w.ask(n.home, request{Get: idsOf(private)})); len(r.Blocks) > 0 {
		t.Error("it gave out a block that no manifest names")
	}
	// Whoever learns the ID must not get the block deleted by claiming and releasing it.
	claim := Sign(w.id, w.view.ID(), private.Terms, private.Blocks)
	must.Get(w.ask(n.home, request{Hold: claim}))
	must.Succeed(t, w.Release(t.Context(), w.view.ID(), []*Manifest{claim}))
	n.reconcile(t.Context(), false)
	if n.Holds(private.Blocks[0].ID) || !n.has(private) {
		t.Error("the release did not count, or took the home's own block")
	}
}

func TestHomeTakesNoStrangerForANode(t *testing.T) {
	t.Parallel()
	w, stranger := newWriter(t), newNodes(t, 1, open)[0]
	must.Succeed(t, stranger.net.AddPeer(t.Context(), must.Get(w.net.Addrs())[0]))
	must.Eventually(t, "its protocols are known", func() bool {
		return len(must.Get(w.endpoint().host.Peerstore().SupportsProtocols(stranger.self, protocolID))) > 0
	})
	w.Discover(t.Context())
	if w.InUse() {
		t.Error("a machine that merely called is now sent the home's blocks")
	}
}
