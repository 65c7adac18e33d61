package gateway

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"

	"example.org/ivy/internal/fault"
)

// endpoint is one listening socket, and its connections.
type endpoint struct {
	listener net.Listener
	cert     atomic.Pointer[tls.Certificate]
	server   *http.Server
	cancel   context.CancelFunc
	// running counts the loop that accepts, and each connection.
	running sync.WaitGroup

	mu     sync.Mutex // guards the fields below
	total  int
	byPeer map[netip.Addr]int
}

func listen(address string, cert *tls.Certificate) (*endpoint, error) {
	l, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fault.Failure.Errorf("cannot serve: %w", err).WithHint("give `ivy serve --listen` another address")
	}
	e := &endpoint{listener: l, byPeer: map[netip.Addr]int{}}
	if cert != nil {
		e.cert.Store(cert)
		e.listener = tls.NewListener(l, &tls.Config{
			MinVersion: tls.VersionTLS12, NextProtos: []string{"http/1.1"},
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return e.cert.Load(), nil },
		})
	}
	return e, nil
}

func (e *endpoint) address() *net.TCPAddr { return e.listener.Addr().(*net.TCPAddr) }

func (e *endpoint) serve(h http.Handler, log *slog.Logger) {
	ctx, cancel := context.WithCancel(context.Background())
	e.cancel = cancel
	e.server = &http.Server{
		Handler: h, MaxHeaderBytes: maxHeaderBytes, DisableGeneralOptionsHandler: true,
		ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout,
		// A body that moves puts these two off.
		ReadTimeout: stallTimeout, WriteTimeout: stallTimeout,
		BaseContext: func(net.Listener) context.Context { return ctx },
		ConnState:   e.count,
		// Any stranger can fail a handshake, and must not fill the log that way.
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
	}
	e.running.Go(func() { _ = e.server.Serve(e.listener) }) // it ends with close
}

// count drops a connection that is one too many.
func (e *endpoint) count(c net.Conn, state http.ConnState) {
	if state != http.StateNew && state != http.StateClosed {
		return
	}
	peer := c.RemoteAddr().(*net.TCPAddr).AddrPort().Addr()
	e.mu.Lock()
	defer e.mu.Unlock()
	if state == http.StateNew {
		e.running.Add(1)
		e.total++
		e.byPeer[peer]++
		if e.total > maxConnections || e.byPeer[peer] > maxConnectionsPerAddress {
			_ = c.Close() // the server notices, and reports it as closed
		}
		return
	}
	e.total--
	e.byPeer[peer]--
	if e.byPeer[peer] == 0 {
		delete(e.byPeer, peer)
	}
	e.running.Done()
}

// close returns once the port is free, and every request has ended.
func (e *endpoint) close() {
	e.cancel()
	_ = e.server.Close() // nothing can be done about a socket that does not close
	e.running.Wait()
}
