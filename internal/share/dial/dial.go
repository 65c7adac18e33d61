// Package dial reaches the issuer of a link over libp2p, directly or through its relays.
// It listens nowhere, and keeps nothing on disk.
package dial

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share/token"
	"example.org/ivy/internal/share/wire"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	ma "github.com/multiformats/go-multiaddr"
)

// Protocol is that of the streams which carry package wire.
const Protocol = "/ivy/link/1"

// DefaultTimeout bounds the silence of an issuer.
const DefaultTimeout = 10 * time.Second

// Conn is the files that a link shows.
type Conn struct {
	*wire.Client
	host    host.Host
	issuer  peer.ID
	timeout time.Duration
}

// Open connects to the issuer of a link. Whether the link is still good shows at the first
// call. A timeout of zero is [DefaultTimeout].
func Open(ctx context.Context, link token.Link, timeout time.Duration) (*Conn, error) {
	issuer, err := peer.IDFromBytes(link.Peer)
	if err != nil {
		return nil, fault.Usage.Errorf("the link is not well formed")
	}
	h, err := libp2p.New(
		libp2p.UserAgent("ivy"), libp2p.NoListenAddrs, libp2p.EnableRelay(),
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()), libp2p.Transport(quic.NewTransport),
		libp2p.Security(libp2ptls.ID, libp2ptls.New), libp2p.SwarmOpts(swarm.WithDialRanker(rank)),
		libp2p.ResourceManager(&network.NullResourceManager{}), libp2p.DisableMetrics(), libp2p.Ping(false),
		libp2p.UDPBlackHoleSuccessCounter(nil), libp2p.IPv6BlackHoleSuccessCounter(nil),
	)
	if err != nil {
		return nil, fmt.Errorf("start libp2p: %w", err)
	}
	for _, raw := range link.Addrs {
		if addr, err := ma.NewMultiaddrBytes(raw); err == nil { // a later version may know other kinds
			h.Peerstore().AddAddr(issuer, addr, peerstore.PermanentAddrTTL)
		}
	}
	c := &Conn{host: h, issuer: issuer, timeout: cmp.Or(timeout, DefaultTimeout)}
	c.Client = wire.NewClient(c.stream, link.Secret, c.timeout)
	if err := c.connect(ctx); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

// Close ends the calls in progress.
func (c *Conn) Close() error { return c.host.Close() }

func (c *Conn) connect(ctx context.Context) error {
	if c.host.Network().Connectedness(c.issuer) == network.Connected {
		return nil
	}
	// An issuer that has just restarted must not be held to the failures before that.
	if dialer, ok := c.host.Network().(*swarm.Swarm); ok {
		for _, id := range c.host.Peerstore().PeersWithAddrs() {
			dialer.Backoff().Clear(id)
		}
	}
	bounded, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	_, err := c.host.Network().DialPeer(bounded, c.issuer)
	if err == nil || ctx.Err() != nil {
		return ctx.Err()
	}
	return fault.Unreachable.Errorf("cannot reach the issuer of the link").
		WithHint("its machine has to be online, at an address or behind a relay that it had when it made the link")
}

func (c *Conn) stream(ctx context.Context) (wire.Stream, error) {
	if err := c.connect(ctx); err != nil {
		return nil, err
	}
	bounded, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	s, err := c.host.NewStream(bounded, c.issuer, Protocol)
	if err != nil {
		return nil, cmp.Or[error](ctx.Err(), fault.Unreachable.Errorf("the issuer of the link does not answer: %w", wire.ErrBroken))
	}
	return StreamOf(s), nil
}

// StreamOf adapts a stream of libp2p.
func StreamOf(s network.Stream) wire.Stream { return stream{s} }

type stream struct{ network.Stream }

// Close also ends a blocked write, which libp2p's does not.
func (s stream) Close() error {
	_ = s.SetWriteDeadline(time.Now()) // it may be closed already
	return s.Stream.Close()
}

// IsRelayed reports whether an address leads through a relay.
func IsRelayed(a ma.Multiaddr) bool { return len(a) > 0 && a[len(a)-1].Code() == ma.P_CIRCUIT }

// rank tries TCP first, as it moves about three times the bytes of QUIC, and relays last.
func rank(addrs []ma.Multiaddr) []network.AddrDelay {
	ranked := make([]network.AddrDelay, len(addrs))
	for i, a := range addrs {
		ranked[i].Addr = a
		switch {
		case IsRelayed(a):
			ranked[i].Delay = 700 * time.Millisecond
		case len(a) < 2 || a[1].Code() != ma.P_TCP:
			ranked[i].Delay = 500 * time.Millisecond
		}
	}
	return ranked
}
