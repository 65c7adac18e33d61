package netlab

import (
	"encoding/binary"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
)

func TestInviteAndJoinNeedNoSettings(t *testing.T) {
	t.Parallel()
	lab := New(t)
	router := lab.Router()
	a, b := lab.Host("a").Behind(router), lab.Host("b").Behind(router)
	router.Nft(`table inet watch {
		counter stray {}
		chain in { type filter hook prerouting priority 0; ip daddr { %s, %s } accept; meta l4proto { tcp, udp } counter name stray; }
	}`, a.Addr, b.Addr)
	if addrs := a.init().addrs(); !strings.HasPrefix(addrs[0], "/ip4/"+a.Addr+"/tcp/") || !strings.HasPrefix(addrs[1], "/ip4/"+a.Addr+"/udp/") {
		t.Errorf("the usable addresses do not come first: %v", addrs)
	}
	b.joins(a).shares(a, 1<<20)
	if stray := router.Nft("list counter inet watch stray"); !strings.Contains(stray, "packets 0 ") {
		t.Errorf("packets went to others than the two members: %s", stray)
	}
}

func addRelay(r, client *Host) {
	r.Ivy("config", "set", "relay.allow", client.Ivy("id"))
	client.Ivy("peer", "add", r.addrs()[0])
}

// behindTwoNATs returns two members, and the relay that only a was told of.
func behindTwoNATs(lab *Lab, symmetric bool) (a, b, r *Host) {
	wan := lab.Switch()
	r = lab.Host("r").Plug(wan, "198.51.100.1/24").init("--no-view")
	a = lab.Host("a").Behind(lab.NAT(wan, "198.51.100.2/24", symmetric)).init()
	b = lab.Host("b").Behind(lab.NAT(wan, "198.51.100.3/24", symmetric))
	addRelay(r, a)
	lab.Eventually("a shows a relay address", func() bool { return hasCircuit(a) })
	return a, b.joins(a), r
}

func hasCircuit(h *Host) bool {
	return slices.ContainsFunc(h.addrs(), func(a string) bool { return strings.Contains(a, "/p2p-circuit/p2p/") })
}

func TestMembersPunchAHoleAndOutliveTheirRelay(t *testing.T) {
	t.Parallel()
	lab := New(t)
	a, b, r := behindTwoNATs(lab, false)
	lab.Eventually("the connection becomes direct", func() bool { return a.linked(b, false) && b.linked(a, false) })
	r.Kill()
	a.shares(b, 4<<20)
}

func TestRelayCarriesFilesWhereNoHoleCanBePunched(t *testing.T) {
	t.Parallel()
	lab := New(t)
	a, b, r := behindTwoNATs(lab, true)
	a.shares(b, Size(8, 256)<<20)
	if !b.linked(a, true) {
		t.Fatal("the connection is not relayed")
	}
	r.Kill()
	r.Start()
	note := []byte("after the relay came back")
	a.Put("/note", note)
	lab.Eventually("the members meet again", func() bool { return b.Reads("/note", note) })

	r.Ivy("config", "set", "relay.allow", b.Ivy("id"))
	lab.Eventually("the relay drops a", func() bool { return !b.linked(a, true) })
	if got := b.Try("sync", "--timeout", "2s"); got.Code != 5 {
		t.Errorf("sync through a relay that no longer allows a: %+v", got)
	}
}

func TestMembersWithNoDirectRoute(t *testing.T) {
	t.Parallel()
	lab := New(t)
	left, right := lab.Switch(), lab.Switch()
	r := lab.Host("r").Plug(left, "10.0.1.1/24").Plug(right, "10.0.2.1/24").init("--no-view")
	a, b := lab.Host("a").Plug(left, "10.0.1.2/24").init(), lab.Host("b").Plug(right, "10.0.2.2/24")
	a.Ivy("peer", "add", r.addrs()[0])
	if got := b.Try("join", a.Ivy("invite")); got.Code != 5 || hasCircuit(a) {
		t.Fatalf("a node relays for a key that it does not allow: %+v", got)
	}
	addRelay(r, a)
	lab.Eventually("a shows a relay address", func() bool { return hasCircuit(a) })
	b.joins(a).shares(a, 1<<20)
	if !a.linked(b, true) {
		t.Error("the connection is not relayed")
	}
}

func TestStorageNodeRelaysForTheKeysThatItAllows(t *testing.T) {
	t.Parallel()
	lab := New(t)
	wan := lab.Switch()
	r := lab.Host("r").Plug(wan, "198.51.100.1/24").init("--no-view")
	a := lab.Host("a").Behind(lab.NAT(wan, "198.51.100.2/24", true)).init()
	b := lab.Host("b").Behind(lab.NAT(wan, "198.51.100.3/24", true))
	r.Ivy("contribute", "--max", "100MB", "--allow", a.Ivy("id"))
	a.Ivy("peer", "add", r.addrs()[0])
	lab.Eventually("a shows a relay address", func() bool { return hasCircuit(a) })
	b.joins(a).shares(a, 1<<20)
	if !b.linked(a, true) {
		t.Error("the connection is not relayed")
	}
}

