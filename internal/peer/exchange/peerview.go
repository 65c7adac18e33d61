package exchange

import (
	"slices"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// peerView is one lineage on one connection.
type peerView struct {
	e     *Exchange
	link  *link
	id    objects.ID
	local *viewState // nil while the home lacks the lineage

	// What the peer said.
	theirs   State
	has      refs.Vector
	shows    refs.Vector
	refused  map[refs.Tip]string
	theyWant bool // it lacks content, and has yet to ask this home for it

	// What it was told.
	stated      stance
	serial      uint64
	sentViews   map[objects.ID]bool
	sent        refs.Vector // offered
	told        refs.Vector // as held
	version     uint64      // of the local state when last compared
	toldWanting bool

	// What it is yet to be told.
	next    Message
	restate bool
	dirty   bool // compare the heads again
	eager   bool // offer even what a relay says that it has
	tell    bool // report what is held
	// unreported is set while some of that was only said to be shown.
	unreported bool

	// What is being taken from it.
	offers  []offer
	pulls   []*pull
	failure error
	retry   uint64 // the tick at which to ask again for what failed

	// The versions of the wantlist that it was last asked for, and last answered.
	wantsAsked, wantsAnswered uint64
}

// stance is what a [State] depends on.
type stance struct {
	standing Standing
	view     objects.ID
	views    int
}

func (s *peerView) refresh() {
	if s.local != nil {
		s.local.refresh()
	} else {
		s.local = s.e.viewState(s.id)
		if s.local != nil {
			s.local.peerViews = append(s.local.peerViews, s)
		}
	}
}

// allowed reports whether both sides read the view in force.
func (s *peerView) allowed() bool {
	return s.local != nil && s.local.view.Reads(s.link.member) && s.local.view.Reads(s.e.Member)
}

func (s *peerView) sharing() bool { return s.allowed() && s.theirs.Standing == Sharing }

func (s *peerView) stance() stance {
	if s.local == nil {
		if s.takes() {
			return stance{standing: Learning}
		}
		return stance{}
	}
	now := stance{view: s.local.view.ID, views: len(s.local.viewBlocks)}
	if s.allowed() {
		now.standing = Sharing
	} else if s.lacksViews() {
		now.standing = Learning
	}
	return now
}

func (s *peerView) lacksViews() bool {
	return slices.ContainsFunc(s.theirs.Views, func(id objects.ID) bool { return s.local.ViewByID(id) == nil })
}

func (s *peerView) forgetOffers() {
	s.sent = nil
	s.told = nil
	s.refused = nil
	s.dirty = true
	s.eager = true
	s.tell = true
}

func (s *peerView) receive(m Message) error {
	s.refresh()
	if m.State != nil && m.State.Serial > s.theirs.Serial {
		s.link.viewCount += len(m.State.Views) - len(s.theirs.Views)
		if s.link.viewCount > maxViews {
			return pastLimit("versions of views", maxViews)
		}
		s.theirs, s.sentViews = *m.State, nil
		s.link.Rounds++
		s.forgetOffers()
	}
	if m.Views {
		return s.addViews(m.Blocks)
	}
	if err := s.queue(m); err != nil {
		return err
	}
	if m.Wanting != nil {
		s.theyWant = *m.Wanting
	}
	if !s.allowed() {
		return nil
	}
	s.learn(m.Have)
	s.shows = s.merge(s.shows, m.Shows)
	s.learn(refs.TipsOf(m.Heads))
	for _, r := range m.Refused {
		if contains(s.sent, r.Tip) {
			if s.refused == nil {
				s.refused = map[refs.Tip]string{}
			}
			s.refused[r.Tip] = r.Reason[:min(len(r.Reason), maxReason)]
		}
	}
	s.consider(m)
	if max(len(s.has), len(s.shows), len(s.offers), len(s.next.Have)+len(s.next.Shows), len(s.next.Refused)) > MaxTips {
		return pastLimit("logs", MaxTips)
	}
	for _, p := range s.pulls {
		p.deliver(m.Blocks, m.Lacks)
	}
	s.work(poolOf(m.Blocks))
	return nil
}

const maxReason = 300

// learn notes that the peer holds tips.
func (s *peerView) learn(tips refs.Vector) { s.has = s.merge(s.has, tips) }

// merge keeps an older tip only while that is one of the home's own heads, and so
// may be the other branch of a fork.
func (s *peerView) merge(known, tips refs.Vector) refs.Vector {
	if !slices.ContainsFunc(tips, func(t refs.Tip) bool { return !contains(known, t) }) {
		return known
	}
	s.link.Steps++
	kept := slices.DeleteFunc(slices.Clone(known), func(t refs.Tip) bool {
		return t.Seq < newest(tips.Of(t.Log)) && !contains(s.local.tips, t)
	})
	return refs.Sorted(append(kept, tips...))
}

// changed reports whether the heads have to be compared again.
func (s *peerView) changed() bool { return s.local != nil && (s.dirty || s.version != s.local.version) }

// outgoing adds what is due to out. Without offers, it sends heads only to a peer that is
// starting afresh.
func (s *peerView) outgoing(out []Message, offers bool) []Message {
	s.refresh()
	s.work(nil)
	m := s.next
	s.next = Message{}
	if now := s.stance(); s.serial == 0 || s.restate || now != s.stated {
		m.State = s.state(now)
	}
	if s.changed() && (offers || s.eager || m.State != nil) {
		out = s.sendViews(out)
		s.dirty, s.version = false, s.local.version
		if s.sharing() && !s.outdated() {
			out = s.offer(out)
		}
	}
	if s.allowed() && (s.tell || len(m.Have) > 0) {
		for _, t := range s.local.held {
			if !contains(s.told, t) && !contains(s.sent, t) { // an offer says as much
				m.Have = append(m.Have, t)
			}
		}
		s.told, s.unreported = s.local.held, false
	}
	if s.allowed() && s.wanting() != s.toldWanting {
		s.toldWanting = !s.toldWanting
		m.Wanting = new(s.toldWanting)
	}
	s.tell = false
	m.Lineage = s.id
	m.Have = refs.Sorted(m.Have)
	m.Shows = refs.Sorted(m.Shows)
	if len(m.Want) > 2*firstWants {
		out = append(out, Message{Lineage: s.id, Want: m.Want[:firstWants]})
		m.Want = m.Want[firstWants:]
	}
	for len(m.Want) > MaxIDs || len(m.Urgent) > MaxIDs {
		w, u := min(len(m.Want), MaxIDs), min(len(m.Urgent), MaxIDs)
		out = append(out, Message{Lineage: s.id, Want: m.Want[:w], Urgent: m.Urgent[:u]})
		m.Want, m.Urgent = m.Want[w:], m.Urgent[u:]
	}
	if m.empty() {
		return out
	}
	return append(out, m)
}

// state names only views that the peer may see, or has named itself.
func (s *peerView) state(now stance) *State {
	s.serial++
	s.link.Rounds++
	s.stated = now
	s.restate = false
	s.told = nil
	s.tell = true
	s.dirty = true
	state := &State{Serial: s.serial, Standing: now.standing}
	if s.local != nil {
		named := s.theirViews()
		for _, b := range s.local.viewsFor(s.link.member) {
			named[b.ID()] = true
		}
		for _, b := range s.local.viewBlocks {
			if named[b.ID()] {
				state.Views = append(state.Views, b.ID())
			}
		}
		state.Lazy = s.allowed() && s.e.lazy(s.local.Lineage)
	}
	return state
}

func (s *peerView) theirViews() map[objects.ID]bool {
	set := make(map[objects.ID]bool, len(s.theirs.Views))
	for _, id := range s.theirs.Views {
		set[id] = true
	}
	return set
}

func (s *peerView) tick() {
	s.tell = true
	if s.retry == s.e.ticks {
		s.restate, s.failure = true, nil
	}
	if s.e.ticks%askAgainEvery == 0 || s.local != nil && s.local.worthAsking() {
		s.wantsAsked = 0
	}
	if s.link.idle >= giveUpAfter {
		for _, p := range s.pulls {
			p.end(errStalled)
		}
	}
}
