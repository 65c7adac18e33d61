package compat

import (
	"strings"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/rig"
)

// testPurge has a member on the release meet a tombstone, and carry it out once upgraded.
func testPurge(t *testing.T, release, current rig.Program) {
	lab := rig.New(t, false)
	owner := newMember(t, lab, "owner", current)
	old := newMember(t, lab, "old", release)
	owner.Run("view", "new", "main")
	old.join(owner)
	owner.put("/key", large("key"))
	owner.Run("tag", "leaked")
	owner.Run("rm", "/key")
	if warning := owner.Try("purge", "/key").Stderr; !strings.Contains(warning, "old must upgrade") {
		t.Errorf("a purge says %q", warning)
	}
	must.Eventually(t, "the release refuses the record as newer", func() bool {
		return strings.Contains(old.Try("ls").Stderr, "newer version")
	})
	checked := old.Try("check", "--data")
	if said := checked.Stdout + checked.Stderr; strings.Contains(said, "damaged") || strings.Contains(said, "invalid") {
		t.Errorf("the release takes the tombstone for damage: %s", said)
	}

	old.Run("daemon", "stop")
	old.Install(current)
	old.Run("config", "set", "purge.delay", "0")
	agree(owner, old)
	must.Equal(t, old.Try("cat", "--at", "leaked", "/key").Code, 3)
	old.Run("check", "--data")
	owner.soon("purge", "--status")
}
