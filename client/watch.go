package client

import (
	"context"
	"errors"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
	"example.org/ivy/internal/share/wire"
)

const rewatchPause = 200 * time.Millisecond

// Cursor is a place in the events of a view or a link. It is opaque, and may be stored.
type Cursor string

// Event is what one change did under a watched name.
type Event struct {
	// Cursor has a later watch go on after this event. For a link, the first has none.
	Cursor Cursor
	// Author is the name of a member. A link shows none.
	Author  string
	Time    time.Time
	Changes []Change
}

// Change is what happened to one name.
type Change struct {
	Action Action
	Name   string
	// From is the old name of what was renamed.
	From string
}

// Action is a word of `ivy watch`. Later versions may add more.
type Action string

// The actions.
const (
	Added        Action = "add"
	Modified     Action = "modify"
	Deleted      Action = "delete"
	Renamed      Action = "rename"
	AttrsChanged Action = "attrs"
	Conflicted   Action = "conflict"
	Resolved     Action = "resolve"
)

// Watch calls visit for each change at or under name, after since or, if that is empty, from
// now on. The first event has no changes, and says that the watch is in place.
//
// If the connection breaks, it goes on where it was. It returns when ctx ends, when visit
// fails, or when it has tried to reconnect for the client's timeout. After a break, and
// after since, no change is missed, but one that was made concurrently may come again. A
// watch of a link that has no cursor yet ends at a break, with [ErrUnreachable].
func (c *Client) Watch(ctx context.Context, name string, since Cursor, visit func(Event) error) error {
	w := &watch{since: since, visit: visit}
	err := c.doAt(ctx, "watch", name, func(ctx context.Context, p share.Path) error { return w.run(ctx, c, p) })
	if w.failure != nil {
		return w.failure
	}
	return err
}

// watch is the state of a watch, which outlasts its connections.
type watch struct {
	since   Cursor
	visit   func(Event) error
	started bool
	// brokeAt is zero while the watch is in place.
	brokeAt time.Time
	// failure is what visit returned.
	failure error
}

func (w *watch) run(ctx context.Context, c *Client, p share.Path) error {
	if c.home != nil && w.since == "" {
		// This gives the watch a place to go on from, even before its first change.
		now, err := c.home.at(ctx, "")
		if err != nil {
			return err
		}
		w.since = Cursor(now.which.View)
	}
	for {
		err := c.files.Watch(ctx, share.WatchQuery{Path: p, Since: string(w.since)}, w.take)
		switch {
		case w.failure != nil, w.since == "": // to go on from nowhere could miss changes
			return err
		case w.brokeAt.IsZero() && errors.Is(err, wire.ErrBroken):
			w.brokeAt = time.Now()
		case w.brokeAt.IsZero(), !fault.IsUnreachable(err), time.Since(w.brokeAt) > c.timeout:
			return err
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(rewatchPause):
		}
	}
}

func (w *watch) take(e share.Event) error {
	w.brokeAt = time.Time{}
	if e.Record != "" && (len(e.Changes) > 0 || w.since == "") {
		w.since = Cursor(e.Record)
	}
	if w.started && len(e.Changes) == 0 {
		return nil
	}
	w.started = true
	event := Event{Cursor: w.since, Author: e.Author}
	if e.Time != 0 {
		event.Time = time.Unix(0, e.Time)
	}
	for _, c := range e.Changes {
		event.Changes = append(event.Changes, Change{Action: Action(c.Action), Name: nameOf(c.Path), From: nameOf(c.From)})
	}
	w.failure = w.visit(event)
	return w.failure
}
