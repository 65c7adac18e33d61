package placement

import (
	"context"
	"slices"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// Secure returns once so many machines, the home included, hold a record and its
// content. A zero tip is this member's last record, so that a write which fell
// short can be tried again. It gives up after timeout without progress.
func (s *Service) Secure(ctx context.Context, l *refs.Lineage, tip refs.Tip, copies int, timeout time.Duration) error {
	if copies <= 1 {
		return nil
	}
	ids, err := s.blocksOf(ctx, l, tip)
	if err != nil || len(ids) == 0 {
		return err
	}
	var failure error
	members := len(s.Net.Connected(l))+1 >= copies // they may be enough, and have it already
	for best, deadline := 0, time.Now().Add(timeout); ; members = false {
		if !members && s.Storage.InUse() && s.reachable() {
			failure = s.pushWhileMoving(ctx, s.view(l), scope{others: true, demand: ids, copies: copies - 1}, timeout)
		}
		asking, cancel := context.WithTimeout(ctx, timeout)
		census := s.Census(asking, l, ids)
		cancel()
		have := census.Copies(ids)
		if have >= copies {
			return nil
		}
		if members {
			continue
		}
		if have > best {
			best = have
			deadline = time.Now().Add(timeout)
		}
		if possible := 1 + len(s.Net.Peers()) + s.Storage.Stats().Nodes; possible < copies || s.Net.Offline() || time.Now().After(deadline) || ctx.Err() != nil {
			short := fault.Unreachable.Errorf("the change is made, but is on %d of the %d machines asked for", have, copies)
			if failure != nil {
				short = fault.Unreachable.Errorf("%w (%w)", short, failure)
			}
			return short.WithHint("it spreads as members and storage nodes come online; `ivy whereis` shows where a file is")
		}
		select {
		case <-ctx.Done():
		case <-time.After(min(timeout/8, time.Second)):
		}
		if s.Storage.InUse() {
			asking, cancel = context.WithDeadline(ctx, deadline)
			s.Storage.Probe(asking)
			s.Storage.Place(asking, s.Storage.Naming(l.ID(), ids), true)
			cancel()
		}
	}
}

func (s *Service) pushWhileMoving(ctx context.Context, v *view, sc scope, timeout time.Duration) error {
	ctx, cancel := s.WhileMoving(ctx, timeout)
	defer cancel()
	return v.push(ctx, sc)
}

// WhileMoving returns a context that ends once no request to a storage node has got
// anywhere for as long as timeout.
func (s *Service) WhileMoving(ctx context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		for last := s.Storage.Progress(); ; {
			select {
			case <-ctx.Done():
				return
			case <-time.After(timeout):
			}
			now := s.Storage.Progress()
			if now == last {
				cancel()
			}
			last = now
		}
	}()
	return ctx, cancel
}

func (s *Service) blocksOf(ctx context.Context, l *refs.Lineage, tip refs.Tip) ([]objects.ID, error) {
	if _, heads := l.Heads(); tip.Seq == 0 {
		i := slices.IndexFunc(heads, func(h refs.Head) bool { return h.Tip.Log.Member == s.self })
		if i < 0 {
			return nil, nil
		}
		tip = heads[i].Tip
	}
	v := s.view(l)
	r, err := v.rules(ctx)
	if err != nil {
		return nil, err
	}
	w := v.newUploads(r)
	err = w.addRecords(ctx, r, []refs.Tip{tip})
	return w.order, err
}
