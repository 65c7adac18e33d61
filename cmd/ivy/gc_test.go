package main

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

func TestGCRunsBesideWritesAndSurvivesAKill(t *testing.T) {
	t.Parallel()
	const size = 700 << 10
	a := newMachines(t, t.TempDir())[0]
	a.ivy("policy", "set", "/", "--keep", "last=1")
	random := rand.New(rand.NewPCG(7, 7))
	var files []string
	for i := range 5 {
		files = append(files, a.local(fmt.Sprint(i), size))
	}
	for round := range 12 {
		for _, file := range files {
			a.ivy("put", file, "/f")
		}
		// The write reuses the very chunks that are being freed.
		pid, reused, kill := a.pid(), round%4, round%2 == 1
		var collected, written outcome
		var both sync.WaitGroup
		both.Go(func() { collected = a.try("gc", "--grace", "0") })
		time.Sleep(time.Duration(random.IntN(10)) * time.Millisecond)
		both.Go(func() { written = a.try("put", files[reused], "/g") })
		if kill {
			time.Sleep(time.Duration(random.IntN(30)) * time.Millisecond)
			a.ok(syscall.Kill(pid, syscall.SIGKILL))
		}
		both.Wait()
		if !kill && collected.code+written.code != 0 {
			t.Fatalf("round %d: gc: %s; put: %s", round, collected.stderr, written.stderr)
		}
		if written.code == 0 && a.ivy("cat", "/g") != string(bytesOf(fmt.Sprint(reused), size)) || a.ivy("cat", "/f") != string(bytesOf("4", size)) {
			t.Fatalf("round %d: wrong bytes", round)
		}
		a.ivy("check", "--data")
	}
	a.ivy("gc", "--grace", "0")
	if stored := a.stored(); stored > 3*size {
		t.Errorf("two files of %d bytes take %d", size, stored)
	}
}

func (m machine) stored() int64 {
	var status struct{ Stored int64 }
	m.ok(json.Unmarshal([]byte(m.ivy("status", "--json")), &status))
	return status.Stored
}

func TestGCFreesSpaceOnStorageNodes(t *testing.T) {
	t.Parallel()
	const size = 4 << 20
	a, node := newMachines(t, t.TempDir())[0], newMachines(t, t.TempDir())[0]
	node.ivy("contribute", "--max", "1GB", "--allow", "any")
	a.ivy("peer", "add", strings.Fields(node.ivy("id", "--addrs"))[0])
	a.ivy("policy", "set", "/", "--copies", "2", "--keep", "last=1")
	for i := range 3 {
		a.ivy("put", "--copies", "2", "--timeout", "2m", a.local(fmt.Sprint(i), size), "/f")
	}
	node.ivy("gc", "--grace", "0")
	if stored := node.stored(); stored < 3*size {
		t.Fatalf("the node holds %d bytes of three versions", stored)
	}
	a.says(a.ivy("gc", "--grace", "0"), "on storage nodes")
	a.until("the node to compact", func() bool { return node.stored() < size*3/2 })
	a.says(a.ivy("whereis", "/f", "--json"), `"copies":2`)
}

func (m machine) until(what string, done func() bool) {
	m.t.Helper()
	for deadline := time.Now().Add(3 * time.Minute); !done(); time.Sleep(250 * time.Millisecond) {
		if time.Now().After(deadline) {
			m.t.Fatalf("still waiting for %s", what)
		}
	}
}
