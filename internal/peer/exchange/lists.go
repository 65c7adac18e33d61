package exchange

import (
	"slices"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// maxVoid bounds the lists that do not count which a machine can bring that is no member.
// A former owner can sign any number, and the owner has to outnumber them.
const maxVoid = 1024

var errOutdated = fault.Denied.Errorf("the view has an admin, which takes a newer version of Ivy than the older of these two machines runs")

func (s *peerView) addViews(blocks []objects.Block) error {
	if s.e.Registry.Lineage(s.id) == nil && !s.takes() {
		return nil
	}
	s.link.Rounds++
	for _, b := range blocks {
		v, err := refs.ParseView(b)
		if err != nil {
			return err
		}
		if v.Lineage != s.id {
			return &objects.MalformedError{ID: v.ID, Reason: "it belongs to another view"}
		}
		if s.floods(v) {
			return nil
		}
		_, err = s.e.Registry.AddView(b)
		if objects.IsLost(err) {
			s.restate = true // it overtook the one before it
			return nil
		}
		if err != nil {
			return err
		}
	}
	s.refresh()
	if s.e.Listed != nil && s.local != nil && !s.lacksViews() {
		s.e.Listed()
	}
	return nil
}

// floods reports whether v would be one void list too many.
func (s *peerView) floods(v *refs.View) bool {
	if s.local == nil || s.allowed() || s.local.Standing(nil).Void < maxVoid {
		return false
	}
	prev := s.local.ViewByID(v.Prev)
	if prev == nil {
		return true
	}
	if v.Signer != nil {
		return !s.local.View().Manages(*v.Signer)
	}
	return prev.Owner != s.local.View().Owner
}

func (s *peerView) sendViews(out []Message) []Message {
	if s.theirs.Standing == Declined {
		return out
	}
	if s.sentViews == nil {
		s.sentViews = s.theirViews()
	}
	size := batchSize
	for _, b := range s.local.viewsFor(s.link.member) {
		if s.sentViews[b.ID()] {
			continue
		}
		if s.outdated() && s.local.ViewByID(b.ID()).Format() > 1 && !s.mayAlarm() {
			break
		}
		if size >= batchSize {
			out = append(out, Message{Lineage: s.id, Views: true})
			size = 0
			s.link.Rounds++
		}
		m := &out[len(out)-1]
		m.Blocks, size = append(m.Blocks, b), size+len(b.Bytes())
		s.sentViews[b.ID()] = true
	}
	return out
}

// outdated reports whether the peer cannot read the lineage's lists. Then no head passes
// either way, since it would go by members who are no longer the view's.
func (s *peerView) outdated() bool {
	return s.local != nil && s.local.format > 1 && s.e.Outdated != nil && s.e.Outdated(s.link.peer)
}

// mayAlarm reports whether to send an outdated peer a list that it refuses as newer. That
// tells its user to upgrade, and ends the connection. So where other views depend on the
// connection, it is done only once.
func (s *peerView) mayAlarm() bool {
	sharesOthers := slices.ContainsFunc(s.link.peerViews, func(other *peerView) bool {
		other.refresh()
		return other.allowed() && !other.outdated()
	})
	first := !s.local.alarmed[s.link.member]
	s.local.alarmed[s.link.member] = true
	return first || !sharesOthers
}

// viewsFor returns the views that member may see.
func (b *viewState) viewsFor(member refs.Key) []objects.Block {
	if b.view.Reads(member) {
		return b.viewBlocks
	}
	return b.ViewBlocksFor(member)
}

// holdsView reports whether the peer has said that it holds view.
func (s *peerView) holdsView(view *refs.View) bool {
	if s.local.ViewByID(view.ID) == nil { // nobody has signed this merge
		view = s.local.Latest()[0]
	}
	return slices.Contains(s.theirs.Views, view.ID)
}
