package sync

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
)

const (
	maxBackoff   = 15 // ticks
	maxStrangers = 32
)

var (
	errRemoved  = fault.Denied.Errorf("this machine was removed from the list of peers")
	errReplaced = fault.Unreachable.Errorf("another connection took the place of this one")
	errSilent   = fault.Unreachable.Errorf("no answer in time")
)

// dialDue dials each peer that should be connected and whose backoff has run out.
func (n *Node) dialDue() {
	n.planLinks()
	now := time.Now()
	for _, m := range n.machines {
		due := m.session == nil && !m.notNeighbour && !now.Before(m.nextDial)
		if due && n.isPeer(m) {
			n.dial(m)
		}
	}
}

// dial starts an attempt to reach m, unless it is connected or being dialed.
func (n *Node) dial(m *machine) {
	m.used = time.Now()
	if m.session == nil {
		n.redial(m)
	}
}

// redial opens a stream on the best connection to m, in place of any session.
func (n *Node) redial(m *machine) {
	e := n.net
	if e == nil || m.dialing {
		return
	}
	m.dialing, m.moved = true, false
	if m.began.IsZero() {
		m.began = time.Now()
	}
	addrs := append(parseAddrs(m.addrs()), e.nearby[m.id]...)
	e.order.set(addrs, m.Worked)
	m.expectRefusals()
	mine := n.hello(m.joining > 0)
	e.tasks.Go(func() {
		ctx, cancel := context.WithTimeout(e.ctx, n.timing.silence)
		defer cancel()
		if s, ok := e.host.Network().(*swarm.Swarm); ok {
			s.Backoff().Clear(m.id) // the node has its own, which is far shorter
			for _, a := range addrs {
				if isRelayed(a) {
					s.Backoff().Clear(peer.ID(a[len(a)-2].RawValue()))
				}
			}
		}
		e.host.Peerstore().AddAddrs(m.id, addrs, peerstore.TempAddrTTL)
		err := n.openSession(ctx, e, m.id, mine)
		n.mu.Lock()
		defer n.mu.Unlock()
		m.backoff = min(m.backoff*2+n.timing.tick/2, maxBackoff*n.timing.tick)
		m.dialing = false
		m.dialErr = err
		m.dialed = time.Now()
		m.nextDial = time.Now().Add(m.backoff)
		if m.session != nil {
			m.dialErr = nil
		} else if m.moved {
			m.nextDial = time.Time{}
		}
		n.forgetIfUnused(m)
		if (m.onDemand || m.moved) && n.net == e {
			n.dialDue()
		}
		n.wake()
	})
}

// openSession opens a stream and greets on it. A connection from before may only now turn
// out to have ended, as after the peer's restart, and then it dials anew.
func (n *Node) openSession(ctx context.Context, e *endpoint, id peer.ID, mine hello) error {
	for old := e.host.Network().ConnsToPeer(id); ; old = nil {
		stream, err := e.host.NewStream(ctx, id, protocolID)
		if err != nil {
			n.opts.Log.Debug("cannot dial", "peer", id, "error", err)
			err = fault.Unreachable.Errorf("no answer at any known address")
		} else {
			err = n.greet(e, stream, mine)
		}
		broken := fault.KindOf(err) == fault.Unreachable && !errors.Is(err, errReplaced)
		if !broken || !slices.ContainsFunc(old, network.Conn.IsClosed) {
			return err
		}
	}
}

// connect returns a session with m, dialing at once whatever happened before.
func (n *Node) connect(ctx context.Context, m *machine, timeout time.Duration) (*session, error) {
	deadline := time.Now().Add(timeout)
	m.used = time.Now()
	for fresh := false; m.session == nil; {
		switch {
		case n.net == nil:
			return nil, errOffline
		case time.Now().After(deadline):
			return nil, errSilent
		case fresh && m.dialErr != nil:
			return nil, m.dialErr
		}
		fresh = !m.dialing // one under way may have begun before the peer was up
		n.dial(m)
		if err := n.await(ctx, func() bool { return m.session != nil || !m.dialing || time.Now().After(deadline) }); err != nil {
			return nil, err
		}
	}
	return m.session, nil
}

func (n *Node) hello(joining bool) hello {
	return hello{Version: version, Oldest: version, PeerRecord: n.state.PeerRecord, Run: n.net.runID, Joining: joining, Format: viewFormat}
}

func (n *Node) accept(e *endpoint, stream network.Stream) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.net != e {
		_ = stream.Reset()
		return
	}
	mine := n.hello(false)
	e.tasks.Go(func() {
		if err := n.greet(e, stream, mine); err != nil && !errors.Is(err, errReplaced) {
			n.opts.Log.Info("refused a connection", "peer", stream.Conn().RemotePeer(), "error", err)
		}
	})
}

