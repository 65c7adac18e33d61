package compat

import (
	"testing"

	"example.org/ivy/internal/testing/rig"
)

// testSmallPieces has a released member read, extend and merge a file that small edits have cut up.
func testSmallPieces(t *testing.T, release, current rig.Program) {
	lab := rig.New(t, false)
	owner := newMember(t, lab, "owner", current)
	peer := newMember(t, lab, "peer", release)
	owner.Run("view", "new", "main")
	peer.join(owner)
	want := large("log")
	owner.put("/log", want)
	owner.put("/log", "patch", "--offset", "200000")
	want = want[:200000] + "patch" + want[200005:]
	for _, line := range []data{want[:9000], want[:500], "one", "two"} {
		owner.put("/log", line, "--append")
		want += line
	}
	agree(owner, peer)
	peer.reads("/log", want)

	peer.Run("offline")
	peer.put("/log", "both", "--append")
	owner.put("/log", "both", "--append")
	peer.Run("online")
	agree(owner, peer)
	for _, m := range []member{owner, peer} {
		m.reads("/log", want+"bothboth")
		m.Run("check", "--data")
	}
}
