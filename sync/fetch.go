package sync

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/peer/exchange"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// Fetch gets blocks that are missing, or were found damaged, from l's members.
// With l nil it tries every view. If some cannot be had, it fetches the others
// and returns an error of the kind [objects.Unreachable].
func (n *Node) Fetch(ctx context.Context, l *refs.Lineage, ids ...objects.ID) error {
	ids = slices.Clone(ids)
	complete := func() bool {
		ids = slices.DeleteFunc(ids, n.opts.Registry.Store().Has)
		return len(ids) == 0
	}
	lineages := []*refs.Lineage{l}
	if l == nil {
		lineages = n.opts.Registry.Lineages()
	}
	if complete() {
		return nil
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	var away []string
	for _, l := range lineages {
		done, err := n.askMembers(ctx, l, func(m *machine) *exchange.Request { return n.core.Fetch(m.peerID(), l.ID(), ids) },
			func(*exchange.Request) bool { return complete() })
		if done || err != nil {
			return err
		}
		for _, m := range n.membersOf(l) {
			if !m.connected() && !slices.Contains(away, n.name(m)) {
				away = append(away, n.name(m))
			}
		}
	}
	if complete() {
		return nil
	}
	err := fault.Unreachable.Errorf("no member that can be reached has block %s", ids[0].Short())
	if n.state.Offline {
		return fault.Unreachable.Errorf("block %s is not here: %w", ids[0].Short(), errOffline)
	}
	if len(away) > 0 {
		return err.WithHint("try again when one of these is online: %s", strings.Join(away, ", "))
	}
	return err
}

// Recover fetches the records of a log up to tip, and all that they reach, from
// any member that has them. It adds no head, as only the log's member can sign one.
func (n *Node) Recover(ctx context.Context, l *refs.Lineage, tip refs.Tip) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	done, err := n.askMembers(ctx, l, func(m *machine) *exchange.Request { return n.core.FetchLog(m.peerID(), l.ID(), tip) },
		func(e *exchange.Request) bool { return e.Err == nil })
	if done || err != nil {
		return err
	}
	return fault.Unreachable.Errorf("no member that can be reached has record %s", tip.Record.Short())
}

// attempt is a request that is under way.
type attempt struct {
	*exchange.Request
	timer *idleTimer
}

// askMembers sends a request to one of l's machines after another, until enough accepts
// a finished one. When all requests under way have been idle for a tick, it asks the
// next machine too. It dials the machines that are away once the others have failed.
func (n *Node) askMembers(ctx context.Context, l *refs.Lineage, ask func(*machine) *exchange.Request, enough func(*exchange.Request) bool) (done bool, failure error) {
	var running []attempt
	defer func() {
		for _, a := range running {
			a.Cancel()
		}
	}()
	asked, begin := map[*session]bool{}, time.Now()
	err := n.await(ctx, func() bool {
		for {
			quiet := n.timing.silence
			running = slices.DeleteFunc(running, func(a attempt) bool {
				if !a.Done {
					quiet = min(quiet, a.timer.idle())
				} else {
					done = done || enough(a.Request)
					if isLocalFailure(a.Err) {
						failure = a.Err
					}
				}
				return a.Done
			})
			if done || failure != nil || quiet < n.timing.tick {
				return done || failure != nil
			}
			m, dialing := n.nextSource(l, asked, begin)
			if m == nil {
				return quiet >= n.timing.silence && (!dialing || time.Since(begin) > n.timing.silence)
			}
			asked[m.session] = true
			running = append(running, attempt{ask(m), m.session.newIdleTimer()})
			m.session.due.Send()
		}
	})
	return done, cmp.Or(err, failure)
}

// nextSource picks a machine that has not been asked, preferring one that answers and is
// not lazy. It also reports whether a dial may yet bring another.
func (n *Node) nextSource(l *refs.Lineage, asked map[*session]bool, begin time.Time) (best *machine, dialing bool) {
	rank := func(m *machine) (r int) {
		if !m.connected() {
			r += 2
		}
		if n.core.IsLazy(m.peerID(), l.ID()) {
			r++
		}
		return r
	}
	members := n.membersOf(l)
	for _, m := range members {
		if m.session != nil && !asked[m.session] && (best == nil || rank(m) < rank(best)) {
			best = m
		}
	}
	if len(asked) > 2*len(members) { // some keep coming and going
		return nil, false
	}
	for _, m := range members {
		if best == nil && m.dialed.Before(begin.Add(-n.timing.tick)) {
			n.dial(m)
		}
		dialing = dialing || m.dialing && m.session == nil
	}
	return best, dialing
}
