package home

import (
	"context"
	"errors"

	"example.org/ivy/internal/peer/delegation"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// maxAnnouncements bounds how often one change runs again for a mount's new names. A mount that
// cannot store a name would otherwise hold it up for ever. Past that, the name is a conflict.
const maxAnnouncements = 3

// errNeedsNames drops a transaction that takes a name which a mount has given out meanwhile.
var errNeedsNames = errors.New("a mount's new names have to be recorded first")

// Mounts are the home's mounts. A file that is created there may have no record until it is closed.
type Mounts interface {
	delegation.Mounts
	// Collides reports whether a state has a name that a mount of the view has given to a new
	// file without a record. It leaves out the mount whose transactions are marked by.
	Collides(view objects.ID, s *tree.State, by string) bool
}

// ServeMounts has the home's mounts take part in its changes. Call it before anything is mounted.
func (h *Home) ServeMounts(m Mounts) {
	h.mounts.Store(&m)
	h.delegations.Serve(m)
}

// HoldNames lets a mount give out a name that has no record. Until release, the newest state has
// every change that would not meet that name.
func (v *View) HoldNames() (release func()) {
	v.naming.Lock()
	return v.naming.Unlock
}

// checkMounts runs at the end of an edit. No mount gives out a name from then until the
// transaction has ended.
func (g *guard) checkMounts(tx *tree.Txn) error {
	v := g.change.view
	mounts := v.Home.mounts.Load()
	if mounts == nil || g.announcements == maxAnnouncements {
		return nil
	}
	g.releaseNames = v.HoldNames()
	if (*mounts).Collides(v.Key(), tx.State, g.change.By) {
		return errNeedsNames
	}
	return nil
}

// announceNames answers [errNeedsNames].
func (g *guard) announceNames(ctx context.Context) error {
	g.announcements++
	(*g.change.view.Home.mounts.Load()).Announce(ctx)
	return ctx.Err()
}
