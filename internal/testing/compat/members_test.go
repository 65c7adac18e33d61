package compat

import (
	"os/exec"
	"strings"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/rig"
)

// copyAs returns a second machine with a copy of m's home, which stays offline.
func (m member) copyAs(lab *rig.Lab, name rig.Name, program rig.Program) member {
	m.t.Helper()
	m.Run("offline")
	m.Run("daemon", "stop")
	twin := member{lab.Machine(name, program), m.t}
	must.Succeed(m.t, exec.CommandContext(m.t.Context(), "cp", "-aT", m.Home(), twin.Home()).Run())
	m.Run("online")
	return twin
}

func (m member) shows(name rig.Name, role string) bool {
	for line := range strings.Lines(m.Run("view", "show")) {
		if strings.HasPrefix(line, "member\t"+string(name)+"\t"+role+"\t") {
			return true
		}
	}
	return false
}

// testRivalsHeal has the release sign rival lists, of which it follows the wrong one, and
// then upgrades the owner alone.
func testRivalsHeal(t *testing.T, release, current rig.Program) {
	lab := rig.New(t, false)
	owner := newMember(t, lab, "owner", release)
	peer := newMember(t, lab, "peer", release)
	bad := newMember(t, lab, "bad", release)
	newcomer := newMember(t, lab, "newcomer", release)
	owner.Run("view", "new", "main")
	peer.join(owner)
	bad.join(owner)
	bad.Run("offline")
	second := owner.copyAs(lab, "second", release)
	owner.Run("view", "remove", "bad")
	owner.put("/secret", "secret")
	agree(owner, peer)
	second.Run("view", "add", newcomer.Line("id"), "--name", "new")
	second.Run("view", "add", newcomer.Line("id"), "--name", "newcomer")
	second.Run("bundle", "create", "../owner/rival.ivy")
	owner.Run("bundle", "apply", "rival.ivy")
	agree(owner, peer)
	must.Equal(t, peer.shows("bad", "writer"), true)

	owner.Run("daemon", "stop")
	owner.Install(current)
	newcomer.Run("peer", "add", owner.Line("id", "--addrs"))
	newcomer.soon("sync")
	agree(owner, peer, newcomer)
	for _, m := range []member{owner, peer, newcomer} {
		must.Equal(t, m.shows("bad", "removed") && m.shows("newcomer", "writer"), true)
		m.reads("/secret", "secret")
		m.Run("check", "--data")
	}
}

// testVoidChain has a released peer follow a former owner's longer chain, until the
// rightful owner outnumbers it.
func testVoidChain(t *testing.T, release, current rig.Program) {
	lab := rig.New(t, false)
	first := newMember(t, lab, "first", release)
	heir := newMember(t, lab, "heir", current)
	peer := newMember(t, lab, "peer", release)
	first.Run("view", "new", "main")
	heir.join(first)
	peer.join(first)
	backup := first.copyAs(lab, "backup", release)
	agree(first, heir, peer)
	first.Run("view", "transfer", "heir")
	heir.Run("view", "remove", "first")
	for _, name := range []string{"a", "b", "c", "d", "e"} {
		backup.Run("view", "add", peer.Line("id"), "--name", name)
	}
	backup.Run("bundle", "create", "../peer/void.ivy")
	heir.Run("offline")
	peer.Run("bundle", "apply", "void.ivy")
	must.Equal(t, peer.shows("first", "owner"), true)

	heir.Run("online")
	heir.put("/after", "after")
	agree(heir, peer)
	must.Equal(t, peer.shows("heir", "owner") && peer.shows("first", "removed"), true)
	peer.reads("/after", "after")
}

// testAdmins checks that a release refuses a view with an admin as newer, goes on with
// other views, and catches up once it is upgraded.
func testAdmins(t *testing.T, release, current rig.Program) {
	lab := rig.New(t, false)
	owner := newMember(t, lab, "owner", current)
	admin := newMember(t, lab, "admin", current)
	old := newMember(t, lab, "old", release)
	owner.Run("view", "new", "main")
	admin.join(owner)
	old.join(owner)
	if warning := owner.Try("view", "role", "admin", "admin").Stderr; !strings.Contains(warning, "old must upgrade") {
		t.Errorf("naming an admin says %q", warning)
	}
	old.put("/meanwhile", "meanwhile")
	must.Eventually(t, "the release refuses the view as newer", func() bool {
		return strings.Contains(old.Try("sync").Stderr, "newer version")
	})
	old.Run("check", "--data")

	admin.Run("offline")
	owner.Run("view", "new", "plain", "--member", old.Line("id"))
	owner.put("/plain", "plain")
	old.soon("cat", "/plain", "--view", "plain")

	old.Run("daemon", "stop")
	old.Install(current)
	owner.Run("view", "use", "main")
	agree(owner, old)
	owner.reads("/meanwhile", "meanwhile")
}
