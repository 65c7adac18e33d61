package compat

import (
	"os"
	"path/filepath"
	"sync"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/rig"
)

// testSharing has a full and a lazy member of one version join an owner of another.
func testSharing(t *testing.T, owners, joiners rig.Program) {
	lab := rig.New(t, false)
	owner := newMember(t, lab, "owner", owners)
	full := newMember(t, lab, "full", joiners)
	lazy := newMember(t, lab, "lazy", joiners)
	owner.Run("view", "new", "main")
	owner.put("/before", large("before"))
	// It joins while the view is small. Of a larger one, the first release fetches only
	// a part of the snapshot, and its check then finds fault with that.
	lazy.join(owner, "--lazy")
	lazy.Run("offline")
	full.join(owner)
	full.reads("/before", large("before"))

	lab.Note("# writes go both ways")
	for _, pair := range [][2]member{{owner, full}, {full, owner}} {
		writeEveryKind(pair[0], pair[1])
	}

	lab.Note("# each version resolves a conflict, and proves its copy to the other")
	for _, pair := range [][2]member{{owner, full}, {full, owner}} {
		resolveConflict(pair[0], pair[1])
		dropOnProof(pair[0], pair[1])
		holdLock(pair[0], pair[1])
	}

	lab.Note("# a lazy member has only the other version to turn to")
	full.Run("offline")
	lazy.Run("online")
	agree(owner, lazy)
	lazy.reads("/before", large("before"))
	lazy.put("/from-lazy", large("lazy"), "--copies", "2")
	lazy.Run("drop", "/from-lazy")
	lazy.Run("pin", "/owner")
	owner.reads("/from-lazy", large("lazy"))
	full.Run("online")
	agree(owner, full, lazy)
	lazy.Run("check", "--data")

	lab.Note("# the others follow a removal, which changes the view's key")
	owner.Run("view", "remove", "lazy")
	owner.put("/after", "after")
	agree(owner, full)
	full.reads("/after", "after")
	owner.Run("check", "--data")
	full.Run("check", "--data")
}

// writeEveryKind has writer make each kind of record, under its own name, for reader to show.
func writeEveryKind(writer, reader member) {
	dir := "/" + string(writer.Name)
	file := viewPath(dir + "/file")
	writer.Run("mkdir", dir)
	writer.put(file, large(dir), "--copies", "2")
	writer.Run("tag", string(writer.Name)+"-first")
	writer.put(file, "tail", "--append")
	writer.put(file, "head", "--offset", "0")
	writer.Run("cp", string(file), dir+"/copy")
	writer.Run("mv", dir+"/copy", dir+"/moved")
	writer.Run("ln", string(file), dir+"/link")
	writer.Run("ln", "-s", "moved", dir+"/symlink")
	writer.Run("chmod", "600", string(file))
	writer.Run("touch", dir+"/gone")
	writer.Run("rm", dir+"/gone")
	writer.Run("policy", "set", dir, "--keep", "last=9")
	agree(writer, reader)
	reader.reads(viewPath(dir+"/symlink"), "head"+large(dir)[4:]+"tail")
	reader.reads(file, large(dir), "--at", string(writer.Name)+"-first")
	must.Equal(reader.t, reader.Run("ls", "-lR"), writer.Run("ls", "-lR"))
	must.Equal(reader.t, reader.Run("log"), writer.Run("log"))
}

func resolveConflict(resolver, other member) {
	path := viewPath("/conflict-" + resolver.Name)
	conflictOn(path, resolver, other)
	must.Equal(other.t, other.Exits(1, "lc", "-v"), resolver.Exits(1, "lc", "-v"))
	resolver.Run("resolve", string(path), "--take", string(other.Name))
	agree(resolver, other)
	other.Run("lc")
	other.reads(path, data(other.Name))
}

func dropOnProof(dropper, holder member) {
	path := viewPath("/dropped-by-" + dropper.Name)
	dropper.put(path, large(string(path)))
	agree(dropper, holder)
	dropper.Run("drop", string(path))
	holder.Exits(4, "drop", string(path))
	dropper.Run("offline")
	dropper.Exits(5, "cat", string(path))
	dropper.Run("online")
	agree(dropper, holder)
	dropper.reads(path, large(string(path)))
}

// holdLock checks that rival is kept out for as long as holder has a lock.
func holdLock(holder, rival member) {
	t := holder.t
	held := filepath.Join(holder.Dir, "held")
	var result rig.Result
	var holding sync.WaitGroup
	holding.Go(func() {
		result = holder.Try("lock", "--quorum", "/lock", "--", "sh", "-c", "touch held; while test -e held; do sleep 0.1; done")
	})
	must.Eventually(t, "the lock is taken", func() bool {
		_, err := os.Stat(held)
		return err == nil
	})
	refused := rival.Try("lock", "--timeout", "1s", "/lock", "--", "true")
	must.Succeed(t, os.Remove(held))
	holding.Wait()
	must.Equal(t, result.Code, 0)
	must.Equal(t, refused.Code, 4)
	rival.Run("lock", "--quorum", "/lock", "--", "true")
}

// testStorageNode has members of both versions, who are never online together, share through a node.
func testStorageNode(t *testing.T, nodes, others rig.Program) {
	lab := rig.New(t, false)
	node := newMember(t, lab, "node", nodes)
	unlike := newMember(t, lab, "unlike", others)
	like := newMember(t, lab, "like", nodes)
	node.Run("contribute", "--max", "1GB", "--allow", unlike.Line("id"), "--allow", like.Line("id"))
	unlike.Run("view", "new", "main")
	unlike.Run("peer", "add", node.Line("id", "--addrs"))
	like.join(unlike, "--lazy")
	agree(unlike, like)
	for _, pair := range [][2]member{{unlike, like}, {like, unlike}} {
		writer, reader := pair[0], pair[1]
		path := viewPath("/" + writer.Name)
		reader.Run("offline")
		writer.put(path, large(string(path)))
		writer.soon("sync")
		writer.soon("drop", string(path))
		writer.Run("offline")
		reader.Run("online")
		reader.soon("cat", string(path))
		reader.reads(path, large(string(path)))
	}
	for _, m := range []member{node, unlike, like} {
		m.Run("check", "--data")
	}
}

// testBundles has two members who never connect exchange a whole bundle and a partial one.
func testBundles(t *testing.T, owners, others rig.Program) {
	lab := rig.New(t, false)
	owner := newMember(t, lab, "owner", owners)
	other := newMember(t, lab, "other", others)
	owner.Run("offline")
	other.Run("offline")
	owner.Run("view", "new", "main")
	owner.Run("view", "add", other.Line("id"), "--name", "other")
	owner.put("/there", large("there"))
	owner.Run("tag", "sent")
	owner.Run("bundle", "create", "../other/there.ivy")
	other.Run("bundle", "apply", "there.ivy")
	other.reads("/there", large("there"))

	other.put("/back", large("back"))
	other.Run("bundle", "create", "--since", "sent", "../owner/back.ivy")
	owner.Run("bundle", "apply", "back.ivy")
	owner.reads("/back", large("back"))
	must.Equal(t, owner.status().Root, other.status().Root)
	owner.Run("check", "--data")
	other.Run("check", "--data")
}
