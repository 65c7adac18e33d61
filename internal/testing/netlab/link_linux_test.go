package netlab

import (
	"os"
	"testing"
)

func TestALinkWorksThroughItsIssuersRelay(t *testing.T) {
	t.Parallel()
	lab := New(t)
	wan := lab.Switch()
	r := lab.Host("r").Plug(wan, "198.51.100.1/24").init("--no-view")
	a := lab.Host("a").Behind(lab.NAT(wan, "198.51.100.2/24", true)).init()
	guest := lab.Host("guest").Behind(lab.NAT(wan, "198.51.100.3/24", true))
	a.Put("/pub/note", []byte("for a guest"))
	if got := guest.TryBare("--timeout", "2s", "cat", a.Ivy("link", "new", "/pub")+":/note"); got.Code != 5 {
		t.Fatalf("with no relay: %+v", got)
	}
	a.Ivy("peer", "add", r.addrs()[0])
	addRelay(r, a)
	lab.Eventually("a shows a relay address", func() bool { return hasCircuit(a) })
	link := a.Ivy("link", "new", "/pub")
	if got := guest.TryBare("cat", link+":/note"); got.Out != "for a guest" {
		t.Errorf("through the relay: %+v", got)
	}
	a.Kill()
	a.Start()
	lab.Eventually("the link works after a restart", func() bool { return guest.TryBare("cat", link+":/note").Code == 0 })
	if entries, _ := os.ReadDir(guest.Dir); len(entries) > 0 {
		t.Errorf("the guest has left files: %v", entries)
	}
}
