package main

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// Each pair of homes lives for this many kills, which keeps a round cheap.
const roundsPerPair = 10

// TestTorture kills a daemon in the middle of put, sync and check --fix.
// IVY_TORTURE sets the number of rounds.
func TestTorture(t *testing.T) {
	t.Parallel()
	rounds, err := strconv.Atoi(cmp.Or(os.Getenv("IVY_TORTURE"), "10"))
	if err != nil {
		t.Fatal(err)
	}
	aim := &aim{window: map[string]time.Duration{}, kills: map[string]int{}, hits: map[string]int{}}
	t.Cleanup(func() { t.Logf("kills: %v; of which cut the command short: %v", aim.kills, aim.hits) })
	for pair := range (rounds + roundsPerPair - 1) / roundsPerPair {
		t.Run(strconv.Itoa(pair), func(t *testing.T) {
			t.Parallel()
			machines := newMachines(t, t.TempDir(), t.TempDir())
			r := &rack{aim: aim, a: machines[0], b: machines[1], random: rand.New(rand.NewPCG(uint64(pair), 9)), authors: map[string]machine{}}
			r.b.ivy("mkdir", "/d")
			for round := range roundsPerPair - 1 {
				[]func(string){r.duringPut, r.duringSync, r.duringFix}[round%3](fmt.Sprintf("/d/%d", round))
			}
			r.duringMend()
		})
	}
}

// aim keeps the kills within the commands, however fast the machine is.
type aim struct {
	mu          sync.Mutex
	window      map[string]time.Duration
	kills, hits map[string]int
}

// rack is two homes, and the trees that they must hold.
type rack struct {
	*aim
	a, b    machine
	random  *rand.Rand
	authors map[string]machine
}

// kill runs a command on a, kills a daemon meanwhile, and reports
// whether the command succeeded all the same.
func (r *rack) kill(pid int, args ...string) bool {
	m := r.a
	done := make(chan outcome, 1)
	r.mu.Lock()
	window := cmp.Or(r.window[args[0]], 100*time.Millisecond)
	r.mu.Unlock()
	go func() {
		if args[0] == "sync" { // going online starts the exchange
			if o := m.try("online"); o.code != 0 {
				done <- o
				return
			}
		}
		done <- m.try(args...)
	}()
	time.Sleep(time.Duration(r.random.Int64N(int64(window))))
	late := len(done) > 0
	m.ok(syscall.Kill(pid, syscall.SIGKILL))
	o := <-done
	if o.code != 0 && o.code != 7 && (o.code != 5 || args[0] != "sync") {
		m.t.Fatalf("ivy %v: exit %d: %s%s", args, o.code, o.stdout, o.stderr)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.kills[args[0]]++
	if o.code != 0 {
		r.hits[args[0]]++
	}
	// This settles where one kill in five comes just after the answer.
	r.window[args[0]] = window * 21 / 20
	if late {
		r.window[args[0]] = window * 82 / 100
	}
	return o.code == 0
}

var treeFiles = []struct {
	name string
	size int
}{{"big", 300_000}, {"small", 50}, {"sub/other", 40_000}}

// source returns a local copy of the tree that goes to path.
func (r *rack) source(path string) string {
	dir := r.a.t.TempDir()
	r.a.ok(os.Mkdir(filepath.Join(dir, "sub"), 0o755))
	for _, f := range treeFiles {
		r.a.ok(os.WriteFile(filepath.Join(dir, f.name), bytesOf(path+f.name, f.size), 0o644))
	}
	return dir
}

// verify checks that m has every acknowledged tree, and of doubtful all or nothing.
func (r *rack) verify(m machine, doubtful string) (has bool) {
	m.t.Helper()
	paths := slices.Sorted(maps.Keys(r.authors))
	has = doubtful != "" && slices.Contains(strings.Fields(m.ivy("ls", "/d")), filepath.Base(doubtful))
	if has {
		paths = append(paths, doubtful)
	}
	args, want := []string{"cat"}, []byte{}
	for _, path := range paths {
		for _, f := range treeFiles {
			args = append(args, path+"/"+f.name)
			want = append(want, bytesOf(path+f.name, f.size)...)
		}
	}
	if len(paths) > 0 && !bytes.Equal([]byte(m.ivy(args...)), want) {
		m.t.Fatalf("wrong bytes in %v", paths)
	}
	m.ivy("check", "--data")
	return has
}

// The peer is cut off before each look, or it would cover up what was lost.

func (r *rack) duringPut(path string) {
	if r.random.IntN(2) == 0 {
		r.b.ivy("offline")
	}
	if r.kill(r.a.pid(), "put", r.source(path), path) {
		r.authors[path] = r.a
	}
	r.b.ivy("offline")
	if !r.verify(r.a, path) {
		// Else a later repair could bring back its record, of which b has no copy.
		r.a.ivy("put", r.source(path), path)
	}
	r.authors[path] = r.a
	r.b.ivy("online")
	r.a.ivy("sync")
}

func (r *rack) duringSync(path string) {
	r.a.ivy("offline")
	r.b.ivy("put", r.source(path), path)
	if r.kill([]machine{r.a, r.a, r.b}[r.random.IntN(3)].pid(), "sync") {
		r.authors[path] = r.b
	}
	r.b.ivy("offline")
	r.verify(r.a, path)
	r.authors[path] = r.b
	r.verify(r.b, "")
	r.a.ivy("online")
	r.b.ivy("online")
	r.a.ivy("sync")
}

func (r *rack) duringFix(string) {
	for range 3 {
		segments := r.a.segments()
		r.a.flip(segments[r.random.IntN(len(segments))], r.random.Float64())
	}
	r.kill(r.a.pid(), "check", "--fix")
	r.a.ivy("check", "--fix")
	r.a.ivy("sync")
	r.b.ivy("offline")
	r.verify(r.a, "")
	r.b.ivy("online")
}

// duringMend leaves out the member who made the directory that holds everything.
func (r *rack) duringMend() {
	settled(r.a, r.b)
	r.b.ivy("offline")
	r.a.ivy("put", r.source("/d/last"), "/d/last")
	r.authors["/d/last"] = r.a
	r.a.ivy("view", "new", "clean", "--from", "main", "--exclude", "b")
	maps.DeleteFunc(r.authors, func(_ string, author machine) bool { return author == r.b })
	if !r.kill(r.a.pid(), "check", "--fix", "--hints") {
		r.a.ivy("check", "--fix", "--hints")
	}
	r.verify(r.a, "")
}