// greet swaps hellos, and starts a session. The side that dialed speaks first, and
// the other answers only if it admits it.
func (n *Node) greet(e *endpoint, stream network.Stream, mine hello) (err error) {
	s := n.newSession(e, stream)
	if !s.relayed() {
		mine.Observed = stream.Conn().RemoteMultiaddr().String()
	}
	defer func() {
		if err != nil {
			s.cancel()
			_ = stream.Close()
		}
	}()
	// A deadline for each read would let a stranger take for ever.
	defer time.AfterFunc(n.timing.silence, func() { _ = stream.Conn().Close() }).Stop()
	if s.outbound {
		if err := s.send(frame{Hello: &mine}); err != nil {
			return fault.Unreachable.Errorf("%w", err)
		}
	}
	f, err := readFrame(s.in, maxHello, 0)
	if err != nil {
		return fault.Unreachable.Errorf("no greeting: %w", err)
	}
	if f.Bye != nil {
		return f.Bye.err()
	}
	err = f.Hello.check(stream)
	if err == nil {
		n.mu.Lock()
		err = n.admit(s, f.Hello, mine)
		n.mu.Unlock()
	}
	if err != nil && !s.outbound {
		reply := frame{Bye: problemOf(err)}
		if _, newer := errors.AsType[*objects.NewerError](err); newer {
			reply = frame{Hello: &hello{Version: version, Oldest: version}}
		}
		_ = s.send(reply) // as a courtesy
	}
	return err
}

func (h *hello) check(stream network.Stream) error {
	id := stream.Conn().RemotePeer()
	switch {
	case h == nil:
		return fault.Usage.Errorf("the first message is no greeting")
	case h.Oldest > version:
		return &objects.NewerError{What: "the greeting of peer " + id.String()}
	case h.Version < version:
		return fault.Failure.Errorf("peer %s runs a version of Ivy that is too old", id)
	case h.PeerRecord.Peer != id:
		return fault.Denied.Errorf("peer %s showed the peer record of another machine", id)
	}
	return h.PeerRecord.check()
}

// admit makes s the session of the machine that greeted, in place of any other, and
// starts its goroutines. It needs n.mu.
func (n *Node) admit(s *session, theirs *hello, mine hello) error {
	if n.net != s.net {
		return errClosed
	}
	m := n.machine(theirs.PeerRecord.Peer)
	joining := m.joining > 0 || (theirs.Joining && n.inviting())
	if m.Removed && !joining {
		return errRemoved
	}
	if old := m.session; old != nil {
		// When both dial at once, both keep the call from the lower ID.
		crossed := bytes.Equal(old.runID, theirs.Run) && old.outbound != s.outbound && time.Since(old.began) < n.timing.lease
		if crossed && old.outbound == (n.id < m.id) {
			return errReplaced
		}
		m.joining++ // so that it is not forgotten in between
		old.end(errReplaced)
		m.joining--
	}
	news := !bytes.Equal(m.PeerRecord.MemberSig, theirs.PeerRecord.MemberSig)
	m.PeerRecord = theirs.PeerRecord
	m.Outdated = theirs.Format < viewFormat
	m.session = s
	m.tried = false
	m.silent = false
	m.hungUp = false
	s.machine = m
	s.member = theirs.PeerRecord.Member
	s.runID = theirs.Run
	m.dialErr, m.began = nil, time.Time{}
	s.knownSerials[n.id] = mine.PeerRecord.Serial
	s.observe(theirs.Observed)
	s.noteAddrs()
	if !s.outbound {
		s.greeting = &mine
	}
	if news && n.remembers(m) {
		n.saveOrLog()
	}
	n.gossip++
	n.core.Connect(m.peerID(), s.member)
	s.heard()
	s.ping()
	s.net.tasks.Go(s.read)
	s.net.tasks.Go(s.write)
	n.shedStrangers()
	n.reserveDue()
	n.flush()
	n.wake()
	return nil
}

// shedStrangers ends the oldest session with a stranger if there are too many, so that
// strangers cannot keep a newcomer out.
func (n *Node) shedStrangers() {
	strangers := n.selected(func(m *machine) bool { return m.session != nil && !n.isPeer(m) && !n.relaysFor(m) })
	if len(strangers) > maxStrangers {
		oldest := slices.MinFunc(strangers, func(a, b *machine) int { return a.session.began.Compare(b.session.began) })
		oldest.session.end(fault.Usage.Errorf("past the limit of %d strangers", maxStrangers))
	}
}
