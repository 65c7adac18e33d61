package sync

import (
	"context"
	"slices"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

const (
	maxCallSize = 512 << 10 // of a request or an answer
	maxCalls    = 256       // that one peer has under way
)

// call is a request to a named [Handler]. Its reply has the same ID.
type call struct {
	ID      uint64     `cbor:"1,keyasint"`
	Lineage objects.ID `cbor:"2,keyasint"`
	Name    string     `cbor:"3,keyasint"`
	Body    []byte     `cbor:"4,keyasint"`
}

type reply struct {
	ID      uint64   `cbor:"1,keyasint"`
	Body    []byte   `cbor:"2,keyasint"`
	Problem *problem `cbor:"3,keyasint,omitempty"`
}

// Handler answers a member of l, who may be read-only. Its context ends with the
// connection. The kind and hint of its error reach the caller.
type Handler func(ctx context.Context, l *refs.Lineage, from refs.Key, req []byte) ([]byte, error)

// Handle has h answer the calls of this name, each on its own goroutine. Names
// that start with "ivy." are the protocol's.
func (n *Node) Handle(name string, h Handler) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.handlers[name] = h
}

// Call runs p's handler. It is never repeated, and gives up when ctx or the
// connection ends, or p's lease does. Either body may have 512 KiB.
func (n *Node) Call(ctx context.Context, l *refs.Lineage, p Peer, name string, req []byte) ([]byte, error) {
	if len(req) > maxCallSize {
		return nil, callTooLarge()
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	m, err := n.member(l, p)
	if err != nil {
		return nil, err
	}
	s, err := n.connect(ctx, m, n.timing.brief)
	if err != nil {
		return nil, err
	}
	return s.call(ctx, call{Lineage: l.ID(), Name: name, Body: req}, func() bool { return !s.alive() })
}

func callTooLarge() error {
	return fault.Usage.Errorf("a call is past the limit of %d bytes", maxCallSize)
}

// member returns p's machine, if it shares l with this home.
func (n *Node) member(l *refs.Lineage, p Peer) (*machine, error) {
	members := n.membersOf(l)
	if i := slices.IndexFunc(members, func(m *machine) bool { return m.idText() == p.ID }); i >= 0 {
		return members[i], nil
	}
	return nil, fault.Unreachable.Errorf("peer %s does not share the view %q", p.ID, l.View().Name)
}

// call sends c and waits for the reply, until the session ends or expired reports true.
// It needs node.mu, which it releases while it waits.
func (s *session) call(ctx context.Context, c call, expired func() bool) ([]byte, error) {
	n := s.node
	if err := n.await(ctx, func() bool { return len(s.calls) < maxCalls }); err != nil {
		return nil, err
	}
	s.lastCall++
	c.ID = s.lastCall
	s.calls[c.ID] = nil
	s.queue = append(s.queue, frame{Call: &c})
	defer delete(s.calls, c.ID)
	s.due.Send()
	err := n.await(ctx, func() bool { return s.calls[c.ID] != nil || s.err != nil || expired() })
	switch r := s.calls[c.ID]; {
	case r != nil:
		return r.Body, r.Problem.err()
	case err != nil:
		return nil, err
	case s.err != nil:
		return nil, fault.Unreachable.Errorf("%w", errBroken)
	}
	return nil, errSilent
}

// serve answers a peer's call. An error ends the session.
func (s *session) serve(c call) error {
	n := s.node
	answer := func(body []byte, err error) {
		if len(body) > maxCallSize {
			body = nil
			err = callTooLarge()
		}
		s.queue = append(s.queue, frame{Reply: &reply{ID: c.ID, Body: body, Problem: problemOf(err)}})
		s.due.Send()
	}
	l, h := n.opts.Registry.Lineage(c.Lineage), n.handlers[c.Name]
	switch {
	case len(c.Body) > maxCallSize:
		return protocolError("%w", callTooLarge())
	case len(s.queue) > 4*maxCalls:
		return protocolError("it calls without reading the answers")
	case c.Name == callJoin:
		answer(n.redeem(s, l, c.Body))
	case l == nil || !l.View().Reads(s.member):
		answer(nil, fault.Denied.Errorf("the caller is no member of view %s", c.Lineage.Short()))
	case c.Name == callJoined:
		answer(nil, n.closeInvites(l, s.member))
	case h == nil && n.opts.Ready == nil:
		answer(nil, errUnknownCall(c.Name))
	case s.serving >= maxCalls:
		answer(nil, fault.Usage.Errorf("past the limit of %d calls at once", maxCalls))
	default:
		if h == nil {
			h = n.handleWhenReady(c.Name)
		}
		s.serving++
		s.net.tasks.Go(func() {
			body, err := h(s.ctx, l, s.member, c.Body)
			n.mu.Lock()
			defer n.mu.Unlock()
			s.serving--
			answer(body, err)
		})
	}
	return nil
}

func errUnknownCall(name string) error {
	return fault.Missing.Errorf("the peer does not know the call %q", printable(name))
}

func (n *Node) handleWhenReady(name string) Handler {
	return func(ctx context.Context, l *refs.Lineage, from refs.Key, req []byte) ([]byte, error) {
		select {
		case <-n.opts.Ready:
		case <-ctx.Done():
			return nil, errClosed
		}
		n.mu.Lock()
		h := n.handlers[name]
		n.mu.Unlock()
		if h == nil {
			return nil, errUnknownCall(name)
		}
		return h(ctx, l, from, req)
	}
}
