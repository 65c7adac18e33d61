package cluster

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"example.org/ivy/internal/testing/netlab"
)

func TestMain(m *testing.M) {
	if role := os.Getenv(roleVariable); role != "" {
		os.Exit(impersonate(role, os.Args[1:]))
	}
	os.Exit(netlab.Main(m))
}

// machine is a host, and what the test knows of it.
type machine struct {
	*netlab.Host
	zone, addr string
}

// cluster is storage nodes and members around one router.
type cluster struct {
	*netlab.Lab
	t       *testing.T
	router  *netlab.Host
	absence time.Duration
	zones   int
	made    int
	hosts   []*machine // all, alive or not
	nodes   []*machine // the storage nodes that run
	members []*machine // the owner first
	files   map[string][]byte
	random  *rand.ChaCha8
	began   time.Time
}

func newCluster(t *testing.T) *cluster {
	lab := netlab.New(t)
	return &cluster{
		Lab: lab, t: t, router: lab.Router(), absence: time.Duration(netlab.Size(4, 20)) * time.Second, zones: netlab.Size(3, 4),
		files: map[string][]byte{}, random: rand.NewChaCha8([32]byte{}), began: time.Now(),
	}
}

func (c *cluster) notef(format string, args ...any) {
	c.t.Helper()
	c.t.Logf("%4.0fs %s", time.Since(c.began).Seconds(), fmt.Sprintf(format, args...))
}

