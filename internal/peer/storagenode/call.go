package storagenode

import (
	"context"
	"io"
	"os"
	"sync/atomic"
	"time"

	"example.org/ivy/internal/fault"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
)

// How long a node may be silent.
const (
	shortTimeout = 4 * time.Second  // over what it has in memory
	longTimeout  = 20 * time.Second // over what it has to read or write
)

var errOffline = fault.Unreachable.Errorf("this home is offline").WithHint("run `ivy online`")

var errNoNode = fault.Unreachable.Errorf("no storage node answers").WithHint("`ivy peer ls` shows when each was last seen")

// timedStream bounds the silence of a stream, not its length.
type timedStream struct {
	stream   network.Stream
	inner    io.ReadWriter
	silence  time.Duration
	moved    *atomic.Int64 // counts the bytes read; may be nil
	progress *atomic.Int64 // counts the bytes that show the peer to be there; may be nil
}

func (t timedStream) note(n int) {
	if t.progress != nil {
		t.progress.Add(int64(n))
	}
}

func (t timedStream) Read(p []byte) (int, error) {
	_ = t.stream.SetReadDeadline(time.Now().Add(t.silence)) // on a dead stream, Read fails too
	n, err := t.inner.Read(p)
	if t.moved != nil {
		t.moved.Add(int64(n))
	}
	t.note(n)
	return n, err
}

func (t timedStream) Write(p []byte) (done int, err error) {
	for done < len(p) && err == nil {
		var n int
		_ = t.stream.SetWriteDeadline(time.Now().Add(longTimeout)) // on a dead stream, Write fails too
		n, err = t.inner.Write(p[done:min(done+64<<10, len(p))])
		if done > 0 { // the first bytes fit in a buffer, whoever listens
			t.note(n)
		}
		done += n
	}
	return done, err
}

