package sync

import (
	"bufio"
	"context"
	"errors"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/peer/exchange"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/time/rate"
)

// Frames a second. A peer that goes faster is made to wait, and a stranger dropped.
const (
	peerRate     = 10_000
	strangerRate = 20
	// A stranger may turn out to be a member, and opens each view that it has.
	strangerBurst = 4 * exchange.MaxLineages
)

// session is the one stream to a machine. One goroutine reads it and never waits
// for the other, which writes it, so two nodes cannot block each other.
type session struct {
	node     *Node
	net      *endpoint
	stream   network.Stream
	outbound bool
	began    time.Time
	ctx      context.Context // ends with the session
	cancel   context.CancelFunc
	in       *bufio.Reader
	out      *bufio.Writer
	due      worker.Signal // there may be frames to send
	moved    atomic.Int64  // bytes, either way

	// Guarded by node.mu.
	machine *machine
	member  refs.Key
	runID   []byte
	err     error // why it ended
	lease
	reservation
	silentTicks  int
	offered      time.Time         // when heads were last sent
	busy         bool              // at the last tick
	greeting     *hello            // the answer to the peer's hello, until it is sent
	queue        []frame           // calls and replies
	calls        map[uint64]*reply // this node's calls under way, with their replies once they come
	lastCall     uint64
	serving      int                // the peer's calls under way
	gossip       uint64             // Node.gossip when peer records were last sent
	knownSerials map[peer.ID]uint64 // of the peer records that the peer has
	views        map[objects.ID]int // how many views of each lineage the peer last reported
}

func (n *Node) newSession(e *endpoint, stream network.Stream) *session {
	s := &session{
		node: n, net: e, stream: stream, outbound: stream.Stat().Direction == network.DirOutbound, began: time.Now(),
		due: worker.NewSignal(), calls: map[uint64]*reply{}, knownSerials: map[peer.ID]uint64{}, views: map[objects.ID]int{},
	}
	s.ctx, s.cancel = context.WithCancel(e.ctx)
	s.in, s.out = bufio.NewReaderSize(meter{s}, 32<<10), bufio.NewWriterSize(meter{s}, 60<<10)
	return s
}

// meter counts a session's bytes, and bounds its silence.
type meter struct{ *session }

func (m meter) Read(p []byte) (int, error) {
	_ = m.stream.SetReadDeadline(time.Now().Add(m.node.timing.dead)) // on a dead stream, Read fails too
	n, err := m.stream.Read(p)
	m.moved.Add(int64(n))
	m.node.received.Add(int64(n))
	return n, err
}

func (m meter) Write(p []byte) (written int, err error) {
	const piece = 512 << 10 // what the slowest line allowed carries well within the deadline
	for len(p) > 0 && err == nil {
		_ = m.stream.SetWriteDeadline(time.Now().Add(6 * m.node.timing.dead))
		var n int
		n, err = m.stream.Write(p[:min(len(p), piece)])
		m.moved.Add(int64(n))
		m.node.sent.Add(int64(n))
		written += n
		p = p[n:]
	}
	return written, err
}

func (s *session) send(frames ...frame) error {
	s.node.messages.Add(int64(len(frames)))
	for _, f := range frames {
		if err := writeFrame(s.out, f); err != nil {
			return err
		}
	}
	return s.out.Flush()
}

// end closes the session for the reason err. It needs node.mu. Only the first call
// counts.
func (s *session) end(err error) {
	if s.err != nil {
		return
	}
	n, m := s.node, s.machine
	n.noteHolds(m)
	n.unsaved = n.unsaved || n.remembers(m)
	s.err = err
	m.session = nil
	m.silent = os.IsTimeout(err) || !s.granted()
	m.hungUp = !m.silent && !errors.Is(err, errClosed) && !errors.Is(err, errReplaced)
	s.cancel()
	n.core.Disconnect(m.peerID())
	if errors.Is(err, errProtocol) {
		n.opts.Log.Warn("dropped a peer", "peer", m.id, "error", err)
		m.nextDial = time.Now().Add(maxBackoff * n.timing.tick)
	} else if time.Since(s.began) > n.timing.lease {
		m.backoff, m.nextDial = 0, time.Time{}
	}
	s.net.tasks.Go(func() { // a reset may wait for the network
		if os.IsTimeout(err) || errors.Is(err, errProtocol) || s.ownsConn(err) {
			_ = s.stream.Conn().Close()
		}
		_ = s.stream.Reset()
	})
	n.forgetIfUnused(m)
	n.flush()
	n.wake()
}

// ownsConn reports whether the connection has no use left, now that the session has
// ended with err.
func (s *session) ownsConn(err error) bool {
	unneeded := errors.Is(err, errUnneeded) || (errors.Is(err, errReplaced) && s.relayed())
	return unneeded && len(s.stream.Conn().GetStreams()) <= 1
}

func (s *session) fail(err error) {
	s.node.mu.Lock()
	defer s.node.mu.Unlock()
	s.end(err)
}

