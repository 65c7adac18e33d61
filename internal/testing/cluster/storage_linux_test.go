package cluster

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"example.org/ivy/internal/testing/netlab"
)

// The scenarios share a cluster, as starting one takes longer than most of them.
// Each runs on what those before it left, and ends with every file read back.

func TestNodesComeAndGo(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	c.grow(netlab.Size(4, 8))
	c.createView("b", "lazy c", "lazy d")
	c.writerSwitchesOff()
	c.networkGrows(netlab.Size(7, 32))
	c.twoNodesDie()
	if netlab.Size(0, 1) == 1 {
		c.zoneIsLost()
		c.thirdIsReplaced()
		c.partition()
		c.badNodes()
	}
}

// At full size these scenarios are part of the test above.
func TestNodesFail(t *testing.T) {
	if netlab.Size(0, 1) == 1 {
		t.Skip("part of TestNodesComeAndGo")
	}
	t.Parallel()
	c := newCluster(t)
	c.grow(6)
	c.createView("b")
	c.zoneIsLost()
	c.thirdIsReplaced()
}

func TestNetworkFails(t *testing.T) {
	if netlab.Size(0, 1) == 1 {
		t.Skip("part of TestNodesComeAndGo")
	}
	t.Parallel()
	c := newCluster(t)
	c.grow(4)
	c.createView("b")
	c.partition()
	c.badNodes()
}

func (c *cluster) writerSwitchesOff() {
	a, b := c.members[0], c.members[1]
	c.membersOff()
	c.write(a, "/first/big", netlab.Size(2, 80)<<20)
	for i := range netlab.Size(6, 20) {
		c.write(a, fmt.Sprint("/first/", i), 20_000, "--copies", "4") // so that each is a group
	}
	c.write(a, "/first/last", 1000)
	a.Ivy("daemon", "stop")
	a.Kill()
	c.read(b, "/")
	b.Kill()
	c.notef("a wrote %d files and switched off; b read them from %d storage nodes", len(c.files), len(c.nodes))
}

// coldRead returns the mean round trips to read a small file that a lazy member
// knows nothing about: heads, manifest and blocks.
func (c *cluster) coldRead(m *machine) float64 {
	m.Ivy("sync", "--timeout", "2s")
	m.Kill() // and with it go the manifests that it has seen
	c.until("the member has met the nodes", func() bool { return m.status().Storage.Reachable >= len(c.nodes) })
	var trips []int
	for i := range netlab.Size(6, 20) {
		path := fmt.Sprint("/first/", i)
		time.Sleep(600 * time.Millisecond) // the heads are not fresh any more
		before := m.status().Storage.Trips
		time.Sleep(600 * time.Millisecond)
		if !m.Reads(path, c.files[path]) {
			c.t.Fatalf("%s cannot read %s", m.Name, path)
		}
		trips = append(trips, m.status().Storage.Trips-before)
	}
	m.Kill()
	total := 0
	for _, n := range trips {
		total += n
	}
	mean := float64(total) / float64(len(trips))
	c.notef("a cold read among %d nodes takes %.1f round trips: %v", len(c.nodes), mean, trips)
	return mean
}

func (c *cluster) networkGrows(size int) {
	groups, old := c.awaitRest(), len(c.nodes)
	var few float64
	if netlab.Size(0, 1) == 1 {
		few = c.coldRead(c.members[2])
	}
	c.grow(size - old)
	c.until("groups have moved to the new nodes, and left the old", func() bool {
		now, _ := c.totals()
		return now == groups && slices.ContainsFunc(c.nodes[old:], func(n *machine) bool { return n.status().Storage.Groups > 0 })
	})
	c.awaitRest()
	c.notef("grew from %d to %d nodes with no member online; still %d copies of groups", old, size, groups)
	if few > 0 {
		if many := c.coldRead(c.members[3]); many > few*5/3 { // log 32 / log 8
			c.t.Errorf("round trips grew from %.1f to %.1f, faster than log n", few, many)
		}
	}
}

func (c *cluster) twoNodesDie() {
	a := c.members[0]
	join, holders := c.witness(), a.holders("/first/0")
	c.membersOff()
	groups := c.awaitRest()
	if len(holders) != 3 {
		c.t.Fatalf("a file with 3 copies is on %v", holders)
	}
	began := time.Now()
	c.kill(func(n *machine) bool { return slices.Contains(holders[:2], n.Name) })
	c.until("the copies are back", func() bool {
		now, _ := c.totals()
		return now >= groups
	})
	c.notef("killed 2 holders of one file with no member online; all copies were back after %.0fs", time.Since(began).Seconds())
	// A node counts a group from when it agrees to hold it, so the blocks may still be on their way.
	c.awaitRest()
	c.kill(func(n *machine) bool { return n.Name == holders[2] }) // only the new copies are left
	c.confirm(join)
}

