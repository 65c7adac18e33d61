package hook

import (
	"context"
	"slices"
	"time"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// gather is how long a change waits for others to share its run.
const gather = 20 * time.Millisecond

func (h *hook) startCollecting() {
	h.collecting = worker.NewGroup(context.Background())
	if h.spec.On == Fault {
		return
	}
	h.collecting.Go(func(ctx context.Context) {
		var backoff worker.Backoff
		for ctx.Err() == nil {
			err := h.follow(ctx, &backoff)
			if ctx.Err() == nil {
				h.note(func() { h.collectErr = err })
				worker.Sleep(ctx, time.Until(backoff.Next(maxBackoff)))
			}
		}
	})
}

// follow queues events until it fails or ctx ends.
func (h *hook) follow(ctx context.Context, backoff *worker.Backoff) error {
	v, err := h.set.home.View(ctx, h.saved().View.String())
	if err != nil {
		return err
	}
	wake := worker.NewSignal()
	defer v.Tree.Watch(func(tree.Update) { wake.Send() })()
	feed := h.feed(ctx, v)
	for worker.Sleep(ctx, gather) {
		if err := h.collect(ctx, v, feed); err != nil {
			return err
		}
		backoff.Reset()
		h.note(func() { h.collectErr = nil })
		select {
		case <-ctx.Done():
		case <-wake:
		}
	}
	return ctx.Err()
}

func (h *hook) feed(ctx context.Context, v *home.View) *history.Feed {
	feed := history.NewFeed(h.spec.Path, h.saved().Queued).FollowLinks(v.Tree)
	if h.spec.On == Conflict {
		feed.Recall(ctx)
	}
	return feed
}

// collect queues the events up to the present.
func (h *hook) collect(ctx context.Context, v *home.View, feed *history.Feed) error {
	s, err := v.Tree.State(ctx)
	if err != nil || slices.Equal(s.Tips(), h.saved().Queued) {
		return err
	}
	if err := v.Home.Flush(); err != nil { // no run may hear of a record that a crash takes back
		return err
	}
	var lines [][]byte
	others := map[objects.ID]bool{}
	for event, err := range feed.Advance(ctx, s) {
		if err != nil {
			return err
		}
		more, err := h.linesOf(v, s, event, others)
		if err != nil {
			return err
		}
		lines = append(lines, more...)
		if len(lines) >= maxBatchEvents {
			if err := h.queue.add(lines); err != nil {
				return err
			}
			lines = nil
		}
	}
	if err := h.queue.add(lines); err != nil {
		return err
	}
	if err := h.save(func(state *saved) { state.Queued = s.Tips() }); err != nil {
		return err
	}
	h.forgetOwn(s.Tips())
	return nil
}

// linesOf returns the lines of an event that the hook is for. It adds to others the records
// that the hook did not write. A conflict with one of those is news, whoever wrote last.
func (h *hook) linesOf(v *home.View, s *tree.State, e history.Event, others map[objects.ID]bool) ([][]byte, error) {
	own := h.isOwn(e.Tip)
	if h.spec.On == Conflict && !own {
		others[e.Tip.Record] = true
	}
	if h.spec.On == Conflict && own {
		e.Conflicts = slices.DeleteFunc(e.Conflicts, func(c conflict.Conflict) bool { return !involves(c, others) })
	}
	if h.spec.On == Change && own || h.spec.On == Conflict && len(e.Conflicts) == 0 {
		return nil, nil
	}
	lines, err := h.set.format.Event(v, s.View(), e)
	if err != nil {
		return nil, err
	}
	if h.spec.On == Change {
		return lines[:len(e.Changes)], nil
	}
	return lines[len(e.Changes):], nil
}

func involves(c conflict.Conflict, records map[objects.ID]bool) bool {
	for _, side := range c.Sides {
		if slices.ContainsFunc(side.View.Tips, func(tip refs.Tip) bool { return records[tip.Record] }) {
			return true
		}
	}
	return false
}
