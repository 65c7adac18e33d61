package home

import (
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/peer/overlay"
	"example.org/ivy/internal/share/dial"
	"example.org/ivy/internal/share/token"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
)

// maxDirectAddrs keeps a link short on a machine with many interfaces.
const maxDirectAddrs = 8

// ServeGuests has accept take the streams of the holders of links. The home stays on the
// network while expected reports true, which must not wait for anything.
func (h *Home) ServeGuests(expected func() bool, accept func(network.Stream)) {
	h.net.Admit(overlay.Guests{Protocol: dial.Protocol, Expected: expected, Accept: accept})
}

// GuestAddrs starts listening, and returns the machine's ID and where a guest finds it, as
// a link holds them.
func (h *Home) GuestAddrs(report Reporter) (id []byte, addrs [][]byte, err error) {
	listed, err := h.Addrs()
	if err != nil {
		return nil, nil, err
	}
	if len(listed) == 0 {
		return nil, nil, fault.Unreachable.Errorf("this home is offline, and has no address to put in a link").WithHint("run `ivy online` first")
	}
	if h.Offline() {
		report.Warnf("this home is offline, so the link reaches it only after `ivy online`")
	}
	direct := 0
	for _, text := range listed {
		whole, err := ma.NewMultiaddr(text)
		if err != nil {
			return nil, nil, err
		}
		addr, self := peer.SplitAddr(whole)
		id = []byte(self)
		if !dial.IsRelayed(addr) {
			direct++
		}
		if len(addrs) < token.MaxAddrs && (dial.IsRelayed(addr) || direct <= maxDirectAddrs) {
			addrs = append(addrs, addr.Bytes())
		}
	}
	return id, addrs, nil
}
