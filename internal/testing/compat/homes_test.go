package compat

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/rig"
)

// testHomes has a release make homes of every kind, and this build open them.
func testHomes(t *testing.T, old built) {
	for name, test := range map[string]func(*testing.T, rig.Program){
		"history":      testHistoryOpens,
		"partial":      testPartialReplicasOpen,
		"unfinished":   testUnfinishedReplicaOpens,
		"large_lazy":   testLargeLazyHomeOpens,
		"folder":       testFolderOpens,
		"storage_node": testStorageNodeOpens,
		"handouts":     testHandoutsStillWork,
	} {
		t.Run(name, func(t *testing.T) { test(t, old.program) })
	}
}

// describe returns what a member shows of its views, with no file read.
func (m member) describe() string {
	m.t.Helper()
	parts := []string{fmt.Sprintf("%+v", m.status())}
	for _, command := range []string{"id", "ls -lR", "log -v", "tag", "lc -v", "policy ls", "view ls"} {
		result := m.Try(strings.Fields(command)...)
		parts = append(parts, fmt.Sprintf("%s: exit %d\n%s", command, result.Code, result.Stdout))
	}
	return strings.Join(parts, "\n")
}

// upgrade moves members to this build, and checks that each shows what it did and is sound.
// It leaves them offline, so that no peer can make up for what a home has lost.
func upgrade(members ...member) {
	for _, m := range members {
		m.Run("offline")
	}
	for _, m := range members {
		m.upgrade()
		m.Run("check", "--data")
	}
}

// upgrade moves an offline member to this build, and checks that it shows what it did.
func (m member) upgrade() {
	m.t.Helper()
	before := m.describe()
	m.Run("daemon", "stop")
	m.Install(rig.Current)
	keepsLines(m.t, before, m.describe())
}

// keepsLines checks that two outputs are the same, but for columns that were added at the end.
func keepsLines(t *testing.T, before, after string) {
	t.Helper()
	oldLines := strings.Split(before, "\n")
	newLines := strings.Split(after, "\n")
	if len(oldLines) != len(newLines) {
		t.Fatalf("the release printed\n%s\nand this build prints\n%s", before, after)
	}
	for i, line := range oldLines {
		if !strings.HasPrefix(newLines[i]+"\t", line+"\t") {
			t.Fatalf("the release printed\n%s\nand this build prints\n%s", line, newLines[i])
		}
	}
}

// reunite brings members online, and checks that they catch up and stay sound.
func reunite(members ...member) {
	for _, m := range members {
		m.Run("online")
	}
	agree(members...)
	for _, m := range members {
		m.Run("check", "--data")
	}
}

// testHistoryOpens covers files, versions, tags, a conflict, pruned content and a derived view.
func testHistoryOpens(t *testing.T, old rig.Program) {
	lab := rig.New(t, false)
	a := newMember(t, lab, "a", old)
	b := newMember(t, lab, "b", old)
	a.Run("view", "new", "main")
	a.Run("policy", "set", "/ruled", "--keep", "last=1")
	a.put("/ruled/file", large("pruned"))
	prunedAt, _, _ := strings.Cut(a.Line("log", "-n", "1"), "\t")
	a.put("/ruled/file", large("current"))
	a.Run("gc", "--grace", "0s")
	a.Exits(3, "cat", "/ruled/file", "--at", prunedAt)
	b.join(a)
	writeEveryKind(a, b)
	conflictOn("/conflict", a, b)
	a.put("/shared", large("derived"))
	a.Run("view", "new", "derived", "--from", "main", "--exclude", "b")
	a.put("/only-derived", "derived")
	a.Run("view", "use", "main")
	a.Run("rm", "/shared")
	agree(a, b)

	upgrade(a, b)
	for _, m := range []member{a, b} {
		// What gc would wrongly free in an old home shows in the reads that follow.
		m.Run("gc", "--grace", "0s")
		m.reads("/ruled/file", large("current"))
		m.reads("/a/file", large("/a"), "--at", "a-first")
		m.reads("/a/link", "head"+large("/a")[4:]+"tail")
	}
	a.Exits(3, "cat", "/ruled/file", "--at", prunedAt)
	a.reads("/shared", large("derived"), "--view", "derived")
	a.reads("/only-derived", "derived", "--view", "derived")
	a.Run("check", "--data", "--view", "derived")
	a.Run("resolve", "/conflict", "--take", "b")
	reunite(a, b)
	b.reads("/conflict", "b")
}

