package purge

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"example.org/ivy/internal/view/tombstone"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Purge describes one, as this home knows it.
type Purge struct {
	ID       tombstone.ID
	Paths    []tree.Path
	By       refs.Member
	Versions int
	// Due is when this home erases its copies. It is zero once it has begun to, or has refused.
	Due time.Time
}

func (s *Service) describe(e *entry) Purge {
	first := e.Signings[0]
	p := Purge{ID: e.ID, Paths: e.paths(), By: refs.Member{Key: first.Record.Log.Member}, Versions: len(e.versions)}
	if l := s.Registry.Lineage(first.View); l != nil {
		p.By.Name = l.View().Member(p.By.Key).Name
	}
	if !e.Begun && !e.Refused && !e.Own {
		p.Due = s.due(e)
	}
	return p
}

// Pending returns the purges that the user of this home can still refuse.
func (s *Service) Pending() (pending []Purge) {
	for _, e := range s.entries() {
		if p := s.describe(&e); !p.Due.IsZero() {
			pending = append(pending, p)
		}
	}
	return pending
}

// Kind says what sort of holder has purged blocks. Its text is fit for scripts.
type Kind string

// The kinds.
const (
	Member Kind = "member"
	Remote Kind = "remote"
	Node   Kind = "node"
)

// State says why a holder is listed. Its text is fit for scripts.
type State string

// The states.
const (
	Waiting     State = "waiting"
	Refused     State = "refused"
	Unreachable State = "unreachable"
)

// Holder is one who has not confirmed.
type Holder struct {
	Kind  Kind
	Name  string
	State State
	// Purge is nil for a remote or storage node, whose blocks may be those of any.
	Purge *Purge
	// Here is set for this home.
	Here bool
}

// Holders lists who may still have purged blocks. It asks those who can be reached.
func (s *Service) Holders(ctx context.Context) (holders []Holder, err error) {
	entries := s.entries()
	for _, e := range entries {
		members, err := s.members(ctx, &e)
		if err != nil {
			return nil, err
		}
		holders = append(holders, members...)
	}
	if !s.Keeper.Withholds() {
		return holders, nil
	}
	for _, r := range s.remotesOf(s.reached()) {
		if err := r.Inspect(ctx); err != nil {
			holders = append(holders, Holder{Kind: Remote, Name: r.Name(), State: Unreachable})
		} else if r.Stores(s.Keeper.Withheld, false) {
			holders = append(holders, Holder{Kind: Remote, Name: r.Name(), State: Waiting})
		}
	}
	if s.Storage.InUse() {
		holders = append(holders, s.nodes(ctx, entries)...)
	}
	return holders, ctx.Err()
}

// allNodes stands for storage nodes that cannot be told apart.
const allNodes = "storage nodes"

func (s *Service) nodes(ctx context.Context, entries []entry) (holders []Holder) {
	s.Storage.Probe(ctx)
	for _, l := range s.reached() {
		if !l.View().Reads(s.Self()) {
			continue
		}
		manifests, err := s.Placement.Naming(ctx, l, s.Keeper.Withheld)
		if err != nil {
			return []Holder{{Kind: Node, Name: allNodes, State: Unreachable}}
		}
		if len(manifests) > 0 {
			return []Holder{{Kind: Node, Name: allNodes, State: Waiting}}
		}
	}
	// A node hears of a release when it is back. One that is present has, although its last
	// answer may have come just before the release was noted.
	for _, n := range s.Storage.Nodes() {
		missed := slices.ContainsFunc(entries, func(e entry) bool { return e.Released > 0 && n.Seen.Before(time.Unix(0, e.Released)) })
		if missed && !n.Present && time.Since(n.Seen) < s.Away() {
			holders = append(holders, Holder{Kind: Node, Name: cmp.Or(n.Name, n.ID.String()), State: Unreachable})
		}
	}
	return holders
}

