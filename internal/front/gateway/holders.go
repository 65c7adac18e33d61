package gateway

import (
	"context"
	"net/http"
	"sync"
	"time"

	"example.org/ivy/internal/share/token"
	"golang.org/x/time/rate"
)

// holder is what the requests of one link share.
type holder struct {
	rate  *rate.Limiter
	slots chan struct{}
	locks lockTable

	users    int // guarded by holders.mu, as is lastUsed
	lastUsed time.Time
}

// holders has an entry for each link in recent use.
type holders struct {
	mu     sync.Mutex
	byLink map[token.Hash]*holder
}

// admit waits for a request's turn. The request calls leave when it ends.
func (hs *holders) admit(ctx context.Context, key token.Hash) (h *holder, leave func(), err error) {
	h = hs.get(key)
	if err := h.enter(ctx); err != nil {
		hs.put(h)
		return nil, nil, err
	}
	return h, func() {
		<-h.slots
		hs.put(h)
	}, nil
}

func (hs *holders) get(key token.Hash) *holder {
	hs.mu.Lock()
	defer hs.mu.Unlock()
	h := hs.byLink[key]
	if h == nil {
		for other, old := range hs.byLink {
			if old.users == 0 && time.Since(old.lastUsed) > maxLockTime {
				delete(hs.byLink, other)
			}
		}
		h = &holder{rate: rate.NewLimiter(requestRate, requestRate), slots: make(chan struct{}, maxRequests)}
		hs.byLink[key] = h
	}
	h.users++
	return h
}

func (hs *holders) put(h *holder) {
	hs.mu.Lock()
	defer hs.mu.Unlock()
	h.users--
	h.lastUsed = time.Now()
}

func (h *holder) enter(ctx context.Context) error {
	if !h.rate.Allow() {
		return refuse(http.StatusTooManyRequests, "a link may make %d requests a second", requestRate)
	}
	if !acquire(ctx, h.slots) {
		return refuse(http.StatusTooManyRequests, "a link may have %d requests at once", maxRequests)
	}
	return nil
}

// acquire takes a slot, if one comes free in time.
func acquire(ctx context.Context, slots chan<- struct{}) bool {
	timeout := time.NewTimer(queueTimeout)
	defer timeout.Stop()
	select {
	case slots <- struct{}{}:
		return true
	case <-timeout.C:
	case <-ctx.Done():
	}
	return false
}
