package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.org/ivy/refs"
)

const megabyte = 1 << 20

func twoMachines(t *testing.T) (a, b machine) {
	t.Parallel()
	machines := newMachines(t, t.TempDir(), t.TempDir())
	return machines[0], machines[1]
}

func TestAFlippedByteIsNeverServed(t *testing.T) {
	a, b := twoMachines(t)
	a.put("/small", 100)
	a.put("/dir/big", 2*megabyte)
	b.ivy("offline")
	a.flip(a.segments()[0], 0.5)

	o := a.exits(7, "cat", "/dir/big")
	if !bytes.HasPrefix(bytesOf("/dir/big", 2*megabyte), []byte(o.stdout)) {
		t.Fatal("wrong bytes were served")
	}
	a.says(o.stderr, "ivy check --fix")
	a.reads("/small", 100)
	a.says(a.exits(1, "check").stdout, "block-damaged\t/dir/big\tfound\t")
	a.ivy("daemon", "stop")
	a.says(a.exits(1, "check", "--data", "--json").stdout, `{"kind":"block-damaged","path":"/dir/big","fixed":false,`)
	a.says(a.exits(1, "check", "--fix", "--dry-run").stdout, "block-damaged\t/dir/big\tplanned\t")

	b.ivy("online")
	a.reads("/dir/big", 2*megabyte)
	b.ivy("offline")
	a.ivy("daemon", "stop")
	a.reads("/dir/big", 2*megabyte)
	a.ivy("check", "--data")

	a.flip(a.segments()[0], 0.2)
	a.says(a.exits(1, "check", "--fix").stderr, "1 could not be")
	a.says(a.exits(1, "check").stdout, "block-missing\t/dir/big\t")
	b.ivy("online")
	a.says(a.ivy("check", "--fix", "--json"), `"path":"/dir/big","fixed":true`)
	b.ivy("offline")
	a.reads("/dir/big", 2*megabyte)
	a.ivy("check", "--data")
}

func TestAPolicyThatStaysUnmetIsNotCalledFixed(t *testing.T) {
	a, _ := twoMachines(t)
	a.put("/big", 2*megabyte)
	a.ivy("policy", "set", "/", "--copies", "3")
	a.flip(a.segments()[0], 0.5)
	out := a.exits(1, "check", "--fix").stdout
	a.says(out, "block-damaged\t/big\tfixed\t")
	if strings.Count(out, "policy-unmet\t/big\t") != 1 {
		t.Fatalf("the shortfall is not listed once:\n%s", out)
	}
	a.says(out, "policy-unmet\t/big\tfound\t")
}

func TestLostStoreFiles(t *testing.T) {
	t.Parallel()
	each := func(m machine, pattern string, harm func(path string, size int64) error) {
		files, _ := filepath.Glob(filepath.Join(m.home, "store", pattern))
		if len(files) == 0 {
			m.t.Fatalf("no file is %s", pattern)
		}
		for _, path := range files {
			info, err := os.Stat(path)
			m.ok(err)
			m.ok(harm(path, info.Size()))
		}
	}
	remove := func(path string, _ int64) error { return os.RemoveAll(path) }
	halve := func(path string, size int64) error { return os.Truncate(path, size/2) }
	for name, c := range map[string]struct {
		harm  func(machine)
		found string // by a check; if empty, no peer and no repair is needed
	}{
		"index deleted":     {func(m machine) { each(m, "index", remove) }, ""},
		"index truncated":   {func(m machine) { each(m, "index/*", halve) }, ""},
		"segment truncated": {func(m machine) { each(m, "segments/*", halve) }, "segment-truncated"},
		"segment deleted":   {func(m machine) { each(m, "segments/*", remove) }, "segment-missing"},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := twoMachines(t)
			a.put("/mine", megabyte)
			b.put("/theirs", megabyte)
			a.put("/last", 100)
			b.ivy("offline")
			a.ivy("daemon", "stop")
			c.harm(a)
			if c.found != "" {
				found := a.exits(1, "check").stdout
				a.says(found, c.found)
				a.says(found, "\t/theirs\t")
				b.ivy("online")
				a.ivy("check", "--fix")
				b.ivy("offline")
			}
			a.ivy("check", "--data")
			a.reads("/mine", megabyte)
			a.reads("/theirs", megabyte)
			b.ivy("online")
			a.put("/after", 100)
			settled(a, b)
		})
	}
}

func TestTheWholeStoreIsLost(t *testing.T) {
	a, b := twoMachines(t)
	a.put("/mine", megabyte)
	a.ivy("daemon", "stop")
	a.ok(os.RemoveAll(filepath.Join(a.home, "store")))
	a.ivy("check", "--fix")
	a.ivy("sync")
	a.reads("/mine", megabyte)
	a.put("/after", 100)
	settled(a, b)
}

func TestAnIndexDamagedUnderTheDaemon(t *testing.T) {
	t.Parallel()
	a := newMachines(t, t.TempDir())[0]
	a.put("/f", megabyte)
	a.ivy("daemon", "stop")
	a.ivy("id")
	tables, _ := filepath.Glob(filepath.Join(a.home, "store", "index", "*.sst"))
	for _, table := range tables {
		a.flip(table, 0.1)
	}
	a.says(a.exits(0, "check", "--fix").stderr, "the index is damaged")
	a.ivy("check", "--data")
	a.reads("/f", megabyte)
}

func TestAPeerThatStallsOrHasNothing(t *testing.T) {
	t.Parallel()
	machines := newMachines(t, t.TempDir(), t.TempDir(), t.TempDir())
	a, b, c := machines[0], machines[1], machines[2]
	c.ivy("sync")
	c.ivy("offline")
	a.put("/big", 2*megabyte)

	thaw := a.freeze()
	c.ivy("online")
	c.says(c.exits(0, "sync", "--timeout", "3s").stderr, "no exchange with a")
	c.reads("/big", 2*megabyte)
	thaw()

	for _, m := range []machine{a, c} { // the same block, or one beside it
		m.ivy("daemon", "stop")
		for through := 0.3; through < 0.7; through += 0.02 {
			m.flip(m.segments()[0], through)
		}
	}
	a.ivy("daemon", "start")
	c.reads("/big", 2*megabyte)
	a.ivy("check", "--fix")
	settled(a, b, c)
}

func TestStaleHeadsAreNoticedAndALostHeadIsFound(t *testing.T) {
	t.Parallel()
	machines := newMachines(t, t.TempDir(), t.TempDir(), t.TempDir())
	a, b, c := machines[0], machines[1], machines[2]
	key, err := refs.ParseKey(a.ivy("id"))
	a.ok(err)
	c.ivy("sync")
	c.ivy("offline")
	a.put("/by-a", 100)
	b.put("/by-b", 100)
	a.ivy("offline")
	a.forgetHeads(key[:])
	b.forgetHeads(key[:])

	b.ivy("daemon", "start")
	c.ivy("online")
	c.ivy("sync")
	for deadline := time.Now().Add(time.Minute); !strings.Contains(c.exits(0, "status").stderr, "b serves stale heads"); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("status does not say that b is stale")
		}
	}
	c.says(c.exits(1, "check", "--fix").stdout, "lost-head\t/by-b\tfound\t")

	a.says(a.ivy("check", "--fix"), "lost-head\t/by-b\tfixed\t")
	a.ivy("online")
	settled(a, b, c)
	c.reads("/by-a", 100)
	if warnings := c.exits(0, "status").stderr; warnings != "" {
		t.Fatal(warnings)
	}
}
