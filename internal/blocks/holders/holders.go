// Package holders finds out which other machines hold a block, and answers them when
// they ask the same.
//
// An answer is a claim, and is spot-checked. Before the home gives up a copy, it takes
// a proof for every block instead: see [Service.Relinquish].
package holders

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/peer/storagenode"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// callHolds asks a member how it holds blocks.
const callHolds = "replica.holds"

// A member who is about to write can have blocks kept for this long, and this many.
const (
	keepFor = time.Minute
	maxKept = 1 << 18
)

// Service is safe for concurrent use.
type Service struct {
	*blocks.Env

	mu   sync.Mutex // guards kept
	kept map[writer]*kept
}

// writer is a member of one view.
type writer struct {
	lineage objects.ID
	member  refs.Key
}

// kept is what the home keeps for a record that a member is about to write.
type kept struct {
	promise *residency.Promise
	asked   atomic.Pointer[request] // the last time
	blocks  int
}

// request is when a member asked, and how far its logs had come by then.
type request struct {
	at   time.Time
	tips refs.Vector
}

// Open starts to answer other members.
func Open(env *blocks.Env) *Service {
	s := &Service{Env: env, kept: map[writer]*kept{}}
	env.Net.Handle(callHolds, s.serveHolds)
	return s
}

func (s *Service) serveHolds(_ context.Context, l *refs.Lineage, member refs.Key, req []byte) ([]byte, error) {
	q, err := codec.DecodeMessage[storagenode.Query](req)
	if err != nil {
		return nil, err
	}
	if q.Keep && l.View().Member(member).Role == refs.Writer {
		s.keepFor(l, member, q.Blocks)
	}
	inv, err := s.Storage.Answer(q, func(objects.ID) bool { return true })
	return codec.Encode(inv), err
}

// keepFor promises blocks until the member's next record is here. From then on it is
// that record which keeps them.
func (s *Service) keepFor(l *refs.Lineage, member refs.Key, ids []objects.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	who := writer{l.ID(), member}
	lapsed := func(k *kept) bool {
		last := k.asked.Load()
		return time.Since(last.at) > keepFor || !slices.Equal(last.tips, tipsOf(l, member))
	}
	k := s.kept[who]
	if k != nil && lapsed(k) {
		k.promise.Release()
		k = nil
	}
	if k == nil {
		k = &kept{}
		s.kept[who] = k
	}
	k.asked.Store(&request{time.Now(), tipsOf(l, member)})
	if k.promise == nil {
		k.promise = s.Keeper.PromiseUntil(residency.Building, func() bool { return lapsed(k) })
	}
	for _, id := range ids[:min(len(ids), maxKept-k.blocks)] {
		k.promise.Keep(id, 0)
		k.blocks++
	}
}

func tipsOf(l *refs.Lineage, member refs.Key) refs.Vector {
	return slices.DeleteFunc(refs.TipsOf(l.Held()), func(t refs.Tip) bool { return t.Log.Member != member })
}
