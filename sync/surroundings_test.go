package sync

import (
	"context"
	"os"
	"path/filepath"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/refs"
)

func TestAStateThatCannotBeReadGivesWayToItsCopy(t *testing.T) {
	a := newOwner(t)
	newMember(a)
	id := a.id
	a.down()
	path := filepath.Join(a.options.Dir, stateFiles[0])
	must.Succeed(t, os.Remove(path))
	must.Succeed(t, os.Symlink(stateFiles[0], path)) // a loop, which not even root can read
	a.up()
	must.Equal(t, a.id, id)
	must.Equal(t, len(a.Peers()), 1)
}

func TestAPongFromBeforeASleepGivesNoLease(t *testing.T) {
	a := newOwner(t)
	b := newMember(a)
	a.mu.Lock()
	defer a.mu.Unlock()
	s := a.machines[b.id].session
	s.pinged = uint64(time.Since(s.began).Microseconds())
	s.heldUntil = time.Time{}
	s.slept -= time.Hour // as if the wall clock had since run on for an hour
	s.takeHeartbeat(frame{Pong: s.pinged})
	must.Equal(t, s.fresh(), false)
}

func TestACallWaitsUntilTheHandlersAreInPlace(t *testing.T) {
	ready := make(chan struct{})
	a := newOwner(t, func(h *home) { h.options.Ready = ready })
	b := newMember(a)
	answered := make(chan error)
	go func() {
		_, err := b.Call(t.Context(), b.l, b.Peers()[0], "late", nil)
		answered <- err
	}()
	must.Eventually(t, "the call arrives", func() bool {
		a.mu.Lock()
		defer a.mu.Unlock()
		return a.machines[b.id].session.serving == 1
	})
	a.Handle("late", func(context.Context, *refs.Lineage, refs.Key, []byte) ([]byte, error) { return nil, nil })
	close(ready)
	must.Succeed(t, <-answered)
}
