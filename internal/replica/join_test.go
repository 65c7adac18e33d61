package replica_test

import (
	"testing"

	"example.org/ivy/internal/node"
	"example.org/ivy/internal/testnode"
	"example.org/ivy/refs"
)

func TestMemberWhoJoinedThroughNodesMeetsTheOwner(t *testing.T) {
	w := newWorld(t, 1, 1)
	owner, guest := w.members[0], testnode.Share(t, 1)[0]
	f := w.put(owner, "/f", 100_000)
	check(t, owner.Lineage.Admit(owner.Node.Identity, guest.Node.Identity.Key(), "b", refs.Writer))
	w.sync(owner)
	ticket := must(owner.Node.Net.Invite(owner.Lineage, refs.Writer, 0))
	owner.Leave()
	guest.View = must(guest.Node.Join(t.Context(), ticket, node.JoinOptions{As: "shared"}))
	if !w.reads(guest, f) {
		t.Fatal("the guest cannot read from the storage node")
	}
	guest.Restart()
	check(t, owner.Node.Net.SetOffline(false))
	eventually(t, "the two are connected", func() bool { return len(guest.Node.Net.Connected(guest.Lineage)) == 1 })
}