func TestReachableMemberRelaysUnasked(t *testing.T) {
	t.Parallel()
	lab := New(t)
	wan := lab.Switch()
	desk := lab.Host("desk").Plug(wan, "198.51.100.1/24").init()
	a := lab.Host("a").Behind(lab.NAT(wan, "198.51.100.2/24", true)).joins(desk)
	b := lab.Host("b").Behind(lab.NAT(wan, "198.51.100.3/24", true)).joins(desk)
	lab.Eventually("a and b meet", func() bool { return a.linked(b, true) && b.linked(a, true) })
	a.shares(b, 1<<20)
}

func TestAnnouncedAddressLeadsThroughAForwardedPort(t *testing.T) {
	t.Parallel()
	lab := New(t)
	wan := lab.Switch()
	router := lab.NAT(wan, "198.51.100.2/24", true)
	a := lab.Host("a").Behind(router).init("--listen", "/ip4/0.0.0.0/tcp/4001")
	b := lab.Host("b").Plug(wan, "198.51.100.3/24")
	router.Nft("add rule ip nat in iifname eth0 tcp dport 5001 dnat to %s:4001", a.Addr)
	if got := a.Try("config", "set", "announce", "198.51.100.2:5001"); got.Code != 2 || !strings.Contains(got.Err, "/ip4/") {
		t.Errorf("an address in the wrong form: %+v", got)
	}
	a.Ivy("config", "set", "announce", "/ip4/198.51.100.2/tcp/5001")
	b.joins(a).shares(a, 1000)
}

// mapPorts has a router answer NAT-PMP (RFC 6886), with other ports than it is asked
// for. It sends each rule that would forward a TCP port on the channel.
func mapPorts(t *testing.T, router, client *Host) <-chan string {
	rules := make(chan string, 100)
	var conn net.PacketConn
	router.check(router.Do(func() (err error) {
		conn, err = net.ListenPacket("udp4", ":5351")
		return err
	}))
	t.Cleanup(func() { conn.Close() })
	go func() {
		for request := make([]byte, 12); ; {
			_, from, err := conn.ReadFrom(request)
			if err != nil {
				return
			}
			answer := []byte{0, 128 + request[1], 0, 0, 0, 0, 0, 1}
			if request[1] == 0 {
				answer = append(answer, net.ParseIP(router.Addr).To4()...)
			} else {
				request[7]++
				answer = append(answer, request[4:]...)
			}
			if request[1] == 2 {
				rules <- fmt.Sprintf("add rule ip nat in iifname eth0 tcp dport %d dnat to %s:%d",
					binary.BigEndian.Uint16(request[6:]), client.Addr, binary.BigEndian.Uint16(request[4:]))
			}
			_, _ = conn.WriteTo(answer, from) // the client asks again
		}
	}()
	return rules
}

func TestMappedPortGoesIntoTickets(t *testing.T) {
	t.Parallel()
	lab := New(t)
	wan := lab.Switch()
	router := lab.NAT(wan, "198.51.100.2/24", true)
	a := lab.Host("a").Behind(router).init()
	rules := mapPorts(t, router, a)
	mapped := func() bool { return strings.HasPrefix(a.addrs()[0], "/ip4/198.51.100.2/tcp/") }
	if mapped() || len(rules) > 0 {
		t.Fatal("a port was mapped unasked")
	}
	a.Ivy("config", "set", "portmap", "on")
	lab.Eventually("the port is mapped", mapped)
	for len(rules) > 0 {
		router.Nft("%s", <-rules)
	}
	lab.Host("b").Plug(wan, "198.51.100.3/24").joins(a).shares(a, 1000)
}

func TestMembersFindEachOtherOnALAN(t *testing.T) {
	t.Parallel()
	lab := New(t)
	lan := lab.Switch()
	a := lab.Host("a").Plug(lan, "10.0.1.1/24").init()
	b := lab.Host("b").Plug(lan, "10.0.1.2/24").joins(a)
	for i, h := range []*Host{a, b} {
		h.Kill()
		h.IP("addr flush dev eth0\naddr add 10.0.2.%d/24 dev eth0", i+1)
	}
	note := []byte("in another place")
	a.Put("/note", note)
	if got := b.Try("sync"); got.Code != 5 {
		t.Fatalf("sync with every address changed: %+v", got)
	}
	a.Ivy("config", "set", "mdns", "on")
	b.Ivy("config", "set", "mdns", "on")
	lab.Eventually("they meet", func() bool { return b.Reads("/note", note) })
}

// The defaults of libp2p allow an address 8 connections.
func TestManyMembersShareOneAddress(t *testing.T) {
	t.Parallel()
	lab := New(t)
	wan := lab.Switch()
	office := lab.NAT(wan, "198.51.100.2/24", false)
	desk := lab.Host("desk").Plug(wan, "198.51.100.1/24").init()
	var members []*Host
	for i := range Size(10, 15) {
		members = append(members, lab.Host(fmt.Sprint("m", i)).Behind(office).joins(desk))
	}
	lab.Eventually("all are connected at once", func() bool {
		return !slices.ContainsFunc(members, func(m *Host) bool { return !desk.linked(m, false) })
	})
}
