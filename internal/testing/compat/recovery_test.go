package compat

import (
	"testing"

	"example.org/ivy/internal/testing/rig"
)

// testRecoveryThroughOldNode has a removal and a derived view pass through a node that
// knows of neither takeovers nor notices.
func testRecoveryThroughOldNode(t *testing.T, old built) {
	lab := rig.New(t, false)
	node := newMember(t, lab, "node", old.program)
	owner := newMember(t, lab, "owner", rig.Current)
	writer := newMember(t, lab, "writer", old.program)
	reader := newMember(t, lab, "reader", rig.Current)
	node.Run("contribute", "--max", "1GB", "--allow", "any")
	owner.Run("view", "new", "main")
	owner.Run("peer", "add", node.Line("id", "--addrs"))
	writer.join(owner)
	reader.join(owner, "--lazy")
	reader.Run("offline")
	writer.put("/file", large("file"))
	agree(owner, writer)
	writer.Run("offline")

	owner.Run("view", "remove", "writer")
	owner.Run("view", "new", "clean", "--from", "main")
	owner.Run("sync")
	owner.Run("offline")
	reader.Run("online")
	reader.soon("view", "use", "clean")
	reader.reads("/file", large("file"))
	reader.reads("/file", large("file"), "--view", "main")
	node.Run("check", "--data")
}

// testOldInClosedNetwork has a member and a node that show their cards only to peers.
func testOldInClosedNetwork(t *testing.T, old built) {
	for _, programs := range [][2]rig.Program{{old.program, rig.Current}, {rig.Current, old.program}} {
		lab := rig.New(t, false)
		node := newMember(t, lab, "node", programs[0])
		reader := newMember(t, lab, "reader", programs[1])
		owner := newMember(t, lab, "owner", rig.Current)
		node.Run("contribute", "--max", "1GB", "--allow", "any")
		owner.Run("config", "set", "storage.nodes", node.Line("id"))
		if programs[0] == rig.Current {
			node.Run("config", "set", "storage.nodes", node.Line("id"))
		}
		owner.Run("view", "new", "main")
		owner.Run("peer", "add", node.Line("id", "--addrs"))
		reader.join(owner, "--lazy")
		reader.Run("peer", "add", node.Line("id", "--addrs"))
		reader.Run("offline")
		owner.put("/file", large("file"), "--copies", "2")
		owner.Run("sync")
		owner.Run("offline")
		reader.Run("online")
		reader.soon("cat", "/file")
		reader.reads("/file", large("file"))
	}
}
