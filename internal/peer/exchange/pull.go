package exchange

import (
	"slices"

	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

const (
	window     = 2048     // blocks that one pull has asked for at a time
	firstWants = 256      // go ahead of a long request, which takes a new connection several round trips
	maxPending = 1 << 12  // links noted before blocks are put aside, to be read again
	maxHeld    = 96 << 20 // bytes of lists that wait for their pieces
)

// pull walks blocks by their links, depth first, and asks for what the store
// lacks. Structure is stored as it arrives and always walked. A block of content
// is stored only after all below it is stored or on the wantlist, so the walk can
// stop at any that is there, even one left by a broken transfer.
type pull struct {
	local   *viewState
	source  *peerView // nil if there is nobody to ask
	log     refs.Log
	lazy    bool
	shallow bool               // follow no links
	wants   bool               // it asks for what is on the wantlist
	promise *residency.Promise // keeps what it stores or finds here, until it ends
	then    func(error)
	ended   bool

	record  refs.Tip    // the next to take, going back; none if Seq is 0
	base    refs.Vector // the held tips of its log, going back in step
	waiting bool        // record has been asked for
	news    bool        // some record was under no held tip
	mark    refs.Tip    // the last multiple of stride that base[marked] passed
	marked  int

	pending []item
	seen    map[objects.ID]bool // structure
	open    map[objects.Link]*pendingBlock
	asked   int
	held    int
	missed  []objects.ID // to go on the wantlist before the next list is stored
}

type item struct {
	objects.Link
	parent *pendingBlock
	aside  bool // stored, but its links are yet to be followed
	skip   int  // how many of them to leave out
}

// pendingBlock is a block that was asked for, or a list that waits for its pieces.
type pendingBlock struct {
	objects.Link
	parents []*pendingBlock
	list    objects.Block
	left    int
}

func (b *viewState) newPull() *pull {
	return &pull{
		local:   b,
		lazy:    b.e.lazy(b.Lineage),
		promise: b.e.Keeper.Promise(residency.Storing),
		seen:    map[objects.ID]bool{},
		open:    map[objects.Link]*pendingBlock{},
	}
}

func (p *pull) end(err error) {
	if !p.ended {
		p.ended = true
		p.then(err)
		p.promise.Release()
	}
}

func (p *pull) check(err error) {
	if err != nil {
		p.end(err)
	}
}

// advance does all that needs no answer, and reports whether the pull has ended.
func (p *pull) advance(blocks pool) bool {
	p.takeRecords(blocks)
	if p.asked <= window/2 { // so that requests go in batches
		for len(p.pending) > 0 && p.asked < window && !p.ended {
			it := p.pending[len(p.pending)-1]
			p.pending = p.pending[:len(p.pending)-1]
			p.visit(it, blocks)
		}
	}
	if !p.ended && p.record.Seq == 0 && len(p.pending) == 0 && len(p.open) == 0 {
		p.end(p.wantMissed())
	}
	return p.ended
}

// expand notes the links of a stored block of structure.
func (p *pull) expand(b objects.Block, skip int) {
	links := b.Links()[skip:]
	if len(links) > 1 && len(p.pending) > maxPending {
		p.pending = append(p.pending, item{Link: objects.Link{ID: b.ID()}, aside: true, skip: skip})
		return
	}
	p.pushStructure(b, skip)
}

// pushStructure leaves out the links to purged versions.
func (p *pull) pushStructure(b objects.Block, skip int) {
	links, keeper := b.Links()[skip:], p.local.e.Keeper
	if keeper.Withholds() {
		links = slices.DeleteFunc(slices.Clone(links), func(l objects.Link) bool { return l.Content && keeper.Purged(b.ID(), l.ID) })
	}
	p.push(links, nil)
}

func (p *pull) push(links []objects.Link, parent *pendingBlock) {
	for _, l := range slices.Backward(links) {
		if l.Content && p.lazy { // it fetches none, but keeps what it has
			p.promise.Keep(l.ID, residency.AnyLevel)
			p.check(p.local.e.Keeper.Reclaim(l.ID))
		} else {
			p.pending = append(p.pending, item{Link: l, parent: parent})
		}
	}
}

func (p *pull) visit(it item, blocks pool) {
	if it.Content {
		p.visitContent(it, blocks)
	} else {
		p.visitStructure(it, blocks)
	}
}

func (p *pull) visitStructure(it item, blocks pool) {
	p.release(it.parent)
	if p.seen[it.ID] && !it.aside {
		return
	}
	p.seen[it.ID] = true
	b, err := p.local.e.store.Get(it.ID)
	switch {
	case err == nil:
		p.promise.Keep(it.ID, 0)
		p.pushStructure(b, it.skip)
	case it.aside || !objects.IsLost(err):
		p.end(err)
	default:
		p.ask(p.await(it.Link, nil), blocks)
	}
}

func (p *pull) visitContent(it item, blocks pool) {
	if n := p.open[it.Link]; n != nil {
		n.parents = append(n.parents, it.parent)
		return
	}
	e := p.local.e
	if p.shallow {
		if e.store.Has(it.ID) {
			p.release(it.parent)
		} else {
			p.ask(p.await(it.Link, it.parent), blocks)
		}
		return
	}
	held := p.promise.Keep(it.ID, residency.AnyLevel)
	if !p.wants || it.parent != nil { // what is on the wantlist may have been purged since
		p.check(e.Keeper.Reclaim(it.ID))
	}
	if held == residency.Complete || e.Keeper.GivenUp(it.ID) {
		p.release(it.parent)
		return
	}
	n := p.await(it.Link, it.parent)
	if held == residency.Partial {
		// It is only cached or lent, or lacks pieces: take it as if it had just come.
		if b, err := e.store.Get(it.ID); err == nil {
			p.take(n, b)
			return
		}
	}
	p.ask(n, blocks)
}

// await notes that the pull cannot end before a block is dealt with.
func (p *pull) await(link objects.Link, parent *pendingBlock) *pendingBlock {
	n := &pendingBlock{Link: link, parents: []*pendingBlock{parent}}
	p.open[link] = n
	return n
}

// ask takes a block from those that came with a message, or else requests it.
func (p *pull) ask(n *pendingBlock, blocks pool) {
	p.asked++
	switch b, ok := blocks[n.ID]; {
	case ok:
		p.arrive(n, b)
	case p.source == nil:
		p.miss(n)
	case p.shallow:
		p.source.next.Urgent = append(p.source.next.Urgent, n.ID)
	default:
		p.source.next.Want = append(p.source.next.Want, n.ID)
	}
}

// deliver takes the answers to what the pull asked for.
func (p *pull) deliver(blocks []objects.Block, lacks []objects.ID) {
	for _, content := range []bool{true, false} {
		for _, b := range blocks {
			if n := p.open[objects.Link{ID: b.ID(), Content: content}]; n != nil && n.left == 0 && !p.ended {
				p.arrive(n, b)
			}
		}
		for _, id := range lacks {
			if n := p.open[objects.Link{ID: id, Content: content}]; n != nil && n.left == 0 && !p.ended {
				p.source.link.idle = 0
				p.miss(n)
			}
		}
	}
	if p.waiting && slices.Contains(lacks, p.record.Record) {
		p.end(lacking(p.record.Record))
	}
}

func (p *pull) count(b objects.Block) {
	k := p.source.link
	k.idle = 0
	k.Steps++
	k.Blocks++
	k.Bytes += int64(len(b.Bytes()))
}

// weight is about what a waiting list costs in memory, with its links.
func weight(b objects.Block) int { return 2*len(b.Bytes()) + 1024 }

func (p *pull) arrive(n *pendingBlock, b objects.Block) {
	p.asked--
	p.count(b)
	p.take(n, b)
}

// take stores a block or, if it is a list, goes on to its pieces first.
func (p *pull) take(n *pendingBlock, b objects.Block) {
	e := p.local.e
	switch links := b.Links(); {
	case p.shallow:
		p.check(e.Keeper.PutFetched(p.local.ID(), b, e.lazy(p.local.Lineage)))
	case !n.Content:
		p.check(e.store.Put(b))
		p.expand(b, 0)
	case len(links) == 0:
		p.check(e.store.Put(b))
	default:
		n.list = b
		n.left = len(links)
		p.push(links, n)
		p.held += weight(b)
		if p.held > maxHeld {
			p.end(pastLimit("bytes of nested lists", maxHeld))
		}
		return
	}
	p.close(n)
}

func (p *pull) miss(n *pendingBlock) {
	p.asked--
	if !n.Content {
		p.end(lacking(n.ID))
	} else if !p.shallow {
		p.missed = append(p.missed, n.ID)
	}
	p.close(n)
}

func lacking(id objects.ID) error {
	return fault.Unreachable.Errorf("the sender lacks a block that its head reaches: %w", &objects.MissingError{ID: id})
}

func (p *pull) close(n *pendingBlock) {
	delete(p.open, n.Link)
	for _, parent := range n.parents {
		p.release(parent)
	}
}

// release notes that one more piece of a list is dealt with.
func (p *pull) release(n *pendingBlock) {
	if n == nil || p.ended {
		return
	}
	n.left--
	if n.left > 0 {
		return
	}
	err := p.wantMissed()
	if err == nil {
		err = p.local.e.store.Put(n.list)
	}
	p.check(err)
	p.held -= weight(n.list)
	p.close(n)
}

func (p *pull) wantMissed() error {
	missed := p.missed
	p.missed = nil
	return p.local.wantlist.Add(missed)
}
