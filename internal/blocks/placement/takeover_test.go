package placement_test

import (
	"slices"
	"testing"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/peer/storagenode"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testhome"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

func (w *world) lazyMember(name string) *testhome.Member {
	h := w.members[0].InviteLazy(name)
	must.Eventually(w.t, "the member knows the nodes", func() bool {
		h.Home.Internals().Storage.Discover(w.t.Context())
		return h.Home.Internals().Storage.Stats().Reachable == len(w.nodes)
	})
	return h
}

// anyKeeps reports whether a node still has a manifest of the view that matches.
func (w *world) anyKeeps(lineage objects.ID, match func(*storagenode.Manifest) bool) bool {
	return slices.ContainsFunc(w.nodes, func(n *testhome.Member) bool {
		return slices.ContainsFunc(n.Home.Internals().Storage.Manifests(lineage), match)
	})
}

func TestDerivedViewOutlivesItsSourcesManifests(t *testing.T) {
	w := newWorld(t, 1, 2)
	a, deriver, reader := w.members[0], w.lazyMember("deriver"), w.lazyMember("reader")
	source := a.Lineage
	reader.Stop()
	inherited := w.put(a, "/inherited", 2<<20)
	w.sync(a)
	a.Stop()
	derived, _, err := deriver.Derive(t.Context(), home.Derivation{Name: "clean"})
	must.Succeed(t, err)
	deriver.Stop() // with no write and no sync

	a.Restart()
	storage := a.Home.Internals().Storage
	must.Succeed(t, storage.Release(t.Context(), source.ID(), storage.Manifests(source.ID())))
	a.Leave()
	if w.anyKeeps(source.ID(), func(m *storagenode.Manifest) bool { return m.Signer == a.Home.Key() }) {
		t.Fatal("the source still has manifests")
	}

	reader.Restart()
	must.Eventually(t, "the view is offered unasked", func() bool {
		named, err := reader.Home.Find("clean")
		return err == nil && !named.Adopted && len(named.Held()) > 0
	})
	reader.View = must.Get(reader.Home.View(t.Context(), derived.Key().String()))
	if !w.reads(reader, inherited) {
		t.Error("the inherited file cannot be read")
	}
}

func TestRemovedMembersManifestsAreTakenOverOrReleased(t *testing.T) {
	w := newWorld(t, 2, 2)
	a, b, owner := w.members[0], w.members[1], w.lazyMember("owner")
	must.Get(a.TransferOwnership(t.Context(), "owner", 0))
	a.Stop()
	counts := w.put(b, "/counts", 2<<20)
	w.sync(b)
	w.sync(owner)
	owner.Leave()
	late := w.put(b, "/late", 300_000)
	w.sync(b)
	b.Stop()
	must.Succeed(t, owner.Lineage.Remove(owner.Home.Internals().Identity, b.Home.Key()))
	if w.stored(late) != 2 || holds(owner, counts) {
		t.Fatal("the nodes should have the files, and the owner not")
	}
	must.Succeed(t, owner.Home.SetOffline(false))
	must.Eventually(t, "nothing of the removed member's is left", func() bool {
		return w.stored(late) == 0 && !w.anyKeeps(owner.Key(), func(m *storagenode.Manifest) bool { return m.Signer == b.Home.Key() })
	})
	owner.Stop()
	a.Restart()
	w.sync(a)
	if w.stored(counts) != 2 || !w.reads(a, counts) {
		t.Errorf("the file that counts has %d copies, or cannot be read", w.stored(counts))
	}
}

func TestListsReachTheAnchorsWhoeverSignedThem(t *testing.T) {
	w := newWorld(t, 3, 1)
	a, b, c := w.members[0], w.members[1], w.members[2]
	w.put(a, "/f", 100)
	w.sync(a)
	b.Stop()
	c.Stop()
	must.Get(a.TransferOwnership(t.Context(), "b", 0))
	a.Stop() // it manages the view no more

	b.Restart()
	must.Get(b.AddMember(t.Context(), refs.Member{Key: refs.NewIdentity().Key(), Name: "d", Role: refs.Writer}, 0))
	b.Stop() // it has never written
	c.Restart()
	w.sync(c)
	must.Get(c.Lineage.View().Find("d"))
}

func TestMemberWhoIsAddedAgainPlacesWhatAnAdminReleased(t *testing.T) {
	w := newWorld(t, 3, 1)
	owner, admin, b := w.members[0], w.members[1], w.members[2]
	must.Succeed(t, owner.Lineage.SetRole(owner.Home.Internals().Identity, admin.Home.Key(), refs.Admin))
	testhome.Meet(w.members...)
	owner.Stop()
	admin.Leave()
	late := w.put(b, "/late", 300_000)
	w.sync(b)
	b.Stop()
	id := admin.Home.Internals().Identity
	must.Succeed(t, admin.Lineage.Remove(id, b.Home.Key()))
	must.Succeed(t, admin.Home.SetOffline(false))
	must.Eventually(t, "the node has freed the late file", func() bool { return w.stored(late) == 0 })
	must.Succeed(t, admin.Lineage.Admit(id, b.Home.Key(), "", refs.Writer))
	admin.Stop()

	b.Restart()
	w.sync(b)
	b.Stop()
	owner.Restart()
	if !w.reads(owner, late) {
		t.Error("work that counts again is not on the node")
	}
}
