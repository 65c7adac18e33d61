package sync

import (
	"context"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"golang.org/x/time/rate"
)

// throttle bounds the bytes of one direction. The zero value bounds nothing.
type throttle struct{ limiter atomic.Pointer[rate.Limiter] }

// set changes the limit. It keeps bursts short, so that a ping does not wait long behind
// a transfer.
func (t *throttle) set(perSecond int64) {
	const turns = 20
	if old := t.limiter.Load(); perSecond == 0 {
		t.limiter.Store(nil)
	} else if old == nil || old.Limit() != rate.Limit(perSecond) {
		t.limiter.Store(rate.NewLimiter(rate.Limit(perSecond), int(min(perSecond/turns, 1<<30))))
	}
}

// throttledHost puts the node's limits on every stream that is opened or accepted
// through it, whatever its protocol.
type throttledHost struct {
	host.Host
	ctx      context.Context
	up, down *throttle
}

func (h *throttledHost) NewStream(ctx context.Context, id peer.ID, protocols ...protocol.ID) (network.Stream, error) {
	s, err := h.Host.NewStream(ctx, id, protocols...)
	if err != nil {
		return nil, err
	}
	return throttledStream{s, h}, nil
}

func (h *throttledHost) SetStreamHandler(id protocol.ID, handle network.StreamHandler) {
	h.Host.SetStreamHandler(id, func(s network.Stream) { handle(throttledStream{s, h}) })
}

type throttledStream struct {
	network.Stream
	host *throttledHost
}

// Read waits for the limit after it has read. Flow control passes the delay on to the
// sender.
func (s throttledStream) Read(p []byte) (int, error) {
	limiter := s.host.down.limiter.Load()
	if limiter == nil {
		return s.Stream.Read(p)
	}
	n, err := s.Stream.Read(p[:min(len(p), limiter.Burst())])
	if err == nil {
		err = limiter.WaitN(s.host.ctx, n)
	}
	return n, err
}

func (s throttledStream) Write(p []byte) (written int, err error) {
	for len(p) > 0 && err == nil {
		n := len(p)
		if limiter := s.host.up.limiter.Load(); limiter != nil {
			n = min(n, limiter.Burst())
			if err := limiter.WaitN(s.host.ctx, n); err != nil {
				return written, err
			}
		}
		n, err = s.Stream.Write(p[:n])
		written += n
		p = p[n:]
	}
	return written, err
}
