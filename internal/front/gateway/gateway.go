// Package gateway answers HTTP and WebDAV for the holders of links. A request sees only
// the [share.Files] of its link, and makes at most one atomic change there.
//
// Package webdav reads and writes the XML of PROPFIND, PROPPATCH and LOCK. The methods
// that change files are answered here, because it would do each in several steps.
package gateway

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"sync"
	"syscall"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
	"example.org/ivy/internal/share/token"
)

// Opener returns the files of a link, or [fault.Denied].
type Opener func(context.Context, token.Link) (share.Files, error)

// Gateway is the HTTP server of one home. It is safe for concurrent use.
type Gateway struct {
	dir     string
	log     *slog.Logger
	handler *handler

	mu      sync.Mutex // guards the fields below
	spec    Spec       // zero while the gateway is off
	serving *endpoint
	problem error // why a gateway that is on does not serve
	retry   *time.Timer
	closed  bool
}

// Status says what a gateway does. It is zero for one that is off.
type Status struct {
	URL string
	// Exposed is set if links and files cross a network in the clear.
	Exposed bool
	Problem error
}

// Open serves what the last daemon of the home in dir did. If it cannot, it keeps
// trying, and the rest of the daemon goes on.
func Open(dir string, log *slog.Logger, open Opener) *Gateway {
	g := &Gateway{dir: dir, log: log, handler: newHandler(open, log)}
	g.spec, g.problem = load(dir)
	g.resume()
	if err := g.Status().Problem; err != nil {
		log.Error("the gateway does not serve", "error", err)
	}
	return g
}

func (g *Gateway) resume() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.restore()
}

// restore serves g.spec, if nothing does. It needs g.mu.
func (g *Gateway) restore() {
	if g.closed || g.serving != nil || g.spec.Listen == "" {
		return
	}
	cert, err := g.spec.certificate()
	if err == nil {
		g.serving, err = listen(g.spec.Listen, cert)
	}
	g.problem = err
	if err == nil {
		g.serving.serve(g.handler, g.log)
		return
	}
	if g.retry == nil {
		g.retry = time.AfterFunc(retryInterval, g.resume)
	}
	g.retry.Reset(retryInterval)
}

// Serve puts a spec into effect, also for later daemons. Without an address it keeps the
// present one, and the zero spec keeps the certificate too. After an error, the gateway
// serves as it did before.
func (g *Gateway) Serve(spec Spec) (Status, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	spec = spec.after(g.spec)
	cert, err := spec.certificate()
	if err != nil {
		return Status{}, err
	}
	if cert != nil && time.Now().After(cert.Leaf.NotAfter) {
		return Status{}, fault.Usage.Errorf("the certificate in %s expired on %s", spec.Cert, cert.Leaf.NotAfter.Format(time.DateOnly))
	}
	if g.serving != nil && spec.Listen == g.spec.Listen && spec.scheme() == g.spec.scheme() {
		err = g.renew(spec, cert)
	} else {
		err = g.move(spec, cert)
	}
	if err != nil {
		g.restore()
		return Status{}, err
	}
	return g.status(), nil
}

// renew changes the certificate, and lets requests go on.
func (g *Gateway) renew(spec Spec, cert *tls.Certificate) error {
	if err := save(g.dir, spec); err != nil {
		return err
	}
	g.spec = spec
	g.serving.cert.Store(cert)
	return nil
}

// move listens anew, and only then lets go of the old address, unless that is in the way.
func (g *Gateway) move(spec Spec, cert *tls.Certificate) error {
	next, err := listen(spec.Listen, cert)
	if errors.Is(err, syscall.EADDRINUSE) && g.serving != nil && spec.port() == g.spec.port() {
		g.stop()
		next, err = listen(spec.Listen, cert)
	}
	if err != nil {
		return err
	}
	spec = spec.onPort(next.address().Port)
	if err := save(g.dir, spec); err != nil {
		return errors.Join(err, next.listener.Close())
	}
	g.stop()
	g.spec = spec
	g.serving = next
	g.problem = nil
	next.serve(g.handler, g.log)
	return nil
}

// Off stops serving, also for later daemons, and ends the requests in progress.
func (g *Gateway) Off() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if err := forget(g.dir); err != nil {
		return err
	}
	g.stop()
	g.spec = Spec{}
	g.problem = nil
	return nil
}

func (g *Gateway) stop() {
	if g.serving != nil {
		g.serving.close()
		g.serving = nil
	}
}

// Status says where g serves.
func (g *Gateway) Status() Status {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.status()
}

func (g *Gateway) status() Status {
	if g.serving == nil {
		return Status{Problem: g.problem}
	}
	return Status{URL: g.spec.url(), Exposed: g.spec.Cert == "" && !g.serving.address().IP.IsLoopback()}
}

// Busy keeps the daemon while the gateway is on.
func (g *Gateway) Busy() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.spec.Listen != ""
}

// Close returns once no request uses the home.
func (g *Gateway) Close() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.closed = true
	if g.retry != nil {
		g.retry.Stop()
	}
	g.stop()
	return nil
}
