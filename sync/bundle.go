package sync

import (
	"bufio"
	"cmp"
	"context"
	"io"
	"slices"

	"example.org/ivy/internal/peer/exchange"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// A bundle is this text, a byte for its version, and frames: views, heads, blocks, end.
const (
	bundleMagic    = "ivy bundle\n"
	bundleBatch    = 1 << 20
	maxBundleViews = 64 << 20 // bytes
)

// WriteBundle writes l's views and heads, and all that the heads reach, for a
// home that holds the records up to since. Content that is not here is left out.
func (n *Node) WriteBundle(ctx context.Context, w io.Writer, l *refs.Lineage, since refs.Vector) error {
	return n.WriteWholeBundle(ctx, w, l, since, nil)
}

// WriteWholeBundle is [Node.WriteBundle] that calls fetch for each block of content that is
// not here. That is the first of ids, and the others come next. Top is the top block of its
// content. Fetch puts the block into the store, or has the bundle do without, or fails.
func (n *Node) WriteWholeBundle(ctx context.Context, w io.Writer, l *refs.Lineage, since refs.Vector,
	fetch func(ctx context.Context, top objects.ID, ids []objects.ID) (leaveOut bool, err error),
) error {
	_, heads := l.Heads()
	if err := n.opts.Registry.Store().Sync(); err != nil {
		return err
	}
	b := &bundler{node: n, lineage: l, fetch: fetch, out: bufio.NewWriterSize(w, 64<<10), seen: map[objects.Link]bool{}}
	_, b.err = b.out.Write(append([]byte(bundleMagic), version))
	for _, view := range l.ViewBlocks() {
		b.write(exchange.Message{Views: true, Blocks: []objects.Block{view}})
	}
	for batch := range slices.Chunk(heads, exchange.MaxHeads) {
		b.write(exchange.Message{Heads: batch})
	}
	for _, h := range heads {
		b.log(ctx, h.Tip, slices.Clone(since.Of(h.Tip.Log)))
	}
	b.flush()
	if b.err != nil {
		return b.err
	}
	return cmp.Or(writeFrame(b.out, frame{End: true}), b.out.Flush())
}

// bundler writes a bundle. After its first error it writes nothing more.
type bundler struct {
	node    *Node
	lineage *refs.Lineage
	fetch   func(ctx context.Context, top objects.ID, ids []objects.ID) (leaveOut bool, err error)
	out     *bufio.Writer
	seen    map[objects.Link]bool
	batch   []objects.Block
	size    int
	err     error
}

func (b *bundler) write(m exchange.Message) {
	m.Lineage = b.lineage.ID()
	if b.err == nil {
		b.err = writeFrame(b.out, frame{Exchange: &m})
	}
}

func (b *bundler) flush() {
	if len(b.batch) > 0 {
		b.write(exchange.Message{Blocks: b.batch})
	}
	b.batch, b.size = nil, 0
}

// log writes the records from tip back to one that since covers, with all that they
// reach.
func (b *bundler) log(ctx context.Context, tip refs.Tip, since refs.Vector) {
	get := b.node.opts.Registry.Store().Get
	for tip.Seq > 0 && b.err == nil {
		for i := range since {
			for since[i].Seq > tip.Seq {
				since[i], _ = since[i].Prev(get) // a record that is not here vouches for nothing
			}
		}
		if slices.Contains(since, tip) {
			return
		}
		b.tree(ctx, objects.Link{ID: tip.Record}, int(min(tip.Seq-1, 1)))
		if b.err == nil {
			tip, b.err = tip.Prev(get)
		}
	}
}

// level is a block on the way down from a record, and its links that are yet to be followed.
type level struct {
	link  objects.Link
	block objects.Block
	links []objects.Link
}

// tree writes root and the blocks that it reaches, each after those that it links to. It
// leaves out the first skip links of the root.
func (b *bundler) tree(ctx context.Context, root objects.Link, skip int) {
	for path := []level{{links: []objects.Link{root}}}; b.err == nil; b.err = cmp.Or(b.err, ctx.Err()) {
		top := &path[len(path)-1]
		if len(top.links) == 0 {
			if len(path) == 1 {
				return
			}
			b.batch = append(b.batch, top.block)
			b.size += len(top.block.Bytes())
			path = path[:len(path)-1]
			if b.size >= bundleBatch || len(b.batch) == exchange.MaxIDs {
				b.flush()
			}
			continue
		}
		link := top.links[0]
		top.links = top.links[1:]
		if b.seen[link] {
			continue
		}
		b.seen[link] = true
		block, ok := b.block(link.ID)
		if !ok && link.Content && b.fetch != nil {
			block, ok = b.fetchBlock(ctx, link, path)
		}
		if ok {
			links := block.Links()
			path = append(path, level{link, block, links[min(skip, len(links)):]})
			skip = 0
		} else if !link.Content {
			b.err = &objects.MissingError{ID: link.ID}
		}
	}
}

func (b *bundler) block(id objects.ID) (objects.Block, bool) {
	b.node.mu.Lock()
	defer b.node.mu.Unlock()
	return b.node.core.Block(b.lineage, id)
}

// fetchAhead is how many blocks a bundle asks for at once.
const fetchAhead = 128

// fetchBlock gets the content that link leads to, from the end of path.
func (b *bundler) fetchBlock(ctx context.Context, link objects.Link, path []level) (objects.Block, bool) {
	store := b.node.opts.Registry.Store()
	if store.Has(link.ID) { // it is not this view's to give
		return objects.Block{}, false
	}
	ids, ahead := []objects.ID{link.ID}, path[len(path)-1].links
	for _, next := range ahead[:min(len(ahead), fetchAhead)] {
		if next.Content && !b.seen[next] {
			ids = append(ids, next.ID)
		}
	}
	top := link
	first := slices.IndexFunc(path, func(l level) bool { return l.link.Content })
	if first >= 0 {
		top = path[first].link
	}
	leaveOut, err := b.fetch(ctx, top.ID, ids)
	if leaveOut && err == nil {
		// A version that cannot be left out may share this block, or the lists above it.
		delete(b.seen, link)
		for _, l := range path {
			if l.link.Content {
				delete(b.seen, l.link)
			}
		}
		return objects.Block{}, false
	}
	block, ok := b.block(link.ID)
	if !ok && !store.Has(link.ID) {
		err = cmp.Or(err, error(&objects.MissingError{ID: link.ID}))
	}
	b.err = cmp.Or(b.err, err)
	return block, ok
}
