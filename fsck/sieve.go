package fsck

import (
	"context"
	"encoding/binary"
	"io"
	"sync"
	"sync/atomic"

	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
)

// smallChunk is the size below which a second read costs less than remembering the first.
const smallChunk = 4 << 10

// blockOverhead is about what a chunk takes in the store beyond its bytes.
const blockOverhead = 80

// sieve tells, on all processors, which contents are sound. It reports nothing: the rest
// are looked at again one by one, so that findings do not depend on timing.
type sieve struct {
	crew worker.Crew

	mu sync.Mutex
	// known spares a second look at what versions share. It also keeps lists that repeat
	// each other from costing more than their blocks.
	known kv.Changes
}

func contentKey(c objects.Content) string {
	key := append(make([]byte, 0, 80), c.Level)
	key = append(append(key, c.Block[:]...), c.Sum[:]...)
	return string(binary.AppendVarint(key, c.Size))
}

// isSound may be called from several goroutines, while nothing else changes p.
func (p *pass) isSound(ctx context.Context, c objects.Content) bool {
	if c.Size == 0 {
		return true
	}
	if c.Level == 0 && (!p.Data || c.Size < smallChunk) {
		return p.probe(ctx, c)
	}
	s, key := &p.contents.sieve, contentKey(c)
	s.mu.Lock()
	known, _ := s.known.Get(key) // what is forgotten is looked at again
	s.mu.Unlock()
	if known != nil {
		return known[0] == 1
	}
	verdict := []byte{0}
	if p.probe(ctx, c) {
		verdict[0] = 1
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.known.Set(key, verdict)
	s.known.Relieve(p.store.Index().Spill())
	return verdict[0] == 1
}

func (p *pass) probe(ctx context.Context, c objects.Content) bool {
	if ctx.Err() != nil {
		return false
	}
	var err error
	switch {
	case c.Level > 0:
		var pieces []objects.Content
		pieces, err = p.piecesOf(c)
		var flawed atomic.Bool
		p.contents.sieve.crew.Each(len(pieces), func(i int) {
			if !p.isSound(ctx, pieces[i]) {
				flawed.Store(true)
			}
		})
		if flawed.Load() {
			return false
		}
	case p.Data:
		err = p.source.Vault().Stream(ctx, c, 0, c.Size, discard{io.Discard})
	case c.Block.IsZero() || !p.damaged[c.Block] && p.store.Has(c.Block):
	default:
		_, err = p.store.Get(c.Block)
	}
	if c.Level == 0 {
		p.meter.add(c.Size + blockOverhead)
	}
	return err == nil || p.mayLack(c.Block, err)
}

// mayLack reports whether err says only that a block is absent which the home need not hold.
func (p *pass) mayLack(id objects.ID, err error) bool {
	return objects.IsLost(err) && (p.Lazy || residency.GivenUp(p.store, id)) && !p.isDamaged(id, err)
}
