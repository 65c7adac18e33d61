package client

import (
	"context"
	"io"
	"time"

	"example.org/ivy/internal/share"
)

// Conflict is what members did to one name without knowing of each other.
type Conflict struct {
	Name string
	// Kind is the word of `ivy lc`, such as "edit-edit".
	Kind string
	// Before is the state that the sides share, for [Client.At].
	Before Moment
	// Sides has the one that shows first.
	Sides []Side
}

// Side is one outcome that members asked for.
type Side struct {
	// Moment is the state in which the side was made, for [Client.At].
	Moment Moment
	// Name is where the side puts the file. It is empty for a removal.
	Name string
	// Authors are names of members, the latest first.
	Authors []string
	Time    time.Time
}

// Conflicts lists the open conflicts at or under name. For a link the error is
// [errors.ErrUnsupported].
func (c *Client) Conflicts(ctx context.Context, name string) ([]Conflict, error) {
	var open []Conflict
	err := c.doAt(ctx, "conflicts", name, func(ctx context.Context, p share.Path) error {
		if c.home == nil {
			return errNeedsHome
		}
		return c.home.Conflicts(ctx, p, func(found share.Conflict) error {
			open = append(open, conflictOf(found))
			return nil
		})
	})
	if err != nil {
		return nil, err
	}
	return open, nil
}

func conflictOf(c share.Conflict) Conflict {
	conflict := Conflict{Name: nameOf(c.Path), Kind: c.Kind, Before: Moment(c.Before)}
	for _, s := range c.Sides {
		conflict.Sides = append(conflict.Sides, Side{Moment: Moment(s.View), Name: nameOf(s.Path), Authors: s.Authors, Time: time.Unix(0, s.Time)})
	}
	return conflict
}

// Resolution is a way to close a conflict.
type Resolution struct {
	way     share.Way
	side    int
	content io.Reader
}

// Take keeps the side with this index.
func Take(side int) Resolution { return Resolution{way: share.Take, side: side} }

// KeepBoth keeps every side, under new names where need be.
func KeepBoth() Resolution { return Resolution{way: share.KeepBoth} }

// Merge joins edits of a text that do not overlap.
func Merge() Resolution { return Resolution{way: share.Merge} }

// Replace gives the file all of r.
func Replace(r io.Reader) Resolution { return Resolution{way: share.WithContent, content: r} }

// Resolve closes a conflict that [Client.Conflicts] returned, for every member. The sides
// that lose stay in the history. If the conflict has gained or lost a side since, or this
// way cannot close it, the error is [ErrPrecondition].
func (c *Client) Resolve(ctx context.Context, conflict Conflict, how Resolution) error {
	return c.doAt(ctx, "resolve", conflict.Name, func(ctx context.Context, p share.Path) error {
		if c.home == nil {
			return errNeedsHome
		}
		r := share.Resolution{Path: p, Kind: conflict.Kind, Way: how.way, Side: how.side}
		for _, side := range conflict.Sides {
			r.Sides = append(r.Sides, share.ViewKey(side.Moment))
		}
		return c.home.Resolve(ctx, r, how.content)
	})
}
