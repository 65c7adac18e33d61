package sync

import (
	"crypto/rand"
	"slices"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"lukechampine.com/blake3"
)

// The calls by which a ticket is used.
const (
	callJoin   = "ivy.join"
	callJoined = "ivy.joined"
)

const maxInvites = 4096

// invite is the inviter's side of a ticket. Once claimed it serves only that
// member, and only until their join is complete, so that a broken one can resume.
type invite struct {
	Hash    objects.ID `cbor:"1,keyasint"` // of the secret
	Lineage objects.ID `cbor:"2,keyasint"`
	Role    refs.Role  `cbor:"3,keyasint"`
	Expires int64      `cbor:"4,keyasint"` // Unix time in milliseconds, or 0
	Claimed refs.Key   `cbor:"5,keyasint"`
	// Admitted says that the view lists the claimant. If it stops, they were removed.
	Admitted bool `cbor:"6,keyasint"`
}

func (i *invite) expired() bool { return i.Expires != 0 && time.Now().UnixMilli() >= i.Expires }

type joinRequest struct {
	Secret []byte `cbor:"1,keyasint"`
	Name   string `cbor:"2,keyasint"`
}

type joinAnswer struct {
	Snapshot objects.ID `cbor:"1,keyasint"`
}

// inviting reports whether some ticket can still admit a member.
func (n *Node) inviting() bool {
	return slices.ContainsFunc(n.state.Invites, func(i *invite) bool { return !i.Admitted && !i.expired() })
}

// Invite starts listening, and returns a ticket for one new member of l.
// With expires 0 it stays valid until it is used. Only the owner and admins may invite.
func (n *Node) Invite(l *refs.Lineage, role refs.Role, expires time.Duration) (Ticket, error) {
	if err := l.View().CheckGrant(n.self, role); err != nil {
		return Ticket{}, err
	}
	if role != refs.Writer && role != refs.Reader && role != refs.Admin || expires < 0 {
		return Ticket{}, fault.Usage.Errorf("a ticket is for an admin, a writer or a reader, and cannot expire in the past")
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if err := n.ensureListening(); err != nil {
		return Ticket{}, err
	}
	if len(n.state.Invites) >= maxInvites {
		n.state.Invites = slices.DeleteFunc(n.state.Invites, (*invite).expired)
		if len(n.state.Invites) >= maxInvites {
			return Ticket{}, fault.Usage.Errorf("past the limit of %d open tickets", maxInvites)
		}
	}
	t := ticketBody{Lineage: l.ID(), Peer: n.id, Secret: make([]byte, secretSize)}
	_, _ = rand.Read(t.Secret) // never fails
	addrs := parseAddrs(n.state.PeerRecord.Addrs)
	for _, a := range addrs[:min(len(addrs), maxTicketAddrs)] {
		t.Addrs = append(t.Addrs, a.Bytes())
	}
	t.Addrs = append(t.Addrs, n.contactAddrs()...)
	i := &invite{Hash: blake3.Sum256(t.Secret), Lineage: l.ID(), Role: role}
	if expires > 0 {
		i.Expires = time.Now().Add(expires).UnixMilli()
	}
	n.state.Invites = append(n.state.Invites, i)
	return Ticket{t}, n.save()
}

// redeem admits the member behind s. The claim is saved first, so that no crash
// lets a ticket admit two.
func (n *Node) redeem(s *session, l *refs.Lineage, body []byte) ([]byte, error) {
	denied := func(why string) ([]byte, error) {
		return nil, fault.Denied.Errorf("the ticket %s", why).WithHint("ask the owner of the view, or an admin, for a new one")
	}
	req, err := codec.DecodeMessage[joinRequest](body)
	if err != nil {
		return denied("is not well formed")
	}
	hash := objects.ID(blake3.Sum256(req.Secret))
	at := slices.IndexFunc(n.state.Invites, func(i *invite) bool { return i.Hash == hash })
	if at < 0 || l == nil || n.state.Invites[at].Lineage != l.ID() {
		return denied("has been used already, was withdrawn, or was not issued here")
	}
	i := n.state.Invites[at]
	claimedByOther := i.Claimed != refs.Key{} && i.Claimed != s.member
	removedSince := i.Admitted && !l.View().Reads(s.member)
	switch {
	case claimedByOther, removedSince:
		return denied("has been used already")
	case !i.Admitted && i.expired():
		return denied("has expired")
	case !i.Admitted && l.View().CheckGrant(n.self, i.Role) != nil:
		return denied("is void, since its issuer may no longer give that role")
	case req.Name != "" && refs.CheckName(req.Name) != nil:
		return nil, refs.CheckName(req.Name)
	}
	if !i.Admitted {
		i.Claimed = s.member
		s.machine.Removed = false
		if err := n.save(); err != nil {
			return nil, err
		}
		if l.View().Reads(s.member) {
			req.Name = "" // a further machine of theirs does not rename a member
		}
		if err := l.Admit(n.opts.Identity, s.member, req.Name, i.Role); err != nil {
			return nil, err
		}
		if err := n.opts.Registry.Store().Sync(); err != nil {
			return nil, err
		}
		i.Admitted = true
		n.gossip++
		if err := n.save(); err != nil {
			return nil, err
		}
	}
	return codec.Encode(joinAnswer{Snapshot: n.snapshot(l)}), nil
}

// snapshot returns the newest snapshot that this member's heads name and that is in the
// store, or zero.
func (n *Node) snapshot(l *refs.Lineage) (id objects.ID) {
	var seq uint64
	_, heads := l.Heads()
	for _, h := range heads {
		if h.Tip.Log.Member == n.self && h.Tip.Seq > seq && n.opts.Registry.Store().Has(h.Snapshot) {
			id, seq = h.Snapshot, h.Tip.Seq
		}
	}
	return id
}

// closeInvites forgets the tickets that a member has claimed, once their join is
// complete.
func (n *Node) closeInvites(l *refs.Lineage, member refs.Key) error {
	n.state.Invites = slices.DeleteFunc(n.state.Invites, func(i *invite) bool { return i.Lineage == l.ID() && i.Claimed == member })
	return n.save()
}