// call makes one request, of the home itself too. A node that does not answer
// counts as away from then on; one that refuses does not.
func (s *Service) call(ctx context.Context, id peer.ID, req *request, silence time.Duration, moved *atomic.Int64) (*reply, error) {
	if id == s.self {
		r := s.handle(id, req)
		s.answers.Add(1)
		return r, r.Problem.err()
	}
	s.mu.Lock()
	e, n := s.net, s.nodes[id]
	var info peer.AddrInfo
	if n != nil {
		info = n.info()
	}
	barred := s.closed() && !s.admits(n)
	s.mu.Unlock()
	if e == nil {
		return nil, errOffline
	}
	if barred && req.Hello == nil {
		return nil, errUnlisted
	}
	if n != nil && req.Hello == nil { // a busy node must not look absent
		select {
		case n.slots <- struct{}{}:
			defer func() { <-n.slots }()
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	if e.host.Network().Connectedness(id) != network.Connected {
		e.host.Peerstore().AddAddrs(id, info.Addrs, peerstore.AddressTTL)
		if sw, ok := e.host.Network().(*swarm.Swarm); ok {
			sw.Backoff().Clear(id) // it lasts up to five minutes
		}
	}
	r, err := s.exchange(ctx, e, id, req, silence, moved)
	if err != nil && (ctx.Err() != nil || e.ctx.Err() != nil) {
		return nil, fault.Unreachable.Errorf("no answer in time")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil {
		if n != nil {
			timedOut := req.Hello == nil && os.IsTimeout(err)
			n.missed(timedOut && e.host.Network().Connectedness(id) == network.Connected)
		}
		return nil, fault.Unreachable.Errorf("no answer: %w", err)
	}
	if n != nil {
		if req.Hello == nil {
			n.timeouts, n.ignoredUntil = 0, time.Time{}
		}
		s.heard(n)
	}
	return r, r.Problem.err()
}

// exchange sends one request on a new stream, and reads the reply.
func (s *Service) exchange(ctx context.Context, e *endpoint, id peer.ID, req *request, silence time.Duration, moved *atomic.Int64) (*reply, error) {
	dialing, cancel := context.WithTimeout(ctx, shortTimeout)
	defer cancel()
	defer context.AfterFunc(e.ctx, cancel)()
	stream, err := e.host.NewStream(network.WithAllowLimitedConn(dialing, "storage"), id, protocolID)
	if err != nil {
		return nil, err
	}
	reset := func() { _ = stream.Reset() }
	defer context.AfterFunc(ctx, reset)()
	defer context.AfterFunc(e.ctx, reset)()
	rw := timedStream{stream, s.port.Meter(stream), silence, moved, nil}
	if req.Hello == nil {
		rw.progress = &s.answers
	}
	var r *reply
	carded := *req
	carded.Card = s.card
	err = writeMessage(rw, &carded)
	if err == nil {
		r, err = readMessage[reply](rw)
	}
	if err != nil {
		reset()
		return nil, err
	}
	_ = stream.Close() // the answer is here
	return r, nil
}

// accept serves a stream in the background, unless the network has stopped.
func (s *Service) accept(e *endpoint, stream network.Stream) {
	if !e.tasks.Go(func(context.Context) { s.serveStream(e, stream) }) {
		_ = stream.Reset()
	}
}

// serveStream reads one request and writes its reply.
func (s *Service) serveStream(e *endpoint, stream network.Stream) {
	<-s.ready
	defer context.AfterFunc(e.ctx, func() { _ = stream.Reset() })()
	rw := timedStream{stream, s.port.Meter(stream), longTimeout, nil, nil}
	req, err := readMessage[request](rw)
	var r *reply
	switch {
	case fault.KindOf(err) == fault.Usage:
		r = &reply{Problem: problemOf(err)}
	case err != nil:
		_ = stream.Reset()
		return
	case req.Hello != nil:
		r = s.handle(stream.Conn().RemotePeer(), req)
	default:
		if err := s.screen(e.ctx, stream.Conn().RemotePeer(), req); err != nil {
			r = &reply{Problem: problemOf(err)}
			break
		}
		e.handlers <- struct{}{}
		r = s.handle(stream.Conn().RemotePeer(), req)
		<-e.handlers
	}
	if writeMessage(rw, r) != nil {
		_ = stream.Reset()
	}
	_ = stream.Close()
}

// When a reader turns to the next node.
const (
	hedgeSilence = 300 * time.Millisecond
	hedgeSlow    = 5 * time.Second // it answers, but drags on
)

// hedge runs try on the nodes in order, width at first, until one says that it was
// enough. It starts on the next when all that run are slow, and on two more for
// each that ends in vain, so that a long walk takes few round trips.
func (s *Service) hedge(ctx context.Context, nodes []candidate, width int, try func(context.Context, candidate, *atomic.Int64) (enough, useful bool)) {
	type outcome struct {
		id             peer.ID
		depth          int64
		enough, useful bool
	}
	ctx, cancel := context.WithCancel(ctx)
	results, running := make(chan outcome), map[peer.ID]bool{}
	var moved atomic.Int64
	var deepest, lastMoved int64
	var launched time.Time
	launch := func(count int, depth int64) {
		for ; count > 0 && len(nodes) > 0 && ctx.Err() == nil; count, nodes = count-1, nodes[1:] {
			c := nodes[0]
			running[c.id] = true
			launched = time.Now()
			go func() {
				enough, useful := try(ctx, c, &moved)
				results <- outcome{c.id, depth, enough, useful}
			}()
		}
	}
	ticker := time.NewTicker(hedgeSilence)
	defer ticker.Stop()
	defer cancel()
	for launch(width, 1); len(running) > 0; {
		select {
		case o := <-results:
			delete(running, o.id)
			if ctx.Err() == nil {
				deepest = max(deepest, o.depth)
			}
			if o.enough {
				cancel()
			} else if !o.useful {
				launch(min(int(o.depth), 2), o.depth+1)
			} else if len(running) == 0 {
				launch(1, o.depth+1)
			}
		case <-ticker.C:
			now, waited := moved.Load(), time.Since(launched)
			silent := now == lastMoved && waited > hedgeSilence/2
			slow := waited > hedgeSlow && len(running) == 1
			if silent || slow {
				s.mu.Lock()
				for id := range running {
					if n := s.nodes[id]; n != nil {
						n.slow = time.Now()
					}
				}
				s.mu.Unlock()
				launch(1, deepest+2)
			}
			lastMoved = now
		}
	}
	s.trips.Add(deepest)
}
