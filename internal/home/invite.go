package home

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"example.org/ivy/internal/disk"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
)

const (
	// exportedFile says that the identity has a backup. It is a file, since the key
	// commands run in the client.
	exportedFile = "identity.exported"
	// refAdvised says that the owner has been told to prepare for the loss of this machine.
	refAdvised = "advised"
)

// Invite returns a ticket with which one machine can join v. With expires zero it
// never lapses.
func (v *View) Invite(ctx context.Context, role refs.Role, expires time.Duration, report Reporter) (ivysync.Ticket, error) {
	v.Freshen(ctx) // this home may have lost the right to invite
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
	return ticket, report.warnOf(v.AdmissionWarnings(role), nil)
}

// Invitations returns the tickets for v that this machine has issued, and that can still
// admit someone.
func (v *View) Invitations(ctx context.Context) []ivysync.Invitation {
	v.Freshen(ctx)
	return v.Home.net.Invitations(v.Lineage)
}

// Revoke withdraws a ticket, given by its ID or as itself.
func (v *View) Revoke(ticket string) error {
	id := ivysync.TicketID(strings.ToLower(strings.TrimSpace(ticket)))
	if whole, err := ivysync.ParseTicket(ticket); err == nil {
		id = whole.ID()
	}
	return v.Home.net.Revoke(v.Lineage, id)
}

// NoteExported records that the identity of the home in dir has a backup.
func NoteExported(dir string) error { return disk.Replace(filepath.Join(dir, exportedFile), nil) }

// AdviseOfLoss reports whether the loss of this machine would leave nobody to manage v. It
// does so once in the life of a home.
func (v *View) AdviseOfLoss() (bool, error) {
	h, view := v.Home, v.Lineage.View()
	_, unexported := os.Lstat(filepath.Join(h.dir, exportedFile))
	hasAdmin := slices.ContainsFunc(view.Members, func(m refs.Member) bool { return m.Admin })
	if view.Owner != h.Key() || unexported == nil || hasAdmin {
		return false, nil
	}
	advised, err := h.store.Refs(refAdvised)
	if len(advised) > 0 || err != nil {
		return false, err
	}
	return true, h.store.SetRefs(objects.Ref{Name: refAdvised, Value: []byte{1}})
}
