package netlab

import (
	"math/rand/v2"
	"os"
	"slices"
	"testing"
)

func TestMain(m *testing.M) { os.Exit(Main(m)) }

func random(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size), byte(size >> 20)}).Read(data)
	return data
}

type peer struct {
	Name               string
	Connected, Relayed bool
}

func (h *Host) init(flags ...string) *Host {
	h.t.Helper()
	h.Ivy(append([]string{"init", "--name", h.Name}, flags...)...)
	return h
}

func (h *Host) joins(owner *Host) *Host {
	h.t.Helper()
	h.Ivy("join", "--name", h.Name, "--timeout", "1m", owner.Ivy("invite"))
	return h
}

func (h *Host) addrs() []string { return JSON[struct{ Addrs []string }](h, "id")[0].Addrs }

func (h *Host) linked(to *Host, relayed bool) bool {
	return slices.Contains(JSON[peer](h, "peer", "ls"), peer{to.Name, true, relayed})
}

// shares checks that a write on each side is on the other when it returns.
func (h *Host) shares(other *Host, size int) {
	h.t.Helper()
	for i, pair := range [][2]*Host{{h, other}, {other, h}} {
		data := random(size + i)
		pair[0].Put("/"+pair[0].Name, data)
		if !pair[1].Reads("/"+pair[0].Name, data) {
			h.t.Fatalf("%s does not have what %s wrote", pair[1].Name, pair[0].Name)
		}
	}
}
