package home

import (
	"cmp"
	"context"
	"errors"
	"io"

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
	// NoUse leaves the current view as it is.
	NoUse bool
}

// Join uses a ticket, catches up, and makes the view current.
func (h *Home) Join(ctx context.Context, ticket ivysync.Ticket, opts JoinOptions) (*View, error) {
	forgotten := h.registry.Forgotten(ticket.Lineage())
	if forgotten == nil {
		return h.join(ctx, ticket, opts)
	}
	if err := h.rearranging.Acquire(ctx); err != nil {
		return nil, err
	}
	defer h.rearranging.Release()
	if h.registry.Forgotten(ticket.Lineage()) == nil { // another command has just joined it
		return h.join(ctx, ticket, opts)
	}
	if err := h.recollect(ctx, forgotten); err != nil {
		return nil, err
	}
	v, err := h.join(ctx, ticket, opts)
	if err != nil { // the blocks that came stay until a gc, so the next try resumes
		return nil, errors.Join(err, h.forget(ctx, forgotten))
	}
	return v, nil
}

func (h *Home) join(ctx context.Context, ticket ivysync.Ticket, opts JoinOptions) (*View, error) {
	if opts.As != "" {
		if err := h.CheckViewName(opts.As, ticket.Lineage()); err != nil {
			return nil, err
		}
	}
	if h.standingOf(ticket.Lineage()).Leaving { // else it could have itself removed again
		if err := h.setStanding(ticket.Lineage(), func(s *standing) { s.Leaving = false }); err != nil {
			return nil, err
		}
	}
	opts.Name = cmp.Or(opts.Name, h.Name())
	opts.Timeout = h.Timeout(opts.Timeout)
	joined, err := h.net.Join(ctx, ticket, opts.JoinOptions)
	if fault.KindOf(err) == fault.Unreachable { // one who is a member already needs no owner
		if l, failure := h.placement.Join(ctx, ticket.Lineage()); l != nil {
			joined, err = ivysync.Joined{Lineage: l}, failure
		}
	} else if err == nil {
		if _, failure := h.placement.Join(ctx, ticket.Lineage()); failure != nil {
			h.log.Warn("cannot catch up from the storage nodes", "error", failure)
		}
	}
	if err != nil {
		return nil, err
	}
	if err := h.adopt(joined.Lineage, opts.As, !opts.NoUse); err != nil {
		return nil, err
	}
	v, err := h.OpenView(joined.Lineage)
	if err != nil {
		return nil, err
	}
	if !opts.Verify && !joined.Snapshot.IsZero() {
		if err := v.Tree.Adopt(ctx, joined.Snapshot); err != nil {
			h.log.Warn("folding the logs instead of the inviter's snapshot", "error", err)
		}
	}
	if _, err := v.Tree.Reopen(ctx); err != nil {
		return nil, err
	}
	v.wake.Send()
	return v, h.store.Sync()
}

// ApplyBundle takes in a bundle that another member made, and passes its records on to
// connected members. It returns how many paths of that view have a conflict.
func (h *Home) ApplyBundle(ctx context.Context, r io.Reader, report Reporter) (conflicts int, err error) {
	l, err := h.net.ApplyBundle(ctx, r)
	if err != nil {
		return 0, err
	}
	v, err := h.OpenView(l)
	if err != nil {
		return 0, err
	}
	h.settlePurges(ctx, report) // a bundle may bring a tombstone, or be older than one
	if err := report.warnOf(v.Deliver(ctx, WriteOptions{})); err != nil {
		return 0, err
	}
	s, err := v.Read(ctx)
	if err != nil {
		return 0, err
	}
	conflicted, err := s.Conflicted()
	return len(conflicted), err
}
