package lock

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
	lru "github.com/hashicorp/golang-lru/v2"
)

// Limits on what one member can make a machine keep.
const (
	maxEntries     = 1024
	maxMemberNames = 8 * maxNames
	maxCancelled   = 4096 // from all members
	// maxLeap keeps one ticket from using up the clock.
	maxLeap = 1 << 24
)

// entry is a request that is granted here, or waits to be.
type entry struct {
	Lineage objects.ID `cbor:"1,keyasint"`
	Member  refs.Key   `cbor:"2,keyasint"`
	Try     tryID      `cbor:"3,keyasint"`
	Demand  demand     `cbor:"4,keyasint"`

	granted bool
	local   bool      // a command of this daemon, which ends it itself
	until   time.Time // when it lapses otherwise
}

type memberTry struct {
	member refs.Key
	try    tryID
}

// table holds this machine's promises. A request waits in line only on its own
// machine: that is enough, since every rival has to ask there.
type table struct {
	promises promiseFile

	mu        sync.Mutex // guards the fields below, and all entries
	entries   []*entry
	clock     uint64
	changed   chan struct{}
	cancelled *lru.Cache[memberTry, bool] // a Cancel can overtake its Prepare
}

func openTable(path string, term time.Duration, log *slog.Logger) *table {
	t := &table{promises: promiseFile{path: path, log: log}, changed: make(chan struct{})}
	t.cancelled, _ = lru.New[memberTry, bool](maxCancelled) // fails only for sizes below 1
	t.entries = t.promises.load(time.Now().Add(term))
	return t
}

// observe moves the clock past a peer's, and returns it.
func (t *table) observe(clock uint64) uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.clock = max(t.clock, min(clock, t.clock+maxLeap))
	return t.clock
}

func (t *table) busy() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.expire()
	return len(t.entries) > 0
}

// changing reports whether a change of this machine's is under way. A peer that
// has restarted, or was out of reach, may not know of it.
func (t *table) changing(lineage objects.ID) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.ContainsFunc(t.entries, func(e *entry) bool {
		return e.local && e.granted && e.Lineage == lineage && !onlyLocks(e.Demand.Names)
	})
}

// enqueue puts a request of this machine in line.
func (t *table) enqueue(lineage objects.ID, self refs.Key, r Request) *entry {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.clock++
	d := demand{Names: sortNames(r.Names), Shared: r.Shared, Quorum: r.Quorum, Ticket: t.clock, Draw: rand.Uint64()}
	e := &entry{Lineage: lineage, Member: self, Demand: d, local: true}
	t.entries = append(t.entries, e)
	return e
}

// rivals returns one entry that is in e's way, a granted one if there is any, and
// whether any such entry is older than e. With holdersOnly it ignores those that wait.
func (t *table) rivals(e *entry, holdersOnly bool) (rival *entry, older bool) {
	for _, other := range t.entries {
		before := other.Demand.olderThan(&e.Demand)
		ahead := other.granted || (before && !holdersOnly)
		if other == e || !ahead {
			continue
		}
		// An entry with no lineage stands for promises that could not be read.
		unknown := other.Lineage.IsZero() && e.Demand.Quorum
		if unknown || (other.Lineage == e.Lineage && other.Demand.excludes(&e.Demand)) {
			older = older || before
			if rival == nil || other.granted {
				rival = other
			}
		}
	}
	return rival, older
}

// grant grants e, or returns what is still in its way at the deadline.
func (t *table) grant(ctx context.Context, e *entry, deadline time.Time) (*entry, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.await(ctx, e, deadline, false)
}

// await grants e once nothing is in its way, or returns a rival. It needs t.mu, which it
// releases while it waits.
//
// A peer's request waits only for younger rivals, so that no two wait for each other.
// Those rivals will meet the request on its own machine, and cancel.
func (t *table) await(ctx context.Context, e *entry, deadline time.Time, renewal bool) (*entry, error) {
	for {
		t.expire()
		rival, older := t.rivals(e, renewal)
		if rival == nil {
			e.granted = true
			return nil, t.persist(e)
		}
		mayWait := e.local || (!older && !renewal)
		if !mayWait || !time.Now().Before(deadline) {
			return rival, nil
		}
		changed, wake := t.changed, deadline
		if !rival.local && rival.until.Before(wake) {
			wake = rival.until
		}
		t.mu.Unlock()
		select {
		case <-changed:
		case <-time.After(time.Until(wake)):
		case <-ctx.Done():
		}
		t.mu.Lock()
		if err := ctx.Err(); err != nil {
			return nil, err
		}
	}
}

// promise grants a peer's request for term, or returns what is in its way. If the member
// is past its limits, it returns the request itself.
func (t *table) promise(ctx context.Context, e *entry, term, linger time.Duration, renewal bool) (*entry, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.expire()
	count, names := 1, len(e.Demand.Names)
	for _, old := range t.entries {
		if old.local || old.Member != e.Member {
			continue
		}
		if old.Try == e.Try && old.granted {
			old.until = time.Now().Add(term)
			return nil, nil
		}
		count++
		names += len(old.Demand.Names)
	}
	if count > maxEntries || names > maxMemberNames || t.cancelled.Contains(memberTry{e.Member, e.Try}) {
		return e, nil
	}
	e.until = time.Now().Add(linger + term)
	t.entries = append(t.entries, e)
	rival, err := t.await(ctx, e, time.Now().Add(linger), renewal)
	if rival == nil && !slices.Contains(t.entries, e) {
		rival = e // it was cancelled, or lapsed, while it waited
	}
	e.until = time.Now().Add(term)
	if rival != nil || err != nil {
		t.drop(func(other *entry) bool { return other == e })
	}
	return rival, err
}

func (t *table) cancel(member refs.Key, try tryID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.cancelled.Add(memberTry{member, try}, true)
	t.drop(func(e *entry) bool { return !e.local && e.Member == member && e.Try == try })
}

// yield takes back a grant, and keeps e's place in line.
func (t *table) yield(e *entry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	e.granted = false
	_ = t.persist(e) // a promise that stays on disk only delays rivals
	t.wake()
}

func (t *table) remove(e *entry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.drop(func(other *entry) bool { return other == e })
}

func (t *table) expire() {
	now := time.Now()
	t.drop(func(e *entry) bool { return !e.local && !now.Before(e.until) })
}

// drop removes the entries that gone accepts, and wakes those who wait. It needs t.mu.
func (t *table) drop(gone func(*entry) bool) {
	before, durable := len(t.entries), false
	t.entries = slices.DeleteFunc(t.entries, func(e *entry) bool {
		if !gone(e) {
			return false
		}
		durable = durable || e.mustPersist()
		return true
	})
	if durable {
		_ = t.promises.save(t.entries) // a promise that stays on disk only delays rivals
	}
	if len(t.entries) < before {
		t.wake()
	}
}

// persist saves the promises if e is one that a quorum counts on.
func (t *table) persist(e *entry) error {
	if !e.Demand.Quorum {
		return nil
	}
	return t.promises.save(t.entries)
}

func (t *table) wake() {
	close(t.changed)
	t.changed = make(chan struct{})
}
