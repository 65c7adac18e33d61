package exchange

import (
	"maps"
	"slices"

	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// viewState is what all connections have in common about one lineage.
type viewState struct {
	*refs.Lineage
	e         *Exchange
	peerViews []*peerView

	// The lineage as of version.
	version    uint64
	view       *refs.View
	viewBlocks []objects.Block
	format     int // the highest among those
	heads      []refs.Head
	tips       refs.Vector // of heads
	held       refs.Vector

	visibleUntil uint64 // the tick until which offers ask only to be shown

	alarmed map[refs.Key]bool // outdated members who were sent a newer list

	taken   map[refs.Log]bool // the logs of which a peer has sent a new head
	relays  map[refs.Tip]relay
	strides map[refs.Tip]objects.ID // the record that lies stride before each

	wantlist   *residency.Wantlist
	wantsNoted uint64 // the version of the wantlist at the last tick
	wantedAt   uint64 // the tick at which that version was first seen
}

// relay says which peers a head's sender gave it to. Passing it on to them at
// once would make every change cost a message for each pair of members.
type relay struct {
	told []Tag
	from *peerView
	tick uint64
}

// viewState returns the current state of a lineage, or nil if the home lacks it.
func (e *Exchange) viewState(id objects.ID) *viewState {
	b := e.views[id]
	if b == nil {
		l := e.Registry.Lineage(id)
		if l == nil {
			return nil
		}
		b = &viewState{Lineage: l, e: e, relays: map[refs.Tip]relay{}, strides: map[refs.Tip]objects.ID{}}
		b.taken = map[refs.Log]bool{}
		b.alarmed = map[refs.Key]bool{}
		b.wantlist = e.Keeper.Wantlist(id)
		e.views[id] = b
	}
	b.refresh()
	return b
}

func (b *viewState) refresh() {
	if version := b.Version(); b.view == nil || version != b.version {
		b.version = version
		b.view, b.heads = b.Heads()
		b.viewBlocks = b.ViewBlocks()
		b.format = b.Format()
		b.tips = refs.TipsOf(b.heads)
		b.held = refs.TipsOf(b.Held())
	}
}

func (b *viewState) leave(s *peerView) {
	b.peerViews = slices.DeleteFunc(b.peerViews, func(other *peerView) bool { return other == s })
	b.forget(func(r relay) bool { return r.from == s })
}

func (b *viewState) forget(old func(relay) bool) {
	before := len(b.relays)
	maps.DeleteFunc(b.relays, func(_ refs.Tip, r relay) bool { return old(r) })
	if len(b.relays) < before {
		for _, s := range b.peerViews {
			s.dirty = true
		}
	}
}

// get returns a block that the lineage's members may have.
func (b *viewState) get(id objects.ID) (objects.Block, bool) {
	block, err := b.e.store.Get(id)
	switch {
	case err != nil, b.e.Keeper.Withheld(id):
		return block, false
	case block.KeyID() != objects.KeyID{}:
		return block, b.e.Owns == nil || b.e.Owns(b.Lineage, block)
	case block.Kind() == objects.KindView:
		return block, b.ViewByID(id) != nil
	case block.Kind() == objects.KindHistoric:
		h, err := refs.ParseHistoric(block)
		return block, err == nil && h.Lineage == b.ID()
	}
	return block, true
}

// busy reports whether a transfer of this sort is under way, with s or with a
// peer that has not stalled.
func (b *viewState) busy(s *peerView, sort func(*pull) bool) bool {
	return slices.ContainsFunc(b.peerViews, func(other *peerView) bool {
		return (other == s || other.link.idle < stalledAfter) && slices.ContainsFunc(other.pulls, sort)
	})
}

// newest returns the highest sequence number among tips.
func newest(tips refs.Vector) (seq uint64) {
	for _, t := range tips {
		seq = max(seq, t.Seq)
	}
	return seq
}

func contains(v refs.Vector, t refs.Tip) bool {
	_, ok := slices.BinarySearchFunc(v, t, refs.Tip.Compare)
	return ok
}
