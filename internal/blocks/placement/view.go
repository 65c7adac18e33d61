package placement

import (
	"context"
	"slices"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

const refPlaced = "replica/placed/" // + lineage

const (
	// debounce lets a burst of small writes share a group.
	debounce = 200 * time.Millisecond
	// takeover is how long a writer has to place its own work, and stagger how
	// much longer each further member waits.
	takeover = 3 * time.Second
	stagger  = 2 * time.Second
	// maxDeference bounds the wait for a writer who says that it is at work.
	maxDeference = time.Hour
	auditEvery   = 6 * time.Hour
)

// view is the replication of one lineage.
type view struct {
	*refs.Lineage
	s                         *Service
	workers                   *worker.Group
	wake                      worker.Signal // there may be something to push
	wanting                   worker.Signal // there may be something to pull
	pushing, pulling, filling worker.Lock

	// Guarded by pushing.
	loaded   bool
	placed   progress
	complete bool // the last push placed all, so a list that is covered has its pieces covered
	// releasesSeen is how many releases by other members the last push has allowed for.
	releasesSeen int

	// Guarded by pulling.
	stuck map[refs.Tip]time.Time // heads whose records could not be had

	// Guarded by filling.
	lacking map[objects.ID]time.Time

	// Guarded by the service's lock.
	nodesChanged bool
	pulled       time.Time
	searched     time.Time // for views that are derived from this one
	waiting      time.Time // since when own changes are held back, or zero
	failure      error     // of the last push
}

// progress is what a home knows to be on the storage nodes.
type progress struct {
	Tips refs.Vector `cbor:"1,keyasint"`
	// Rules is a digest of the policies and members under which all was looked at.
	Rules   objects.ID `cbor:"2,keyasint"`
	Audited int64      `cbor:"3,keyasint"` // Unix time
	Lists   objects.ID `cbor:"4,keyasint"` // a digest of the member lists that the anchors have
	// Inherited says that the manifests of the views before this one have been taken over.
	Inherited bool `cbor:"5,keyasint,omitempty"`
	// Retired is a digest of the removed members whose manifests have been taken over.
	Retired objects.ID `cbor:"6,keyasint"`
	// Announced says that the view's notices are posted.
	Announced bool `cbor:"7,keyasint,omitempty"`
}

// load needs the lock on pushing, as does save.
func (v *view) load() error {
	id := v.ID()
	if v.loaded {
		return nil
	}
	stored, err := v.s.Store.Refs(refPlaced + string(id[:]))
	if len(stored) == 1 {
		v.placed, _ = codec.DecodeMessage[progress](stored[0].Value) // else all is looked at again
	}
	v.loaded = err == nil
	return err
}

func (v *view) save() error {
	id := v.ID()
	return v.s.Store.SetRefs(objects.Ref{Name: refPlaced + string(id[:]), Value: codec.Encode(v.placed)})
}

// schedule is when the worker acts next. Zero is never.
type schedule struct {
	seen            refs.Vector
	lists           objects.ID // the digest of the member lists that were last seen
	own, others     time.Time
	members         time.Time // when to act on a change of members
	deferring       time.Time // since when others' changes have been left to them
	verify, backoff time.Time
	failures        int
}

func isDue(t time.Time) bool { return !t.IsZero() && !time.Now().Before(t) }

// runPush places changes as their policies demand.
func (v *view) runPush(ctx context.Context) {
	plan := &schedule{verify: time.Now().Add(takeover)}
	worker.Loop{Wake: v.wake, Debounce: debounce}.Run(ctx, func(ctx context.Context) time.Time {
		next := time.Now().Add(time.Minute)
		if !v.s.NodesReachable() || !v.tended() {
			return next
		}
		v.schedule(ctx, plan)
		if !time.Now().Before(plan.backoff) {
			v.act(ctx, plan)
		}
		for _, due := range []time.Time{plan.own, plan.members, plan.others, plan.verify} {
			if !due.IsZero() && due.Before(plan.backoff) {
				due = plan.backoff
			}
			next = worker.Sooner(next, due)
		}
		return next
	})
}

// schedule gives new records their deadlines.
func (v *view) schedule(ctx context.Context, plan *schedule) {
	if err := v.pushing.Acquire(ctx); err != nil {
		return
	}
	defer v.pushing.Release()
	if v.load() != nil {
		return
	}
	view, heads := v.Heads()
	tips, now := refs.TipsOf(heads), time.Now()
	rank := slices.IndexFunc(view.Members, func(m refs.Member) bool { return m.Key == v.s.self })
	grace := takeover + stagger*time.Duration(rank%8)
	var own, others refs.Vector
	for _, tip := range tips {
		if slices.Contains(plan.seen, tip) || slices.Contains(v.placed.Tips, tip) {
			continue
		}
		if v.answersFor(view, tip.Log) {
			own = append(own, tip)
		} else {
			others = append(others, tip)
		}
	}
	base := v.placed.Tips.With(plan.seen)
	if len(own) > 0 && !isDue(plan.own) {
		plan.own = worker.Sooner(plan.own, now.Add(v.slack(ctx, own, base)))
	}
	if len(others) > 0 && !isDue(plan.others) {
		plan.others = worker.Sooner(plan.others, now.Add(v.slack(ctx, others, base)+grace))
	}
	if v.s.Storage.ReleasedByOthers(v.ID()) != v.releasesSeen {
		plan.others = worker.Sooner(plan.others, now.Add(grace))
	}
	if len(tips) > 0 && now.Sub(time.Unix(v.placed.Audited, 0)) > auditEvery {
		plan.others = worker.Sooner(plan.others, now.Add(grace+time.Minute))
	}
	if lists := v.listsDigest(); lists != plan.lists {
		plan.lists = lists
		plan.members = now
	}
	plan.seen = tips

	v.s.mu.Lock()
	defer v.s.mu.Unlock()
	if v.nodesChanged {
		v.nodesChanged, plan.backoff = false, time.Time{}
		if !plan.members.IsZero() {
			plan.members = now
		}
		plan.verify = worker.Sooner(plan.verify, now.Add(grace))
	}
	if !plan.own.IsZero() && v.waiting.IsZero() {
		v.waiting = now
	}
}

func (v *view) act(ctx context.Context, plan *schedule) {
	var err error
	switch {
	case isDue(plan.own):
		err = v.push(ctx, scope{})
		if err == nil {
			plan.own = time.Time{}
		}
	case isDue(plan.members):
		err = v.push(ctx, scope{spareOwn: true, ifBehind: true})
		if err == nil {
			plan.members = time.Time{}
		} else { // so that the other work gets its turn
			plan.members = time.Now().Add(retryAfter)
		}
	case isDue(plan.others):
		if plan.deferring.IsZero() {
			plan.deferring = time.Now()
		}
		if time.Since(plan.deferring) < maxDeference && v.writerAtWork(ctx) {
			plan.others = time.Now().Add(takeover)
			return
		}
		err = v.push(ctx, scope{others: true, spareOwn: !plan.own.IsZero()})
		if err == nil {
			plan.others, plan.deferring = time.Time{}, time.Time{}
		}
	case isDue(plan.verify):
		plan.verify = time.Now().Add(6 * v.s.Absence())
		v.verify(ctx)
		return
	default:
		return
	}
	if err == nil {
		plan.failures = 0
	} else if ctx.Err() == nil {
		if plan.failures == 0 {
			v.s.Log.Warn("cannot replicate", "view", v.ID(), "error", err)
		}
		plan.backoff = time.Now().Add(time.Second << min(plan.failures, 8))
		plan.failures++
	}
}

// writerAtWork reports whether a connected member is placing changes of its own.
func (v *view) writerAtWork(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, v.s.Timeout(0))
	defer cancel()
	for _, p := range v.s.Net.Connected(v.Lineage) {
		if answer, err := v.s.Net.Call(ctx, v.Lineage, p, callPlacing, nil); err == nil && len(answer) > 0 && v.awaits(ctx, p.Member) {
			return true
		}
	}
	return false
}