// members returns those of the views with a tombstone who have not erased their copies.
func (s *Service) members(ctx context.Context, e *entry) (holders []Holder, err error) {
	members, answers := map[refs.Key]refs.Member{}, map[refs.Key]tombstone.Answer{}
	for _, h := range e.Heard {
		answers[h.Member] = h.Answer
	}
	var views []*refs.Lineage
	for _, g := range e.Signings {
		if l := s.Registry.Lineage(g.View); l != nil && !slices.Contains(views, l) {
			views = append(views, l)
		}
	}
	writers := map[refs.Key]bool{}
	for _, l := range views {
		for _, m := range l.View().Members {
			if l.View().Reads(m.Key) {
				members[m.Key] = m
			}
		}
		if err := s.readAnswers(ctx, l, e, answers, writers); err != nil {
			return nil, err
		}
	}
	for _, l := range views {
		if err := s.ask(ctx, l, e, answers, writers); err != nil {
			return nil, err
		}
	}
	own := e.answer()
	if own != tombstone.Erased || !writers[s.Self()] {
		answers[s.Self()] = own
	}
	described := s.describe(e)
	for _, m := range slices.SortedFunc(maps.Values(members), func(a, b refs.Member) int { return cmp.Compare(a.Name, b.Name) }) {
		h := Holder{Kind: Member, Name: m.Name, State: Waiting, Purge: &described, Here: m.Key == s.Self() && own != tombstone.Erased}
		if answers[m.Key] == tombstone.Refused {
			h.State = Refused
		}
		if answers[m.Key] != tombstone.Erased {
			holders = append(holders, h)
		}
	}
	return holders, nil
}

// readAnswers adds what members have written in a view, and notes them in writers. A member has
// erased once each of their machines has, but for those that have long been silent.
func (s *Service) readAnswers(ctx context.Context, l *refs.Lineage, e *entry, answers map[refs.Key]tombstone.Answer, writers map[refs.Key]bool) error {
	state, err := s.state(ctx, l)
	if err != nil {
		return err
	}
	byLog, err := tombstone.Answers(state, e.ID)
	if err != nil {
		return err
	}
	silent := map[refs.Key]bool{}
	for _, tip := range state.Tips() {
		last, err := state.Folded().Applied(tip)
		if err != nil {
			return err
		}
		_, closed := l.View().Cut(tip.Log)
		live := last != nil && !closed && !last.Ended && tip.Log.Kind() != refs.FixLog && time.Since(time.Unix(0, last.Time)) < s.Away()
		if live && byLog[tip.Log] == tombstone.Waiting {
			silent[tip.Log.Member] = true
		}
	}
	for log, answer := range byLog {
		writers[log.Member] = true
		if answer == tombstone.Refused || !silent[log.Member] {
			answers[log.Member] = max(answers[log.Member], answer)
		}
	}
	return nil
}

// ask adds the answers of connected members who cannot write theirs.
func (s *Service) ask(ctx context.Context, l *refs.Lineage, e *entry, answers map[refs.Key]tombstone.Answer, writers map[refs.Key]bool) error {
	ctx, cancel := context.WithTimeout(ctx, s.Timeout(0))
	defer cancel()
	replies := map[refs.Key]tombstone.Answer{}
	for _, p := range s.Net.Connected(l) {
		if writers[p.Member] || answers[p.Member] == tombstone.Erased || s.writes(ctx, l, p.Member) {
			continue
		}
		reply, _ := s.Net.Call(ctx, l, p, callAnswer, e.ID[:]) // no answer leaves the member listed
		answer := tombstone.ParseAnswer(reply)
		if earlier, asked := replies[p.Member]; !asked || earlier == tombstone.Erased {
			replies[p.Member] = answer
		}
	}
	for member, answer := range replies {
		if answer == tombstone.Waiting || answer == answers[member] {
			continue
		}
		answers[member] = answer
		err := s.update(e.ID, func(stored *entry) {
			stored.Heard = append(slices.Clone(stored.Heard), heard{Member: member, Answer: answer})
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// writes reports whether a member is a writer of a view, and has not left it.
func (s *Service) writes(ctx context.Context, l *refs.Lineage, member refs.Key) bool {
	state, err := s.state(ctx, l)
	if err != nil || l.View().Member(member).Role != refs.Writer {
		return false
	}
	return !slices.ContainsFunc(state.Tips(), func(tip refs.Tip) bool {
		last, _ := state.Folded().Applied(tip) // readAnswers has read it
		return tip.Log.Member == member && last != nil && last.Ended
	})
}

// Finished reports whether the home has erased its copies of all that its user has purged.
func (s *Service) Finished() bool {
	return !slices.ContainsFunc(s.entries(), func(e entry) bool { return e.Own && !e.Erased })
}
