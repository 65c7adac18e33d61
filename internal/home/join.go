package home

import (
	"context"

	"example.org/ivy/internal/fault"
	ivysync "example.org/ivy/sync"
)

// JoinOptions adjust [Home.Join].
type JoinOptions struct {
	ivysync.JoinOptions
	// As is the view's local name. By default it keeps its own.
	As string
	// Verify folds the logs from their first records, instead of trusting the
	// inviter's snapshot.
	Verify bool
}

// Join uses a ticket, catches up, and makes the view current.
func (n *Home) Join(ctx context.Context, ticket ivysync.Ticket, opts JoinOptions) (*View, error) {
	if opts.As != "" {
		if err := n.CheckViewName(opts.As, ticket.Lineage()); err != nil {
			return nil, err
		}
	}
	joined, err := n.Net.Join(ctx, ticket, opts.JoinOptions)
	if fault.KindOf(err) == fault.Unreachable { // one who is a member already needs no owner
		if l, failure := n.Placement.Join(ctx, ticket.Lineage()); l != nil {
			joined, err = ivysync.Joined{Lineage: l}, failure
		}
	} else if err == nil {
		if _, failure := n.Placement.Join(ctx, ticket.Lineage()); failure != nil {
			n.Log.Warn("cannot catch up from the storage nodes", "error", failure)
		}
	}
	if err != nil {
		return nil, err
	}
	if err := n.Use(joined.Lineage, opts.As); err != nil {
		return nil, err
	}
	v, err := n.OpenView(joined.Lineage)
	if err != nil {
		return nil, err
	}
	if !opts.Verify && !joined.Snapshot.IsZero() {
		if err := v.Tree.Adopt(ctx, joined.Snapshot); err != nil {
			n.Log.Warn("folding the logs instead of the inviter's snapshot", "error", err)
		}
	}
	if _, err := v.Tree.Reopen(ctx); err != nil {
		return nil, err
	}
	v.wake.Send()
	return v, n.Store.Sync()
}
