package gateway

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"example.org/ivy/internal/share"
	"example.org/ivy/internal/share/token"
	"example.org/ivy/internal/testing/must"
	"golang.org/x/net/webdav"
)

func TestStalledBodyEnds(t *testing.T) {
	s := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, err := io.ReadAll(&body{from: r.Body, control: http.NewResponseController(w), stall: 10 * time.Millisecond})
		w.WriteHeader(statusOf(err))
	}))
	defer s.Close()
	c := must.Get(net.Dial("tcp", s.Listener.Addr().String()))
	defer c.Close()
	fmt.Fprint(c, "PUT / HTTP/1.1\r\nHost: gateway\r\nContent-Length: 9\r\n\r\nhalf")
	must.Equal(t, must.Get(http.ReadResponse(bufio.NewReader(c), nil)).StatusCode, http.StatusRequestTimeout)
}

func TestConnectionsAreBounded(t *testing.T) {
	e := must.Get(listen(defaultListen, nil))
	e.serve(http.NotFoundHandler(), slog.New(slog.DiscardHandler))
	defer e.close()
	for i := range maxConnectionsPerAddress + 1 {
		c := must.Get(net.Dial("tcp", e.address().String()))
		defer c.Close()
		fmt.Fprint(c, "GET / HTTP/1.1\r\nHost: gateway\r\n\r\n")
		_, err := http.ReadResponse(bufio.NewReader(c), nil)
		must.Equal(t, err == nil, i < maxConnectionsPerAddress)
	}
}

func TestWrongLinksAreSlowed(t *testing.T) {
	h := newHandler(nil, slog.New(slog.DiscardHandler))
	h.refusals.SetLimit(0)
	r := httptest.NewRequest(http.MethodGet, "/", nil)
	r.SetBasicAuth("", "wrong")
	for i := range refusalRate + 1 {
		w := httptest.NewRecorder()
		h.ServeHTTP(w, r)
		must.Equal(t, w.Code == http.StatusTooManyRequests, i == refusalRate)
	}
}

func TestOneLinkHoldsBackOnlyItself(t *testing.T) {
	all := holders{byLink: map[token.Hash]*holder{}}
	busy, other := token.Hash{1}, token.Hash{2}
	var leave func()
	for range maxRequests {
		var err error
		_, leave, err = all.admit(t.Context(), busy)
		must.Succeed(t, err)
	}
	try := func(link token.Hash) error {
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer cancel()
		_, leave, err := all.admit(ctx, link)
		if err == nil {
			leave()
		}
		return err
	}
	must.Equal(t, statusOf(try(busy)), http.StatusTooManyRequests)
	must.Succeed(t, try(other))
	leave()
	must.Succeed(t, try(busy))

	all.byLink[busy].rate.SetLimit(0) // so that only the first second's requests pass
	passed := 0
	for passed <= requestRate && try(busy) == nil {
		passed++
	}
	must.Equal(t, passed <= requestRate, true)
	must.Equal(t, statusOf(try(busy)), http.StatusTooManyRequests)
	must.Succeed(t, try(other))
}

func TestLocksAreBoundedAndLapse(t *testing.T) {
	var table lockTable
	take := func(i int, at time.Time) error {
		_, err := pathLocks{&table, share.Path(fmt.Sprint("/", i))}.Create(at, webdav.LockDetails{Duration: maxLockTime})
		return err
	}
	must.Succeed(t, take(0, time.Now().Add(-2*maxLockTime)))
	for i := range maxLocks {
		must.Succeed(t, take(i, time.Now()))
	}
	must.Equal(t, statusOf(take(maxLocks, time.Now())), http.StatusInsufficientStorage)
}
