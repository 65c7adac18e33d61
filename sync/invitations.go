package sync

import (
	"slices"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"lukechampine.com/blake3"
)

// TicketID names a ticket. It is the start of its secret's hash, and so gives nothing away.
type TicketID string

func ticketID(hash objects.ID) TicketID { return TicketID(hash.String()[:12]) }

// ID returns the name by which its issuer lists and revokes the ticket.
func (t Ticket) ID() TicketID { return ticketID(blake3.Sum256(t.body.Secret)) }

// Invitation is an open ticket, as its issuer knows it.
type Invitation struct {
	ID   TicketID
	Role refs.Role
	// Expires is zero if it never does.
	Expires time.Time
}

// Invitations returns the tickets for l that can still admit a member, oldest first.
func (n *Node) Invitations(l *refs.Lineage) (open []Invitation) {
	n.mu.Lock()
	defer n.mu.Unlock()
	view := l.View()
	for _, i := range n.state.Invites {
		if i.Lineage != l.ID() || i.Admitted || i.expired() || view.CheckGrant(n.self, i.Role) != nil {
			continue
		}
		listed := Invitation{ID: ticketID(i.Hash), Role: i.Role}
		if i.Expires != 0 {
			listed.Expires = time.UnixMilli(i.Expires)
		}
		open = append(open, listed)
	}
	return open
}

// Revoke withdraws a ticket for l that has admitted nobody yet.
func (n *Node) Revoke(l *refs.Lineage, id TicketID) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	at := slices.IndexFunc(n.state.Invites, func(i *invite) bool { return i.Lineage == l.ID() && ticketID(i.Hash) == id })
	if at < 0 {
		return fault.Missing.Errorf("this machine has no such open ticket for the view %q", l.View().Name).
			WithHint("`ivy invite --list` lists them; a member who has joined goes with `ivy view remove`")
	}
	if i := n.state.Invites[at]; i.Admitted {
		name := l.View().Member(i.Claimed).Name
		return fault.Precondition.Errorf("the ticket has admitted %s already", name).WithHint("`ivy view remove` puts them out")
	}
	before := n.state.Invites
	n.state.Invites = slices.Delete(slices.Clone(before), at, at+1)
	if err := n.save(); err != nil {
		n.state.Invites = before // so that the next try does not find it gone
		return err
	}
	return nil
}

// dropVoidInvites forgets the tickets that this member has lost the right to give, so that
// they do not come back to life if it regains that.
func (n *Node) dropVoidInvites() {
	before := len(n.state.Invites)
	n.state.Invites = slices.DeleteFunc(n.state.Invites, func(i *invite) bool {
		l := n.opts.Registry.Lineage(i.Lineage)
		return l != nil && !i.Admitted && l.View().CheckGrant(n.self, i.Role) != nil
	})
	if len(n.state.Invites) < before {
		n.saveOrLog()
	}
}