// read takes in frames until the session ends. Strangers get tighter limits.
func (s *session) read() {
	peers, strangers := rate.NewLimiter(peerRate, peerRate), rate.NewLimiter(strangerRate, strangerBurst)
	known := s.isPeer()
	var behind backlog
	for {
		limit := maxStrangerHeader
		if known {
			limit = maxHeader
		}
		f, err := readFrame(s.in, limit, maxBlocks)
		if err == nil && !known && !strangers.Allow() {
			err = protocolError("past the limit of %d messages a second", strangerRate)
		} else if err == nil {
			err = peers.Wait(s.ctx)
		}
		if size := f.blockBytes(); err == nil && known && size >= bulky {
			behind.add(size, func() {
				s.take(f, nil)
				f.recycle()
			})
			continue
		}
		behind.finish()
		if !s.take(f, err) {
			return
		}
		known = known || s.isPeer()
	}
}

func (s *session) isPeer() bool {
	s.node.mu.Lock()
	defer s.node.mu.Unlock()
	return s.node.isPeer(s.machine)
}

// take acts on a frame, or on the failure to read one, and reports whether the
// session goes on.
func (s *session) take(f frame, err error) bool {
	n := s.node
	n.mu.Lock()
	defer n.mu.Unlock()
	if err == nil && s.err == nil {
		err = s.handle(f)
	}
	if err != nil {
		s.end(err)
	}
	return s.err == nil
}

func (s *session) handle(f frame) error {
	n := s.node
	defer n.wake()
	s.heard()
	if f.Exchange != nil {
		if err := s.exchange(*f.Exchange); err != nil {
			return protocolError("%w", err)
		}
	}
	if err := s.takePeerRecords(f.PeerRecords); err != nil {
		return protocolError("%w", err)
	}
	if f.Call != nil {
		if err := s.serve(*f.Call); err != nil {
			return err
		}
	}
	if f.Reply != nil {
		if _, waiting := s.calls[f.Reply.ID]; waiting {
			s.calls[f.Reply.ID] = f.Reply
		}
	}
	s.takeHeartbeat(f)
	if f.Bye != nil {
		return fault.Unreachable.Errorf("the peer hung up: %w", f.Bye.err())
	}
	return nil
}

func (s *session) exchange(m exchange.Message) error {
	n, id := s.node, s.machine.peerID()
	before := n.core.Counters(id).Bytes
	if err := n.core.Receive(id, m); err != nil {
		return err
	}
	n.taken += n.core.Counters(id).Bytes - before
	if m.Views || m.State != nil && len(m.State.Views) != s.views[m.Lineage] {
		// With other views, either side may have use for peer records that it ignored.
		n.gossip++
		if m.State != nil {
			s.views[m.Lineage] = len(m.State.Views)
			s.knownSerials = map[peer.ID]uint64{n.id: s.knownSerials[n.id]}
		}
		if _, saved := n.state.Peers[s.machine.id]; !saved && n.remembers(s.machine) {
			n.saveOrLog()
		}
	}
	n.flush()
	return nil
}

// write sends what is due until the session ends. It syncs the store before any frame
// that says that something is on disk.
func (s *session) write() {
	paced := time.NewTimer(offerPause)
	defer paced.Stop()
	for {
		s.node.mu.Lock()
		frames, more, later := s.outgoing()
		confirms := slices.ContainsFunc(frames, func(f frame) bool { return f.Exchange != nil && s.node.core.Confirms(*f.Exchange) })
		s.node.mu.Unlock()
		var err error
		if slices.ContainsFunc(frames, func(f frame) bool { return f.Exchange != nil && f.Exchange.Promises() }) {
			err = s.node.opts.Registry.Store().Sync()
		}
		if hook := s.node.opts.BeforeConfirm; hook != nil && confirms {
			hook()
		}
		if err == nil {
			err = s.send(frames...)
		}
		if err != nil {
			s.fail(err)
			return
		}
		if later > 0 {
			paced.Reset(later)
		}
		if !more {
			select {
			case <-s.due:
			case <-paced.C:
			case <-s.ctx.Done():
				return
			}
		}
	}
}

// outgoing returns the frames that are due, whether more are, and when offers that it puts
// off will be. It puts replies and the pong after all offers, so that whoever gets one has
// seen every head that the node had when it answered.
func (s *session) outgoing() (frames []frame, more bool, later time.Duration) {
	if s.err != nil {
		return nil, false, 0
	}
	n, id := s.node, s.machine.peerID()
	if s.greeting != nil {
		frames = append(frames, frame{Hello: s.greeting})
		s.greeting = nil
	}
	exchanged, later := s.exchangeFrames()
	frames = append(frames, exchanged...)
	for records := range slices.Chunk(n.peerRecordsFor(s), maxPeerRecords) {
		frames = append(frames, frame{PeerRecords: records})
	}
	if later == 0 {
		frames = s.addHeartbeat(append(frames, s.queue...))
		s.queue = nil
	}
	m, more := n.core.Serve(id)
	if more {
		frames = append(frames, frame{Exchange: &m})
	}
	if len(frames) > 0 {
		n.wake()
	}
	return frames, more || n.core.Yielded(id), later
}