// awaits reports whether nobody's changes are unplaced but this member's and the home's.
func (v *view) awaits(ctx context.Context, member refs.Key) bool {
	if err := v.pushing.Acquire(ctx); err != nil {
		return false
	}
	defer v.pushing.Release()
	v.trustAnchors(ctx)
	_, heads := v.Heads()
	return !slices.ContainsFunc(heads, func(h refs.Head) bool {
		return h.Tip.Log.Member != member && h.Tip.Log.Member != v.s.self && !slices.Contains(v.placed.Tips, h.Tip)
	})
}

func (s *Service) servePlacing(_ context.Context, l *refs.Lineage, _ refs.Key, _ []byte) ([]byte, error) {
	reachable := s.NodesReachable()
	s.mu.Lock()
	defer s.mu.Unlock()
	if v := s.views[l.ID()]; reachable && v != nil && !v.waiting.IsZero() && v.failure == nil {
		return []byte{1}, nil
	}
	return nil, nil
}

// Placed reports whether all of this member's changes are on the storage nodes.
func (s *Service) Placed(ctx context.Context, l *refs.Lineage) bool {
	if s.Storage.Stats().Nodes == 0 {
		return false
	}
	v := s.view(l)
	ctx, cancel := context.WithTimeout(ctx, debounce) // a push that takes longer is not done
	defer cancel()
	if err := v.pushing.Acquire(ctx); err != nil {
		return false
	}
	defer v.pushing.Release()
	_, heads := l.Heads()
	return v.load() == nil && !slices.ContainsFunc(heads, func(h refs.Head) bool { return h.Tip.Log.Member == s.self && !slices.Contains(v.placed.Tips, h.Tip) })
}

// Failure says why the view's last changes have not reached the storage nodes.
func (s *Service) Failure(l *refs.Lineage) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if v := s.views[l.ID()]; v != nil {
		return v.failure
	}
	return nil
}
