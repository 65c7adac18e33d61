package tree

import (
	"context"
	"sync"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/snapshot"
	"example.org/ivy/objects"
)

// Every writer waits for the tree's lock, so whoever holds it must not wait for a peer.
// Work under the lock reads through lockedReads, which only notes a block that is
// missing. The block is then fetched with the lock released, and the work runs again.

// lockedReads is the tree's way to its blocks while the lock is held. It shares its
// caches with the way that readers take.
type lockedReads struct {
	source *fold.Source
	forest *snapshot.Forest

	mu     sync.Mutex // a vault may ask for several blocks at once
	onMiss func(objects.ID) error
}

func (r *lockedReads) init(source *fold.Source, forest *snapshot.Forest) {
	vault := source.Vault().WithFetch(r.miss)
	r.source = source.WithVault(vault)
	r.forest = forest.WithVault(vault)
}

// miss returns nil if nobody handles it, so that the read reports what the store says.
func (r *lockedReads) miss(id objects.ID) error {
	r.mu.Lock()
	handle := r.onMiss
	r.mu.Unlock()
	if handle == nil {
		return nil
	}
	return handle(id)
}

func (r *lockedReads) handleMisses(handle func(objects.ID) error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.onMiss = handle
}

// underLock returns the present state s as work under the lock must read it.
func (t *Tree) underLock(s *fold.State) *fold.State {
	moved := s.Moved(s.View, t.stored.reader(t.locked.forest))
	moved.Source = t.locked.source
	return moved
}

// forReaders returns the present state s as everyone else reads it.
func (t *Tree) forReaders(s *fold.State) *fold.State {
	moved := s.Moved(s.View, t.stored.reader(t.forest))
	moved.Source = t.source
	return moved
}

func (t *Tree) acquire(ctx context.Context) error {
	select {
	case t.lock <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (t *Tree) release() {
	t.locked.handleMisses(nil)
	<-t.lock
}

// acquireFor takes the lock and runs work, again and again while that misses blocks
// which it has not missed before. Unless it fails, it returns with the lock held.
func (t *Tree) acquireFor(ctx context.Context, work func(again bool) error) error {
	var m misses
	for again := false; ; again = true {
		if err := t.acquire(ctx); err != nil {
			return err
		}
		if t.opts.Fetch != nil {
			t.locked.handleMisses(m.note)
		}
		err := work(again)
		if err == nil && len(m.pending) == 0 {
			return nil
		}
		t.release()
		if len(m.pending) == 0 {
			return err
		}
		if err := m.fetch(ctx, t.opts.Fetch); err != nil {
			return err
		}
	}
}

// misses holds the blocks that work under the lock could not read.
type misses struct {
	pending  []objects.ID
	outcomes map[objects.ID]error
}

// note gives the outcome of an earlier fetch, or nil if there was none yet.
func (m *misses) note(id objects.ID) error {
	outcome, known := m.outcomes[id]
	if !known {
		if m.outcomes == nil {
			m.outcomes = map[objects.ID]error{}
		}
		m.outcomes[id] = nil
		m.pending = append(m.pending, id)
	}
	return outcome
}

// fetch fails only if ctx ends. The get of [Options] knows no context, so it is then
// left to finish by itself.
func (m *misses) fetch(ctx context.Context, get func(objects.ID) error) error {
	for _, id := range m.pending {
		done := make(chan error, 1)
		go func() { done <- get(id) }()
		select {
		case m.outcomes[id] = <-done:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	m.pending = nil
	return nil
}

// acquirePresent takes the lock, and folds what has arrived. Unless it fails, it returns
// with the lock held.
func (t *Tree) acquirePresent(ctx context.Context, force bool) (s *State, err error) {
	err = t.acquireFor(ctx, func(again bool) (err error) {
		s, err = t.refresh(ctx, force || again)
		return err
	})
	return s, err
}
