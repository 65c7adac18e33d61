package sync

import (
	"slices"
	"time"

	"example.org/ivy/internal/peer/exchange"
)

// offerPause is the least time between two offers that nobody waits for. A run of small changes
// then costs one sync of the disk, one message and one fold for many records.
const offerPause = 80 * time.Millisecond

// pause returns how long the session's next offer may wait. A call, a reply and a pong that is
// asked for vouch for all heads so far, so they end the wait.
func (s *session) pause() time.Duration {
	urgent := s.node.delivering > 0 || len(s.queue) > 0 || s.heartbeatDue || s.pingDue || s.voidDue
	if urgent {
		return 0
	}
	return max(0, offerPause-time.Since(s.offered))
}

// exchangeFrames returns what the exchange has to say. If that leaves offers out, it also
// returns the time until they are due.
func (s *session) exchangeFrames() (frames []frame, later time.Duration) {
	core, id := s.node.core, s.machine.peerID()
	var messages []exchange.Message
	var withheld bool
	pause := s.pause()
	if pause > 0 {
		messages, withheld = core.Answers(id)
	} else {
		messages = core.Outgoing(id)
	}
	if slices.ContainsFunc(messages, func(m exchange.Message) bool { return len(m.Heads) > 0 }) {
		s.offered = time.Now()
	}
	for _, m := range messages {
		frames = append(frames, frame{Exchange: &m})
	}
	if withheld {
		return frames, pause
	}
	return frames, 0
}
