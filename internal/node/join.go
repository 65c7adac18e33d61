package node

import (
	"context"

	ivysync "example.org/ivy/sync"
)

// JoinOptions adjust [Node.Join].
type JoinOptions struct {
	ivysync.JoinOptions
	// As is the view's local name. By default it keeps its own.
	As string
	// Verify folds the logs from their first records, instead of trusting the
	// inviter's snapshot.
	Verify bool
}

// Join uses a ticket, catches up, and makes the view current.
func (n *Node) Join(ctx context.Context, ticket ivysync.Ticket, opts JoinOptions) (*View, error) {
	if opts.As != "" {
		if err := n.CheckViewName(opts.As, ticket.Lineage()); err != nil {
			return nil, err
		}
	}
	joined, err := n.Net.Join(ctx, ticket, opts.JoinOptions)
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
	v.poke()
	return v, n.Store.Sync()
}
