package servers

import (
	"fmt"
	"io"
	"log"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strconv"
	"sync"
	"testing"

	"github.com/minio/minio-go/v7/pkg/signer"

	"example.org/ivy/internal/testing/must"
)

// Requests counts requests by their kind. A bulk delete is one.
type Requests struct{ Put, Get, List, Delete, Other int }

// Total returns the number of all requests.
func (r Requests) Total() int { return r.Put + r.Get + r.List + r.Delete + r.Other }

// Interceptor answers a request in the server's place, or passes it to next.
type Interceptor func(w http.ResponseWriter, r *http.Request, next http.Handler)

// Proxy stands in front of an S3 server, counts requests, and misbehaves as it is told to.
type Proxy struct {
	// URL and Env lead ivy to the server through the proxy.
	URL string
	Env []string

	server  *S3Server
	forward *httputil.ReverseProxy

	mu                      sync.Mutex
	counts                  Requests
	throttle, cut, pageSize int
	frozen                  map[string]*httptest.ResponseRecorder
	intercept               Interceptor
}

// NewProxy starts a proxy until the test ends.
func NewProxy(t testing.TB, server *S3Server) *Proxy {
	// It keeps the Host header, which is signed.
	forward := httputil.NewSingleHostReverseProxy(must.Get(url.Parse(server.Endpoint)))
	forward.Transport = &http.Transport{DisableCompression: true, DisableKeepAlives: true}
	forward.ErrorLog = log.New(io.Discard, "", 0)
	p := &Proxy{URL: server.URL, server: server, forward: forward}
	front := httptest.NewServer(p)
	t.Cleanup(front.Close)
	p.Env = server.envFor(front.URL)
	return p
}

func (p *Proxy) locked(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
}

// Take returns the requests since the last call.
func (p *Proxy) Take() (counts Requests) {
	p.locked(func() { counts, p.counts = p.counts, Requests{} })
	return counts
}

// Throttle answers the next n requests with 503 SlowDown.
func (p *Proxy) Throttle(n int) { p.locked(func() { p.throttle = n }) }

// Cut drops the connection half-way through the body of the next n reads or listings.
func (p *Proxy) Cut(n int) { p.locked(func() { p.cut = n }) }

// PageSize makes listings come in pages of n names, or as the server likes if n is zero.
func (p *Proxy) PageSize(n int) { p.locked(func() { p.pageSize = n }) }

// Intercept puts f before everything but the counting. Nil takes it away.
func (p *Proxy) Intercept(f Interceptor) { p.locked(func() { p.intercept = f }) }

// Stale makes each listing, while it is on, repeat the first answer that it gets from now.
func (p *Proxy) Stale(on bool) {
	p.locked(func() {
		p.frozen = nil
		if on {
			p.frozen = map[string]*httptest.ResponseRecorder{}
		}
	})
}

// IsList reports whether a request is for a page of a listing.
func IsList(r *http.Request) bool { return r.URL.Query().Has("list-type") }

// Refuse answers with an error in the form of S3.
func Refuse(w http.ResponseWriter, r *http.Request, status int, code, message string) {
	_, _ = io.Copy(io.Discard, r.Body)
	w.WriteHeader(status)
	fmt.Fprintf(w, "<Error><Code>%s</Code><Message>%s</Message></Error>", code, message)
}

func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var intercept Interceptor
	p.locked(func() {
		intercept = p.intercept
		switch {
		case IsList(r):
			p.counts.List++
		case r.Method == http.MethodPut:
			p.counts.Put++
		case r.Method == http.MethodDelete, r.URL.Query().Has("delete"):
			p.counts.Delete++
		case r.Method == http.MethodGet && r.URL.RawQuery == "":
			p.counts.Get++
		default:
			p.counts.Other++
		}
	})
	if intercept != nil {
		intercept(w, r, http.HandlerFunc(p.misbehave))
		return
	}
	p.misbehave(w, r)
}

// spend takes one from a counter, if it has any.
func (p *Proxy) spend(counter *int) (spent bool) {
	p.locked(func() {
		spent = *counter > 0
		*counter = max(0, *counter-1)
	})
	return spent
}

func (p *Proxy) misbehave(w http.ResponseWriter, r *http.Request) {
	if p.spend(&p.throttle) {
		Refuse(w, r, http.StatusServiceUnavailable, "SlowDown", "Too many requests.")
		return
	}
	cut := r.Method == http.MethodGet && p.spend(&p.cut)
	if !cut && !IsList(r) {
		p.forward.ServeHTTP(w, r)
		return
	}
	answer := p.fetch(r)
	body := answer.Body.Bytes()
	maps.Copy(w.Header(), answer.Header())
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	w.WriteHeader(answer.Code)
	if cut {
		// net/http closes a connection whose body falls short of its length.
		body = body[:len(body)/2]
	}
	_, _ = w.Write(body)
}

func (p *Proxy) fetch(r *http.Request) *httptest.ResponseRecorder {
	key := r.URL.RequestURI()
	var answer *httptest.ResponseRecorder
	var pageSize int
	p.locked(func() { answer, pageSize = p.frozen[key], p.pageSize })
	if answer != nil {
		return answer
	}
	if IsList(r) && pageSize > 0 {
		r = r.Clone(r.Context())
		r.URL.RawQuery += "&max-keys=" + strconv.Itoa(pageSize)
		r.Header = http.Header{"X-Amz-Content-Sha256": r.Header["X-Amz-Content-Sha256"]}
		r = signer.SignV4(*r, p.server.KeyID, p.server.Secret, "", Region)
	}
	answer = httptest.NewRecorder()
	p.forward.ServeHTTP(answer, r)
	p.locked(func() {
		if p.frozen != nil && IsList(r) && answer.Code == http.StatusOK {
			p.frozen[key] = answer
		}
	})
	return answer
}