// testPartialReplicasOpen covers dropped content, and a lazy member with a pin and a cache.
func testPartialReplicasOpen(t *testing.T, old rig.Program) {
	lab := rig.New(t, false)
	holder := newMember(t, lab, "holder", old)
	dropper := newMember(t, lab, "dropper", old)
	lazy := newMember(t, lab, "lazy", old)
	holder.Run("view", "new", "main")
	for _, path := range []viewPath{"/dropped", "/pinned/file", "/cached", "/unread"} {
		holder.put(path, large(string(path)))
	}
	dropper.join(holder)
	lazy.join(holder, "--lazy")
	lazy.Run("pin", "/pinned")
	lazy.reads("/cached", large("/cached"))
	agree(holder, dropper, lazy)
	dropper.Run("drop", "/dropped")
	lazy.Run("offline")
	lazy.put("/unsent", large("/unsent"))

	upgrade(holder, dropper, lazy)
	lazy.Run("gc", "--grace", "0s")
	for _, path := range []viewPath{"/pinned/file", "/cached", "/unsent"} {
		lazy.reads(path, large(string(path)))
	}
	lazy.Exits(4, "drop", "/unsent")
	holder.put("/pinned/new", large("new"))
	reunite(holder, dropper, lazy)

	lab.Note("# each still fetches what it did before, and no more")
	for _, m := range []member{holder, dropper, lazy} {
		m.Run("offline")
	}
	holder.reads("/unsent", large("/unsent"))
	lazy.reads("/pinned/new", large("new"))
	lazy.Exits(5, "cat", "/unread")
	dropper.Exits(5, "cat", "/dropped")
	reunite(holder, dropper, lazy)
	lazy.reads("/unread", large("/unread"))
	dropper.reads("/dropped", large("/dropped"))
}

// testLargeLazyHomeOpens covers a lazy member that started from the inviter's snapshot, of
// which the release fetched only what was looked at.
func testLargeLazyHomeOpens(t *testing.T, old rig.Program) {
	const dirs, filesInEach = 30, 100
	lab := rig.New(t, false)
	holder := newMember(t, lab, "holder", old)
	lazy := newMember(t, lab, "lazy", old)
	holder.Run("view", "new", "main")
	for d := range dirs {
		dir := filepath.Join(holder.Dir, "tree", fmt.Sprint(d))
		must.Succeed(t, os.MkdirAll(dir, 0o755))
		for f := range filesInEach {
			must.Succeed(t, os.WriteFile(filepath.Join(dir, fmt.Sprint(f)), fmt.Append(nil, d, f), 0o644))
		}
	}
	holder.Run("put", "tree", "/tree")
	holder.Run("daemon", "stop") // which leaves a snapshot
	names := holder.Run("ls", "-R", "/")
	lazy.join(holder, "--lazy")
	lazy.Run("offline")
	lazy.Exits(5, "ls", "-R", "/")

	lazy.Run("daemon", "stop")
	lazy.Install(rig.Current)
	must.Equal(t, lazy.Run("ls", "-R", "/") == names, true)
	lazy.put("/tree/17/note", "note")
	lazy.Run("gc", "--grace", "0s")
	lazy.Run("check", "--data")
	reunite(holder, lazy)
	holder.reads("/tree/17/note", "note")
	lazy.reads("/tree/3/7", "3 7")
}

// testUnfinishedReplicaOpens covers a full member that has a record, from a lazy peer, but not its content.
func testUnfinishedReplicaOpens(t *testing.T, old rig.Program) {
	lab := rig.New(t, false)
	writer := newMember(t, lab, "writer", old)
	full := newMember(t, lab, "full", old)
	lazy := newMember(t, lab, "lazy", old)
	writer.Run("view", "new", "main")
	full.join(writer)
	lazy.join(writer, "--lazy")
	agree(writer, full, lazy)
	full.Run("offline")
	writer.put("/late", large("late"))
	agree(writer, lazy)
	writer.Run("offline")
	full.Run("online")
	full.soon("stat", "/late")
	full.Run("offline")
	full.Exits(5, "cat", "/late")

	upgrade(writer, lazy)
	// The release's own check finds fault with this home until the content has come.
	full.Exits(1, "check", "--data")
	full.upgrade()
	reunite(writer, full, lazy)
	full.Run("offline")
	full.reads("/late", large("late"))
}

