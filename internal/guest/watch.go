package guest

import (
	"context"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/tree"
)

// Event is what one record changed.
type Event struct {
	Record  string
	Time    time.Time
	Changes []history.Change
	// Conflicts are the paths at which it opened one.
	Conflicts []tree.Path
}

// Watch visits what changes at or under a path, after the record since if that is set,
// until ctx ends or visit fails.
func (t *Tree) Watch(ctx context.Context, p tree.Path, since string, visit func(Event) error) error {
	if t.info.Frozen {
		return fault.Usage.Errorf("this link is frozen, so what it shows never changes")
	}
	path, err := t.atIssuer(p)
	if err != nil {
		return err
	}
	return t.files.Watch(ctx, share.WatchQuery{Path: path, Since: since}, func(sent share.Event) error {
		if len(sent.Changes) == 0 {
			return nil
		}
		e := Event{Record: sent.Record, Time: time.Unix(0, sent.Time)}
		for _, c := range sent.Changes {
			switch c.Action {
			case share.Conflicted:
				e.Conflicts = append(e.Conflicts, t.local(c.Path))
			case share.Added, share.Modified, share.Deleted, share.Renamed, share.Retouched, share.Resolved:
				e.Changes = append(e.Changes, history.Change{Action: history.Action(c.Action), Path: t.local(c.Path), From: t.local(c.From), Type: types[c.Type]})
			default:
				return malformed("the action %.20q", c.Action)
			}
		}
		return visit(e)
	})
}
