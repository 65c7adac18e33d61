package placement_test

import (
	"testing"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/peer/storagenode"
	"example.org/ivy/internal/testing/testhome"
	"example.org/ivy/refs"
)

func TestMemberWhoJoinedThroughNodesMeetsTheOwner(t *testing.T) {
	w := newWorld(t, 1, 1)
	owner, guest := w.members[0], testhome.Share(t, 1)[0]
	f := w.put(owner, "/f", 100_000)
	check(t, owner.Lineage.Admit(owner.Node.Identity, guest.Node.Identity.Key(), "b", refs.Writer))
	w.sync(owner)
	ticket := must(owner.Node.Net.Invite(owner.Lineage, refs.Writer, 0))
	owner.Leave()
	guest.View = must(guest.Node.Join(t.Context(), ticket, home.JoinOptions{As: "shared"}))
	if !w.reads(guest, f) {
		t.Fatal("the guest cannot read from the storage node")
	}
	guest.Restart()
	check(t, owner.Node.Net.SetOffline(false))
	eventually(t, "the two are connected", func() bool { return len(guest.Node.Net.Connected(guest.Lineage)) == 1 })
}

func TestReturningMemberHearsOfNewNodes(t *testing.T) {
	w := newWorld(t, 2, 1)
	a, b := w.members[0], w.members[1]
	b.Stop()
	w.nodes[0].Stop()
	heir := testhome.Share(t, 1)[0]
	w.offer(heir, storagenode.Offer{Max: 1 << 30, Anyone: true})
	eventually(t, "a has lost b", func() bool { return len(a.Node.Net.Connected(a.Lineage)) == 0 })
	check(t, a.Node.Net.AddPeer(t.Context(), must(heir.Node.Net.Addrs())[0]))
	eventually(t, "a knows the new node", func() bool {
		a.Node.Storage.Discover(t.Context())
		return a.Node.Storage.Stats().Nodes == 2
	})
	b.Restart()
	eventually(t, "b knows it too", func() bool { return b.Node.Storage.Stats().Nodes == 2 })
}
