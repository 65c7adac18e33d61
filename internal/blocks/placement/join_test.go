package placement_test

import (
	"testing"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/peer/storagenode"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testhome"
	"example.org/ivy/refs"
)

func TestMemberWhoJoinedThroughNodesMeetsTheOwner(t *testing.T) {
	w := newWorld(t, 1, 1)
	owner, guest := w.members[0], testhome.Share(t, 1)[0]
	f := w.put(owner, "/f", 100_000)
	must.Succeed(t, owner.Lineage.Admit(owner.Home.Internals().Identity, guest.Home.Internals().Identity.Key(), "b", refs.Writer))
	w.sync(owner)
	ticket := must.Get(owner.Home.Internals().Net.Invite(owner.Lineage, refs.Writer, 0))
	owner.Leave()
	guest.View = must.Get(guest.Home.Join(t.Context(), ticket, home.JoinOptions{As: "shared"}))
	if !w.reads(guest, f) {
		t.Fatal("the guest cannot read from the storage node")
	}
	guest.Restart()
	must.Succeed(t, owner.Home.Internals().Net.SetOffline(false))
	must.Eventually(t, "the two are connected", func() bool { return len(guest.Home.Internals().Net.Connected(guest.Lineage)) == 1 })
}

func TestReturningMemberHearsOfNewNodes(t *testing.T) {
	w := newWorld(t, 2, 1)
	a, b := w.members[0], w.members[1]
	b.Stop()
	w.nodes[0].Stop()
	heir := testhome.Share(t, 1)[0]
	w.offer(heir, storagenode.Offer{Max: 1 << 30, Anyone: true})
	must.Eventually(t, "a has lost b", func() bool { return len(a.Home.Internals().Net.Connected(a.Lineage)) == 0 })
	must.Succeed(t, a.Home.Internals().Net.AddPeer(t.Context(), must.Get(heir.Home.Internals().Net.Addrs())[0]))
	must.Eventually(t, "a knows the new node", func() bool {
		a.Home.Internals().Storage.Discover(t.Context())
		return a.Home.Internals().Storage.Stats().Nodes == 2
	})
	b.Restart()
	must.Eventually(t, "b knows it too", func() bool { return b.Home.Internals().Storage.Stats().Nodes == 2 })
}
