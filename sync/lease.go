package sync

import (
	"context"
	"slices"
	"time"

	"example.org/ivy/refs"
)

// lease lets reads skip the network. A node waits for a peer's confirmation until
// a lease after it last heard from it. The peer relies on that only until a lease
// after it sent a ping that was answered, which is sooner, whatever the clocks say.
type lease struct {
	grantedUntil time.Time // writes wait for the peer until then
	heldUntil    time.Time // reads need not ask the peer until then
	caughtUp     bool      // the home has all that was offered before the held lease began
	lagging      uint64    // the peer's count of steps, plus one, when a write last gave up on it
	promised     time.Time // no lease that the peer was given runs for longer
	voidDue      bool      // the next frame revokes the peer's lease

	pinged, ponged uint64        // a ping is the microseconds since the session began
	slept          time.Duration // how far the wall clock has run ahead since the session began
	sleptAfter     uint64        // the last ping before it did so
	asked          time.Time     // when the first ping since the peer last spoke was sent
	pingDue        bool          // the next frame carries a ping that is to be answered at once
	heartbeatDue   bool          // a frame has to go, even with nothing else to say
	piggybacked    bool          // a ping went with another frame since the last tick
	pongDue        uint64        // the ping to answer in the next frame, or 0
}

// now returns the wall clock without the monotonic reading, which stands still while a
// laptop sleeps.
func now() time.Time { return time.Now().Round(0) }

// within reports whether a lease that ends at t still runs. One that seems to run
// for longer than it can means that the clock was set back.
func (s *session) within(t time.Time) bool {
	left := t.Sub(now())
	return left > 0 && left <= s.node.timing.lease
}

func (s *session) granted() bool { return s.within(s.grantedUntil) }
func (s *session) fresh() bool   { return s.caughtUp && s.within(s.heldUntil) }

// heard notes a frame from the peer, which extends the time for which writes wait for
// it.
func (s *session) heard() {
	s.grantedUntil = now().Add(s.node.timing.lease)
	s.machine.Seen = now().UnixMilli()
	s.silentTicks = 0
	s.asked = time.Time{}
}

// ping has a ping sent at once. It returns the lowest number that the pong can have.
func (s *session) ping() uint64 {
	s.pingDue = true
	s.due.Send()
	return s.pinged + 1
}

// revoked reports whether writes have stopped waiting for the peer. It gets no
// lease then, until it shows progress.
func (s *session) revoked() bool {
	return s.lagging == s.node.core.Counters(s.machine.peerID()).Steps+1
}

// void ends the peer's lease, as soon as it hears of that.
func (s *session) void() {
	s.voidDue = true
	s.due.Send()
}

// scheduleHeartbeat keeps both leases running, with at most one frame a tick. It asks
// for an immediate answer only when the held lease is about to end.
func (s *session) scheduleHeartbeat() {
	if !s.within(s.heldUntil.Add(-s.node.timing.lease * 3 / 8)) {
		s.ping()
	}
	s.heartbeatDue = s.heartbeatDue || !s.piggybacked
	s.piggybacked = false
}

// addHeartbeat puts the ping, the pong and any revocation on the last of frames. If
// there is no such frame and one of them is due, it adds a frame.
func (s *session) addHeartbeat(frames []frame) []frame {
	if len(frames) > 0 && frames[len(frames)-1].Hello == nil {
		s.piggybacked = !s.heartbeatDue
	} else if s.heartbeatDue || s.pingDue || s.voidDue {
		frames = append(frames, frame{})
	} else {
		return frames
	}
	f := &frames[len(frames)-1]
	s.noteSleep()
	if s.pingDue || !s.machine.onDemand {
		s.pinged = max(s.pinged+1, uint64(time.Since(s.began).Microseconds()))
		f.Ping, f.Calm = s.pinged, !s.pingDue
	}
	if s.pingDue && s.asked.IsZero() {
		s.asked = time.Now()
	}
	f.Pong = s.pongDue
	f.Void = s.voidDue || (s.pongDue > 0 && s.revoked())
	if f.Pong > 0 && !f.Void {
		s.promised = now().Add(s.node.timing.lease)
	}
	s.pongDue = 0
	s.pingDue = false
	s.heartbeatDue = false
	s.voidDue = false
	return frames
}

