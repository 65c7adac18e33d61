package exchange

import (
	"slices"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

const (
	// batchSize ends a message of blocks, so that others can get in between.
	batchSize = 512 << 10
	// What travels with an offer, unasked, and so may be wasted.
	inlineSize    = 128 << 10
	inlineRecords = 64
	// A run of changes is offered many records at a time, and has this many times the room.
	runFactor = 16
)

// lacks reports whether h is worth offering. If the peer is ahead in h's log,
// only its head can tell whether h is on another branch, so that comes first.
func (s *peerView) lacks(h refs.Head) bool {
	log := h.Tip.Log
	return !contains(s.has, h.Tip) && (len(h.Sig) == 0 || newest(s.has.Of(log)) <= newest(s.local.held.Of(log)))
}

// offer sends the heads that the peer lacks. Those that it should get from
// someone else go along only with others, whose records may depend on them.
func (s *peerView) offer(out []Message) []Message {
	var heads, news []refs.Head
	for _, h := range s.local.heads {
		if s.lacks(h) && !contains(s.sent, h.Tip) {
			heads = append(heads, h)
			if s.eager || !slices.Contains(s.local.relays[h.Tip].told, s.link.tag) {
				news = append(news, h)
			}
		}
	}
	s.eager = false
	if len(news) == 0 {
		return out
	}
	m := Message{Lineage: s.id, Visible: s.e.ticks < s.local.visibleUntil}
	m.Blocks = s.inline(news, m.Visible)
	for _, other := range s.local.peerViews {
		if other != s && other.sharing() && len(m.Told) < MaxIDs {
			m.Told = append(m.Told, other.link.tag)
		}
	}
	for m.Heads = range slices.Chunk(heads, MaxHeads) {
		out = append(out, m)
		m.Blocks = nil
	}
	current := slices.DeleteFunc(s.sent, func(t refs.Tip) bool { return !contains(s.local.tips, t) })
	s.sent = refs.Sorted(append(current, refs.TipsOf(heads)...))
	return out
}

// inline returns the blocks of a small change, so that it takes one round trip.
// It stops at the top of each file: what lies below is mostly unchanged.
func (s *peerView) inline(heads []refs.Head, run bool) (blocks []objects.Block) {
	room, records := inlineSize, uint64(inlineRecords)
	if run {
		room *= runFactor
		records *= runFactor
	}
	seen := map[objects.ID]bool{}
	var pending []objects.Link
	add := func(id objects.ID) []objects.Link {
		if seen[id] || room < 0 {
			return nil
		}
		seen[id] = true
		b, ok := s.local.get(id)
		room -= max(len(b.Bytes()), 256)
		if !ok || room < 0 {
			return nil
		}
		blocks = append(blocks, b)
		return b.Links()
	}
	for _, h := range heads {
		base := min(max(newest(s.has.Of(h.Tip.Log)), newest(s.sent.Of(h.Tip.Log))), h.Tip.Seq-1)
		if h.Tip.Seq-base > records {
			continue
		}
		for seq, id := h.Tip.Seq, h.Tip.Record; seq > base; seq-- {
			links := add(id)
			if len(links) == 0 {
				break
			}
			if seq > 1 {
				id, links = links[0].ID, links[1:]
			}
			pending = append(pending, links...)
		}
	}
	for i := 0; i < len(pending) && room >= 0; i++ {
		if l := pending[i]; !l.Content {
			pending = append(pending, add(l.ID)...)
		} else if !s.theirs.Lazy {
			add(l.ID)
		}
	}
	return blocks
}

// job is a request that is yet to be served: a list of blocks, or a run that
// starts at the only one.
type job struct {
	view *peerView
	ids  []objects.ID
	run  uint64
}

func (s *peerView) queue(m Message) error {
	k, asked, limit := s.link, len(m.Want)+len(m.Urgent)+len(m.Runs), MaxQueued
	if asked == 0 {
		return nil
	}
	if !s.allowed() {
		limit = MaxIDs
	}
	k.queued += asked
	if k.queued > limit {
		return pastLimit("blocks asked for at once", limit)
	}
	var first []job
	if len(m.Urgent) > 0 {
		first = append(first, job{view: s, ids: m.Urgent})
	}
	for _, r := range m.Runs {
		first = append(first, job{view: s, ids: []objects.ID{r.From}, run: min(r.Count, MaxIDs)})
	}
	k.jobs = slices.Insert(k.jobs, 0, first...)
	if len(m.Want) > 0 {
		k.jobs = append(k.jobs, job{view: s, ids: m.Want})
	}
	return nil
}

// Serve returns the next batch of the blocks that peer asked for, if any. A
// block that it may not have gets the same answer as one that is not there.
func (e *Exchange) Serve(peer PeerID) (Message, bool) {
	k := e.link(peer)
	if k == nil || len(k.jobs) == 0 {
		return Message{}, false
	}
	j := &k.jobs[0]
	s := j.view
	s.refresh()
	m, size := Message{Lineage: s.id}, 0
	for ; len(j.ids) > 0 && size < batchSize; j.ids = j.ids[1:] {
		k.queued--
		var b objects.Block
		ok := s.allowed()
		if ok {
			b, ok = s.local.get(j.ids[0])
		}
		if !ok {
			m.Lacks = append(m.Lacks, j.ids[0])
		}
		for left := j.run; ok; left-- {
			m.Blocks, size = append(m.Blocks, b), size+len(b.Bytes())
			if left <= 1 || size >= batchSize || b.Kind() != objects.KindRecord || len(b.Links()) == 0 {
				break
			}
			b, ok = s.local.get(b.Links()[0].ID)
		}
	}
	if len(j.ids) == 0 {
		k.jobs = slices.Delete(k.jobs, 0, 1)
	}
	k.Steps++
	return m, true
}
