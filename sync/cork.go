package sync

import (
	"context"
	"net"
	"sync"

	pool "github.com/libp2p/go-buffer-pool"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
)

// tlsRecord is the most that TLS hands to the socket at once.
const tlsRecord = 16 << 10

// corkedTLS is libp2p's TLS, with one system call for a large write instead of one
// for each of its records.
type corkedTLS struct{ *libp2ptls.Transport }

func newCorkedTLS(id protocol.ID, key crypto.PrivKey, muxers []upgrader.StreamMuxer) (*corkedTLS, error) {
	t, err := libp2ptls.New(id, key, muxers)
	return &corkedTLS{t}, err
}

func (t *corkedTLS) SecureInbound(ctx context.Context, raw net.Conn, p peer.ID) (sec.SecureConn, error) {
	under := &cork{Conn: raw}
	return under.beneath(t.Transport.SecureInbound(ctx, under, p))
}

func (t *corkedTLS) SecureOutbound(ctx context.Context, raw net.Conn, p peer.ID) (sec.SecureConn, error) {
	under := &cork{Conn: raw}
	return under.beneath(t.Transport.SecureOutbound(ctx, under, p))
}

// cork is a socket that can hold writes back.
type cork struct {
	net.Conn
	mu   sync.Mutex // TLS also writes while it reads
	held []byte     // nil unless it holds back
}

// beneath wraps the result of a TLS handshake that was made over c.
func (c *cork) beneath(secure sec.SecureConn, err error) (sec.SecureConn, error) {
	if err != nil {
		return nil, err
	}
	return &corkedConn{SecureConn: secure, under: c}, nil
}

func (c *cork) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.held == nil {
		return c.Conn.Write(p)
	}
	c.held = append(c.held, p...)
	return len(p), nil
}

func (c *cork) hold(room int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.held = pool.Get(room)[:0]
}

func (c *cork) flush() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, err := c.Conn.Write(c.held)
	pool.Put(c.held)
	c.held = nil
	return err
}

// corkedConn is a TLS connection that corks its socket during a large write.
type corkedConn struct {
	sec.SecureConn
	under   *cork
	writing sync.Mutex
}

func (c *corkedConn) Write(p []byte) (int, error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	if len(p) <= tlsRecord {
		return c.SecureConn.Write(p)
	}
	c.under.hold(len(p) + len(p)/32)
	n, err := c.SecureConn.Write(p)
	if failed := c.under.flush(); failed != nil {
		// TLS takes the records for sent, so nothing may follow them.
		_ = c.under.Close()
		return 0, failed
	}
	return n, err
}

// Close breaks off a write that is under way, since closing TLS would wait for it.
func (c *corkedConn) Close() error {
	if c.writing.TryLock() {
		c.writing.Unlock()
	} else {
		_ = c.under.Close() // the error comes again below
	}
	return c.SecureConn.Close()
}