// noteSleep voids the pings so far if the machine has slept since. A ping's age comes from
// the monotonic clock, so one from before the sleep would pass for new.
func (s *session) noteSleep() {
	const jitter = 100 * time.Millisecond
	at := time.Now()
	ahead := at.Round(0).Sub(s.began.Round(0)) - at.Sub(s.began)
	if ahead-s.slept > jitter {
		s.sleptAfter = s.pinged
	}
	s.slept = ahead
}

// takeHeartbeat acts on the ping, the pong and the revocation in a frame.
func (s *session) takeHeartbeat(f frame) {
	if f.Ping > 0 {
		s.pongDue = f.Ping
	}
	if f.Ping > 0 && (!f.Calm || s.machine.onDemand) { // an on-demand link has no next frame to wait for
		s.heartbeatDue = true
		s.node.core.Report(s.machine.peerID())
		s.due.Send()
	}
	if f.Pong > s.ponged && f.Pong <= s.pinged {
		age := time.Since(s.began) - time.Duration(f.Pong)*time.Microsecond
		s.caughtUp = s.fresh()
		s.ponged = f.Pong
		s.noteSleep()
		if f.Pong > s.sleptAfter {
			s.heldUntil = now().Add(s.node.timing.lease - max(age, 0))
		}
	}
	if f.Void {
		s.caughtUp, s.heldUntil = false, time.Time{}
	}
	if !s.caughtUp && s.within(s.heldUntil) && !s.node.core.Progress(s.machine.peerID()).Taking {
		s.caughtUp = true
		s.machine.tried = false
	}
}

// Freshen makes sure that the home has what l's members wrote. That costs nothing
// while their leases hold. For each that does not, it tries once, briefly.
func (n *Node) Freshen(ctx context.Context, l *refs.Lineage) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.tryOnce(ctx, l, (*session).fresh)
}

// tryOnce waits until each of l's machines is ready, has failed, or has been tried.
func (n *Node) tryOnce(ctx context.Context, l *refs.Lineage, ready func(*session) bool) {
	if n.net == nil {
		return
	}
	n.planLinks()
	var asked []*machine
	begin, taken := time.Now(), n.taken
	progress := begin
	err := n.await(ctx, func() bool {
		if taken != n.taken {
			taken = n.taken
			progress = time.Now()
		}
		done := true
		for _, m := range n.membersOf(l) { // the first to answer may tell of others
			unlinked := m.notNeighbour && m.session == nil
			if m.tried || unlinked || (m.session != nil && ready(m.session)) {
				continue
			}
			if !slices.Contains(asked, m) {
				asked = append(asked, m)
				if m.session != nil {
					m.session.ping()
				} else {
					n.dial(m)
				}
			}
			done = done && m.session == nil && !m.mayAnswer()
		}
		return done || time.Since(progress) > n.timing.brief || time.Since(begin) > n.timing.lease
	})
	for _, m := range asked {
		m.tried = m.tried || err == nil && (m.session == nil || !ready(m.session))
		m.silent = m.silent || err == nil && m.session == nil && m.mayAnswer()
	}
}

// Current reports whether the home has all that p has published, as far as a lease
// vouches for that.
func (n *Node) Current(l *refs.Lineage, p Peer) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	m, err := n.member(l, p)
	return err == nil && m.session != nil && m.session.fresh()
}

// recently is how long a member counts as having been there a moment ago.
const recently = 5 * time.Minute

// Silent returns the members of l who were there a moment ago and do not answer, without
// having hung up. They may be writing on, so what this home shows may be old.
func (n *Node) Silent(l *refs.Lineage) (members []refs.Key) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.net == nil {
		return nil
	}
	for _, m := range n.membersOf(l) {
		quiet := m.silent && !m.hungUp
		if m.session != nil {
			quiet = m.tried && !m.session.granted()
		}
		if quiet && !m.notNeighbour && time.Since(m.lastSeen()) < recently && !slices.Contains(members, m.PeerRecord.Member) {
			members = append(members, m.PeerRecord.Member)
		}
	}
	return members
}