// until polls gently: each look costs a process on every node.
func (c *cluster) until(what string, done func() bool) {
	c.t.Helper()
	for deadline := time.Now().Add(3*time.Minute + 10*c.absence); !done(); time.Sleep(c.absence / 10) {
		if time.Now().After(deadline) {
			c.t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func (c *cluster) machine(name string) *machine {
	m := &machine{Host: c.Host(name).Behind(c.router)}
	m.Ivy("init", "--no-view", "--name", name, "--listen", "/ip4/"+m.Addr+"/tcp/4001")
	m.Ivy("config", "set", "storage.absence", c.absence.String())
	c.hosts = append(c.hosts, m)
	return m
}

// grow adds storage nodes, each of which is told of one other.
func (c *cluster) grow(count int) {
	for range count {
		n := c.machine(fmt.Sprintf("node%02d", c.made))
		n.zone = fmt.Sprintf("zone%d", c.made%c.zones)
		n.Ivy("contribute", "--max", "1GB", "--allow", "any", "--zone", n.zone)
		n.addr, _, _ = strings.Cut(n.Ivy("id", "--addrs"), "\n")
		c.made++
		if len(c.nodes) > 0 {
			n.Ivy("peer", "add", c.nodes[int(c.random.Uint64()>>33)%len(c.nodes)].addr)
		}
		c.nodes = append(c.nodes, n)
	}
}

// createView makes the view, and has the members join it. They learn of the storage
// nodes from their tickets.
func (c *cluster) createView(names ...string) {
	owner := c.machine("a")
	owner.Ivy("view", "new", "main")
	owner.Ivy("peer", "add", c.nodes[0].addr)
	owner.Ivy("policy", "set", "/", "--copies", "3")
	c.members = []*machine{owner}
	for _, name := range names {
		name, lazy := strings.CutPrefix(name, "lazy ")
		m := c.machine(name)
		m.Ivy("join", owner.Ivy("invite"), fmt.Sprint("--lazy=", lazy))
		c.members = append(c.members, m)
	}
}

func (c *cluster) kill(doomed func(*machine) bool) (count int) {
	c.nodes = slices.DeleteFunc(c.nodes, func(n *machine) bool {
		if !doomed(n) {
			return false
		}
		n.Kill()
		count++
		return true
	})
	return count
}

func (c *cluster) membersOff() {
	for _, m := range c.members {
		m.Kill()
	}
}

func (c *cluster) write(m *machine, path string, size int, flags ...string) {
	c.t.Helper()
	c.files[path] = make([]byte, size)
	_, _ = c.random.Read(c.files[path]) // never fails
	m.Put(path, c.files[path], flags...)
}

func (c *cluster) read(m *machine, prefix string) {
	c.t.Helper()
	for _, path := range slices.Sorted(maps.Keys(c.files)) {
		if !strings.HasPrefix(path, prefix) {
			continue
		}
		if r := m.Try("cat", path); r.Code != 0 || r.Out != string(c.files[path]) {
			c.t.Fatalf("%s read %d of the %d bytes of %s, with exit %d: %s", m.Name, len(r.Out), len(c.files[path]), path, r.Code, r.Err)
		}
	}
}

// witness admits a member that has nothing. Calling what it returns has it join,
// which with the members off shows what the storage nodes alone hold.
func (c *cluster) witness() (join func() *machine) {
	owner, w := c.members[0], c.machine(fmt.Sprint("witness", len(c.hosts)))
	owner.Ivy("view", "add", w.Ivy("id"))
	owner.Ivy("sync", "--timeout", "5s")
	ticket := owner.Ivy("invite")
	return func() *machine {
		c.t.Helper()
		w.Ivy("peer", "add", c.nodes[len(c.nodes)-1].addr)
		w.Ivy("join", ticket, "--lazy", "--timeout", "1s")
		return w
	}
}

type status struct {
	Root      string
	Conflicts int
	Unmet     []struct{ Path string }
	Warnings  []string
	Storage   struct {
		Groups, Nodes, Reachable int
		Held, Delivered          int64
		Trips                    int `json:"round_trips"`
		Lookups                  int
	}
}

func (m *machine) status() status { return netlab.JSON[status](m.Host, "status")[0] }

// totals sums the groups that the running nodes hold, and the bytes that they sent.
func (c *cluster) totals() (groups int, delivered int64) {
	for _, n := range c.nodes {
		st := n.status().Storage
		groups += st.Groups
		delivered += st.Delivered
	}
	return groups, delivered
}

// awaitRest waits until the nodes have stopped moving groups, and counts the copies.
func (c *cluster) awaitRest() (groups int) {
	c.t.Helper()
	var delivered int64
	since := time.Now()
	c.until("the nodes are at rest", func() bool {
		if g, d := c.totals(); g != groups || d != delivered {
			groups = g
			delivered = d
			since = time.Now()
		}
		return time.Since(since) > c.absence*3/4
	})
	return groups
}

type whereabouts struct {
	Path          string
	Copies, Zones int
	Machines      []struct {
		Name                  string
		Member, Away, Partial bool
	}
}

// holders returns the storage nodes that m finds all of a file on.
func (m *machine) holders(path string) (names []string) {
	for _, h := range netlab.JSON[whereabouts](m.Host, "whereis", path)[0].Machines {
		if !h.Member && !h.Away && !h.Partial {
			names = append(names, h.Name)
		}
	}
	return names
}

// safe waits until a member that holds no content finds every policy met, by
// storage nodes alone if the others are off.
func (c *cluster) safe(w *machine) {
	c.t.Helper()
	c.untilNoFile(w, "every policy is met", func(f whereabouts) bool {
		return f.Copies < 3 || strings.HasPrefix(f.Path, "/spread/") && f.Zones < 3
	})
}

// untilNoFile waits until m finds no file short, and names one while that drags on.
func (c *cluster) untilNoFile(m *machine, what string, short func(whereabouts) bool) {
	c.t.Helper()
	noted := time.Now()
	c.until(what, func() bool {
		files := netlab.JSON[whereabouts](m.Host, "whereis", "/")
		i := slices.IndexFunc(files, short)
		if i >= 0 && time.Since(noted) > 30*time.Second {
			noted = time.Now()
			c.notef("waiting until %s: %s finds %+v", what, m.Name, files[i])
		}
		return i < 0
	})
}

// confirm has a newcomer read everything from the storage nodes alone.
func (c *cluster) confirm(join func() *machine) {
	c.t.Helper()
	c.membersOff()
	w := join()
	c.safe(w)
	c.read(w, "/")
	w.Kill()
}
