package home

import (
	"context"
	"time"

	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
)

// Invite returns a ticket with which one machine can join v. With expires zero it
// never lapses.
func (v *View) Invite(ctx context.Context, role refs.Role, expires time.Duration) (ivysync.Ticket, error) {
	if err := v.CheckWritable(); err != nil {
		return ivysync.Ticket{}, err
	}
	ticket, err := v.Home.net.Invite(v.Lineage, role, expires)
	if err != nil {
		return ticket, err
	}
	// The newcomer starts from the snapshot; without one they fold the logs.
	if _, err := v.Tree.Snapshot(ctx); err != nil {
		v.Home.log.Warn("cannot store a snapshot", "error", err)
	}
	return ticket, nil
}