// testFolderOpens covers a folder, with changes that were made while no daemon ran.
func testFolderOpens(t *testing.T, old rig.Program) {
	m := newMember(t, rig.New(t, false), "a", old)
	m.Run("view", "new", "main")
	for _, name := range []viewPath{"same", "edited", "deleted"} {
		m.put("/notes/"+name, "old")
	}
	m.Run("folder", "add", "notes", "/notes")
	m.Run("daemon", "stop")
	m.Install(rig.Current)
	must.Equal(t, m.Shell("printf newer >notes/edited && rm notes/deleted").Code, 0)

	// A folder that had lost its ledger would bring the one back, and make the other a conflict.
	m.Run("sync")
	m.Run("lc")
	must.Equal(t, m.Run("ls", "/notes"), "edited\nsame\n")
	m.reads("/notes/edited", "newer")
	m.put("/notes/added", "added")
	m.Run("sync")
	added, err := os.ReadFile(filepath.Join(m.Dir, "notes", "added"))
	must.Succeed(t, err)
	must.Equal(t, string(added), "added")
	m.Run("check", "--data")
}

// testStorageNodeOpens covers a node that has the only copy of a file, in promised or in lent space.
func testStorageNodeOpens(t *testing.T, old rig.Program) {
	for _, offer := range []string{"--max=1GB", "--headroom=32MiB"} {
		lab := rig.New(t, false)
		node := newMember(t, lab, "node", old)
		writer := newMember(t, lab, "writer", old)
		reader := newMember(t, lab, "reader", old)
		node.Run("contribute", offer, "--allow", "any")
		writer.Run("view", "new", "main")
		writer.Run("peer", "add", node.Line("id", "--addrs"))
		reader.join(writer, "--lazy")
		agree(writer, reader)
		reader.Run("offline")
		writer.put("/stored", large("stored"), "--copies", "2")
		writer.soon("sync")

		upgrade(writer, reader)
		node.Run("daemon", "stop")
		node.Install(rig.Current)
		node.Run("gc", "--grace", "0s")
		node.Run("check", "--data")
		reader.Run("online")
		reader.soon("cat", "/stored")
		reader.reads("/stored", large("stored"))
	}
}

// testHandoutsStillWork covers an open ticket, a bundle and a key backup.
func testHandoutsStillWork(t *testing.T, old rig.Program) {
	const passphrase = "IVY_PASSPHRASE=correct horse"
	lab := rig.New(t, false)
	owner := newMember(t, lab, "owner", old)
	lost := newMember(t, lab, "lost", old)
	remote := newMember(t, lab, "remote", rig.Current)
	owner.Run("view", "new", "main")
	owner.put("/file", large("file"))
	lost.join(owner)
	owner.Run("view", "add", remote.Line("id"), "--name", "remote")
	owner.Run("bundle", "create", "../remote/bundle.ivy")
	ticket := owner.Line("invite")
	lost.Env = []string{passphrase}
	lost.Run("key", "export", "key.age")
	lostKey := lost.Line("id")
	lost.Run("daemon", "stop")

	upgrade(owner)
	remote.Run("bundle", "apply", "bundle.ivy")
	remote.reads("/file", large("file"))

	owner.Run("online")
	invited := newMember(t, lab, "invited", rig.Current)
	invited.Run("join", "--timeout", "1m", ticket)
	invited.reads("/file", large("file"))

	replacement := member{lab.Machine("replacement", rig.Current), t}
	replacement.Env = []string{passphrase}
	replacement.Run("key", "import", "../lost/key.age")
	must.Equal(t, replacement.Line("id"), lostKey)
	replacement.Run("peer", "add", owner.Line("id", "--addrs"))
	replacement.soon("sync")
	replacement.reads("/file", large("file"))
}