func (c *cluster) zoneIsLost() {
	a := c.members[0]
	a.Ivy("policy", "set", "/spread", "--zones", "3")
	for i := range netlab.Size(3, 12) {
		c.write(a, fmt.Sprint("/spread/", i), 100_000, "--copies", "4")
	}
	a.Ivy("policy", "set", "/", "--zones", "2") // else a file's three copies may share the zone
	c.untilNoFile(a, "every file is in two zones", func(f whereabouts) bool { return f.Zones < 2 })
	join := c.witness()
	c.membersOff()
	lost := c.kill(func(n *machine) bool { return n.zone == "zone1" })
	w := join()
	c.read(w, "/spread/")
	if c.zones == 3 {
		if unmet := w.status().Unmet; len(unmet) < 3 || !strings.HasPrefix(unmet[0].Path, "/spread/") {
			c.t.Errorf("with two zones left, status names %v", unmet)
		}
	}
	c.grow(lost) // in all zones
	for !slices.ContainsFunc(c.nodes, func(n *machine) bool { return n.zone == "zone1" }) {
		c.grow(1)
	}
	c.safe(w)
	c.read(w, "/")
	w.Kill()
	c.notef("lost a zone of %d nodes; everything was read, and is in 3 zones again", lost)
}

// thirdIsReplaced lets the repair of one loss finish before the next, as no number
// of copies survives losses that come faster.
func (c *cluster) thirdIsReplaced() {
	a, doomed := c.members[0], slices.Clone(c.nodes[:(len(c.nodes)+2)/3])
	watcher := c.witness()()
	for i, old := range doomed {
		c.write(a, fmt.Sprint("/churn/before", i), 200_000, "--async")
		c.kill(func(n *machine) bool { return n == old })
		c.write(a, fmt.Sprint("/churn/during", i), 200_000, "--async")
		for c.grow(1); !slices.ContainsFunc(c.nodes, func(n *machine) bool { return n.zone == old.zone }); {
			c.grow(1)
		}
		c.untilNoFile(watcher, "three nodes hold every file", func(f whereabouts) bool { return f.Copies < 4 }) // a is the fourth copy
	}
	watcher.Kill()
	c.confirm(c.witness())
	c.notef("replaced %d nodes one by one during %d writes", len(doomed), 2*len(doomed))
}

func (c *cluster) partition() {
	a, b := c.members[0], c.members[1]
	c.write(a, "/split/both", 1000, "--copies", "4")
	c.read(b, "/split/")
	// All the nodes that b knew may have been replaced while it was off.
	c.until("b has met the nodes", func() bool { return b.status().Storage.Reachable >= len(c.nodes) })
	half := len(c.nodes) / 2
	sides := [][]*machine{append(slices.Clone(c.nodes[:half]), a), append(slices.Clone(c.nodes[half:]), b)}
	for _, side := range sides {
		var hosts []*netlab.Host
		for _, m := range side {
			hosts = append(hosts, m.Host)
		}
		for _, m := range side {
			m.Only(hosts...)
		}
	}
	for _, m := range []*machine{a, b} {
		c.write(m, "/split/"+m.Name, 300_000, "--async", "--copies", "3", "--timeout", "1m")
		c.write(m, "/split/both", 1000, "--async", "--copies", "3", "--timeout", "1m")
	}
	delete(c.files, "/split/both")
	c.membersOff()
	for _, m := range slices.Concat(sides...) {
		m.Heal()
	}
	// The two are never online together again, so all travels through the nodes.
	var roots []string
	for _, m := range []*machine{a, b} {
		c.until(m.Name+" sees the other side's work", func() bool { return m.status().Conflicts == 1 })
		c.read(m, "/split/")
		roots = append(roots, m.status().Root)
		m.Kill()
	}
	if roots[0] != roots[1] {
		c.t.Errorf("a and b show different trees: %v", roots)
	}
	c.confirm(c.witness())
	c.notef("split %d from %d nodes with a writer on each side; both see all the work and one conflict", half, len(c.nodes)-half)
}

func (c *cluster) badNodes() {
	a := c.members[0]
	silent, liar := c.impostor("silent"), c.impostor("liar")
	a.Ivy("peer", "add", silent, liar)
	caught := func() bool {
		return slices.ContainsFunc(a.status().Warnings, func(w string) bool { return strings.Contains(w, "liar") })
	}
	count := 0
	for ; count < 3 || !caught(); count++ {
		if count > 200 {
			c.t.Fatal("the lying node was never found out")
		}
		c.write(a, fmt.Sprint("/lies/", count), 50_000, "--copies", "4", "--timeout", "1m")
	}
	if holders := a.holders("/lies/0"); len(holders) < 3 || slices.Contains(holders, "liar") {
		c.t.Errorf("a file with 3 copies is on %v", holders)
	}
	join := c.witness()
	c.confirm(func() *machine {
		w := join()
		w.Ivy("peer", "add", silent, liar)
		return w
	})
	c.notef("with a silent and a lying node, %d new files got 3 real copies, and all files read right", count)
}
