package lock

import (
	"bytes"
	"context"
	"slices"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"lukechampine.com/blake3"
)

const (
	callPrepare = "ivy.prepare"
	callCancel  = "ivy.cancel"

	maxNames = 4096 // in a Prepare; a larger request takes all there are
	maxTips  = 4096 // in an answer
)

// Space keeps names of different kinds apart.
type Space byte

// The spaces.
const (
	Locks  Space = 'l' // a path given to `ivy lock`
	Paths  Space = 'p' // a path that a change depends on
	Slots  Space = 's' // the same, as a directory's i-number and a name
	Inodes Space = 'i' // a file whose version a change depends on
)

// Name is something to hold. It is a hash, so a long path costs a peer no more
// than a short one.
type Name [16]byte

// Name returns the name of key in s.
func (s Space) Name(key string) (n Name) {
	sum := blake3.Sum256([]byte(key))
	n[0] = byte(s)
	copy(n[1:], sum[:])
	return n
}

// MarshalBinary returns the 16 bytes.
func (n Name) MarshalBinary() ([]byte, error) { return n[:], nil }

// UnmarshalBinary is the inverse of MarshalBinary.
func (n *Name) UnmarshalBinary(b []byte) error { return codec.Fill(n[:], b) }

func (n Name) compare(other Name) int { return bytes.Compare(n[:], other[:]) }

// demand is what a request wants.
type demand struct {
	// Names are sorted. None stands for every name outside [Locks].
	Names  []Name `cbor:"1,keyasint"`
	Shared bool   `cbor:"2,keyasint,omitempty"`
	Quorum bool   `cbor:"3,keyasint,omitempty"`
	// Ticket is a Lamport time, and Draw breaks ties. Both last through all tries.
	Ticket uint64 `cbor:"4,keyasint"`
	Draw   uint64 `cbor:"5,keyasint"`
}

// sortNames returns names in order, without repeats. If they are too many it returns
// none, which stands for all.
func sortNames(names []Name) []Name {
	names = slices.Clone(names)
	slices.SortFunc(names, Name.compare)
	names = slices.Compact(names)
	if len(names) > maxNames {
		return nil
	}
	return names
}

func (d *demand) olderThan(other *demand) bool {
	return d.Ticket < other.Ticket || d.Ticket == other.Ticket && d.Draw < other.Draw
}

// excludes reports whether the two demands cannot be granted at the same time.
func (d *demand) excludes(other *demand) bool {
	few, many := d.Names, other.Names
	if len(few) > len(many) {
		few, many = many, few
	}
	switch {
	case d.Shared && other.Shared:
		return false
	case len(few) == 0:
		return len(many) == 0 || slices.ContainsFunc(many, func(n Name) bool { return Space(n[0]) != Locks })
	}
	return slices.ContainsFunc(few, func(n Name) bool {
		_, found := slices.BinarySearchFunc(many, n, Name.compare)
		return found
	})
}

// tryID is random, and new for each try, so that no late message acts on the next.
type tryID uint64

// prepare asks a machine to grant a demand.
type prepare struct {
	Try    tryID  `cbor:"1,keyasint"`
	Demand demand `cbor:"2,keyasint"`
	// Renewal goes ahead of the requests that wait, and asks for no tips.
	Renewal bool       `cbor:"3,keyasint,omitempty"`
	Tips    objects.ID `cbor:"4,keyasint"`           // the hash of the sender's tips
	Waive   bool       `cbor:"5,keyasint,omitempty"` // asks for a waiver: see [waivers]
}

// answer is the reply to a Prepare.
type answer struct {
	Granted bool     `cbor:"1,keyasint,omitempty"`
	Rival   refs.Key `cbor:"2,keyasint"`
	Clock   uint64   `cbor:"3,keyasint"`
	// Tips are left out if they are the sender's, or if there are too Many.
	Tips   refs.Vector `cbor:"4,keyasint,omitempty"`
	Many   bool        `cbor:"5,keyasint,omitempty"`
	Waived bool        `cbor:"6,keyasint,omitempty"`
}

// cancel withdraws the Prepare of one try.
type cancel struct {
	Try tryID `cbor:"1,keyasint"`
}

// tipsOf returns the tips of l, and their hash.
func tipsOf(l *refs.Lineage) (refs.Vector, objects.ID) {
	_, heads := l.Heads()
	tips := refs.TipsOf(heads)
	return tips, blake3.Sum256(codec.Encode(tips))
}

func (s *Service) onPrepare(ctx context.Context, l *refs.Lineage, from refs.Key, body []byte) ([]byte, error) {
	p, err := codec.DecodeMessage[prepare](body)
	if err != nil || len(p.Demand.Names) > maxNames {
		return nil, fault.Usage.Errorf("a Prepare is not well formed, or has more than %d names", maxNames)
	}
	p.Demand.Names = sortNames(p.Demand.Names)
	if l.View().Member(from).Role != refs.Writer && (!p.Demand.Shared || !onlyLocks(p.Demand.Names)) {
		return nil, fault.Denied.Errorf("a member who may only read can only share a lock")
	}
	s.waivers.revoke(viewMember{l.ID(), from})
	term := s.timing.lapse
	if p.Demand.Quorum {
		term = s.timing.promise
	}
	rival, err := s.table.promise(ctx, &entry{Lineage: l.ID(), Member: from, Try: p.Try, Demand: p.Demand}, term, s.timing.linger, p.Renewal)
	if err != nil {
		return nil, err
	}
	a := answer{Granted: rival == nil, Clock: s.table.observe(p.Demand.Ticket)}
	if rival != nil {
		a.Rival = rival.Member
	} else if !p.Renewal {
		a.Waived = p.Waive && !s.table.changing(l.ID())
		if tips, sum := tipsOf(l); len(tips) > maxTips {
			a.Many = true
		} else if sum != p.Tips {
			a.Tips = tips
		}
	}
	return codec.Encode(a), nil
}

func onlyLocks(names []Name) bool {
	return len(names) > 0 && !slices.ContainsFunc(names, func(n Name) bool { return Space(n[0]) != Locks })
}

func (s *Service) onCancel(_ context.Context, _ *refs.Lineage, from refs.Key, body []byte) ([]byte, error) {
	c, err := codec.DecodeMessage[cancel](body)
	if err != nil {
		return nil, fault.Usage.Errorf("a Cancel is not well formed")
	}
	s.table.cancel(from, c.Try)
	return nil, nil
}
