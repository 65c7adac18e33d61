package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
)

// lazyMember returns a new home that has joined m's view lazily.
func (m machine) lazyMember(name string) machine {
	lazy := machine{m.t, filepath.Join(m.t.TempDir(), name)}
	m.t.Cleanup(func() {
		lazy.ivy("daemon", "stop")
		lazy.neverCrashed()
	})
	lazy.ivy("init", "--no-view", "--name", name)
	lazy.ivy("join", "--lazy", strings.TrimSpace(m.ivy("invite")))
	return lazy
}

// storageNode returns a new storage node that m knows of.
func (m machine) storageNode() machine {
	node := newMachines(m.t, m.t.TempDir())[0]
	node.ivy("contribute", "--max", "1GB", "--allow", "any")
	m.ivy("peer", "add", strings.Fields(node.ivy("id", "--addrs"))[0])
	return node
}

func TestReleasedBytesArePlacedAgain(t *testing.T) {
	t.Parallel()
	const size = 1 << 20
	members := newMachines(t, t.TempDir(), t.TempDir())
	a, b := members[0], members[1]
	node := a.storageNode()
	b.ivy("peer", "add", strings.Fields(node.ivy("id", "--addrs"))[0])
	a.ivy("policy", "set", "/", "--keep", "last=1")
	a.ivy("put", "--copies", "3", a.local("/again", size), "/f")
	a.ivy("put", "--copies", "3", a.local("small", 10), "/f")
	b.ivy("sync")
	a.says(a.ivy("gc", "--grace", "0"), "on storage nodes")

	b.put("/again", size)
	b.ivy("sync")
	reader := a.lazyMember("reader")
	a.ivy("offline")
	b.ivy("offline")
	reader.reads("/again", size)
}

func TestFileThatWasDroppedReachesTheStorageNode(t *testing.T) {
	t.Parallel()
	const size = 1 << 20
	members := newMachines(t, t.TempDir(), t.TempDir())
	a, b := members[0], members[1]
	a.put("/dropped", size)
	a.ivy("drop", "/dropped")
	a.storageNode()
	a.ivy("sync")
	b.ivy("sync")

	reader := a.lazyMember("reader")
	a.ivy("offline")
	b.ivy("offline")
	reader.reads("/dropped", size)
}

func TestWriteNamesTheMemberWhoDoesNotConfirm(t *testing.T) {
	t.Parallel()
	members := newMachines(t, t.TempDir(), t.TempDir(), t.TempDir())
	a, stalled := members[0], members[2]
	settled(members...)
	must.Equal(t, a.exits(0, "mkdir", "/confirmed").stderr, "")

	thaw := stalled.freeze()
	written := a.exits(0, "put", "--timeout", "2s", a.local("/f", 1000), "/f")
	thaw()
	a.says(written.stderr, "c did not confirm")
	if strings.Contains(written.stderr, "b and") || strings.Contains(written.stderr, "b,") {
		t.Errorf("b has the change, and is named: %s", written.stderr)
	}
}

func TestRemovingAStalledHolderKeepsToTheTimeout(t *testing.T) {
	t.Parallel()
	members := newMachines(t, t.TempDir(), t.TempDir())
	a, b := members[0], members[1]
	a.put("/dropped", 1<<20)
	a.ivy("drop", "/dropped")
	b.freeze()

	began := time.Now()
	removal := a.exits(0, "view", "remove", "b", "--timeout", "1s")
	a.says(removal.stderr, "/dropped")
	// The bound is far above the flag, for a busy machine, and below the default timeout.
	if took := time.Since(began); took > 15*time.Second {
		t.Errorf("the removal took %v", took)
	}
}

// A write that needs the data of a stalled member must not keep other writers waiting,
// neither while it runs nor after it is interrupted.
func TestWritersDoNotWaitForEachOthersPeers(t *testing.T) {
	t.Parallel()
	a := newMachines(t, t.TempDir())[0]
	a.put("/big", 1<<20)
	b := a.lazyMember("b")
	b.ivy("config", "set", "timeout", "10m")
	b.ivy("sync")
	a.freeze()

	// A batch goes straight into its transaction, which then finds that it lacks the file.
	waiting := exec.CommandContext(t.Context(), filepath.Join(binDir, "ivy"), "batch", "--async")
	waiting.Env = b.shellEnv()
	waiting.Stdin = strings.NewReader("put --append " + b.local("more", 10) + " /big\n")
	must.Succeed(t, waiting.Start())

	// The batch reaches its wait at some point during these writes.
	writeAtOnce := func() {
		t.Helper()
		began := time.Now()
		b.ivy("touch", "--async", "/other")
		if took := time.Since(began); took > 5*time.Second {
			t.Fatalf("another write waited for %v", took)
		}
	}
	for range 20 {
		writeAtOnce()
		time.Sleep(50 * time.Millisecond)
	}
	must.Succeed(t, waiting.Process.Signal(os.Interrupt))
	writeAtOnce()
	if waiting.Wait() == nil {
		t.Fatal("the append succeeded without the end of the file")
	}
}

func (m machine) viewKey() string {
	var status struct{ View string }
	m.ok(json.Unmarshal([]byte(m.ivy("status", "--json")), &status))
	return status.View
}

// A collection plans the views of a home in the order of their keys, and then frees. Here
// it has planned the first, and waits in the second for a list from a stalled member.
func TestGCKeepsWhatAnotherMemberDropsMeanwhile(t *testing.T) {
	t.Parallel()
	const size = 1 << 20
	a, stalled := newMachines(t, t.TempDir())[0], newMachines(t, t.TempDir())[0]
	if a.viewKey() > stalled.viewKey() {
		a, stalled = stalled, a
	}
	a.ivy("policy", "set", "/", "--keep", "last=1")
	stalled.ivy("policy", "set", "/", "--keep", "last=1")
	stalled.put("/unread", size)
	b := stalled.lazyMember("b")
	b.ivy("join", "--as", "shared", strings.TrimSpace(a.ivy("invite")))
	a.ivy("put", a.local("/again", size), "/f")
	a.ivy("put", a.local("small", 10), "/f")
	b.ivy("sync")

	thaw := stalled.freeze()
	var collecting sync.WaitGroup
	var collected outcome
	collecting.Go(func() { collected = b.try("gc", "--grace", "0") })
	// If gc has not come that far yet, it sees the new file, and the test proves less.
	time.Sleep(3 * time.Second)
	a.put("/again", size)
	dropped := a.try("drop", "/again")
	thaw()
	collecting.Wait()
	must.Equal(t, dropped, outcome{})
	must.Equal(t, collected.code, 0)
	a.reads("/again", size)
}
