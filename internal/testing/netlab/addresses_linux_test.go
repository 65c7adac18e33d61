package netlab

import (
	"strings"
	"testing"
)

func TestBridgesDoNotCrowdOutTheLAN(t *testing.T) {
	lab := New(t)
	sw := lab.Switch()
	a := lab.Host("a").Plug(sw, "192.168.7.2/24")
	b := lab.Host("b").Plug(sw, "192.168.7.3/24")
	// The other machine's packets for the bridges go to a router that is not there.
	b.IP("neigh add 192.168.7.1 lladdr 02:00:00:00:00:01 dev eth0\nroute add default via 192.168.7.1")
	a.IP("route add default via 192.168.7.1")
	for i := range 12 {
		a.IP("link add lan%d type bridge\naddr add 172.%d.0.1/16 dev lan%[1]d\nlink set lan%[1]d up", i, 17+i)
	}
	a.init()
	if first := a.addrs()[0]; !strings.HasPrefix(first, "/ip4/192.168.7.2/tcp/") {
		t.Errorf("the first address is %s", first)
	}
	b.joins(a)

	// The reader's first dial after a start has to bring the newest change.
	b.Kill()
	data := random(100)
	a.Put("/new", data)
	if !b.Reads("/new", data) {
		t.Error("the read gave old data")
	}
}

func TestATicketHasTheAddressOfTheMoment(t *testing.T) {
	lab := New(t)
	sw := lab.Switch()
	a := lab.Host("a").Plug(sw, "192.168.7.2/24").init()
	b := lab.Host("b").Plug(sw, "192.168.7.3/24")
	a.Ivy("invite")
	a.IP("addr del 192.168.7.2/24 dev eth0\naddr add 192.168.7.9/24 dev eth0")
	b.joins(a)
}
