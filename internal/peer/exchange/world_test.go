package exchange

import (
	"fmt"
	"slices"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

type home struct {
	*Exchange
	identity *refs.Identity
	lineage  objects.ID
	isLazy   bool
}

func (n *home) l() *refs.Lineage { return n.Registry.Lineage(n.lineage) }

func (n *home) start(store *objects.Store) {
	n.Exchange = New(Config{
		Self: n.Self, Member: n.identity.Key(), Registry: must.Get(refs.OpenRegistry(store)),
		Lazy: func(*refs.Lineage) bool { return n.isLazy }, Trusts: func(PeerID) bool { return true },
	})
}

func (n *home) put(kind objects.Kind, body string, links ...objects.Link) objects.Link {
	b := must.Get(objects.Unsealed(kind, links, []byte(body)))
	if err := n.store.Put(b); err != nil {
		panic(err)
	}
	return objects.Link{ID: b.ID(), Content: kind == objects.KindChunk || kind == objects.KindList}
}

// file stores two levels of lists over chunks of the given size.
func (n *home) file(name string, lists, chunks, size int) objects.Link {
	var top []objects.Link
	for i := range lists {
		var pieces []objects.Link
		for j := range chunks {
			pieces = append(pieces, n.put(objects.KindChunk, fmt.Sprintf("%s %d %*d", name, i, size, j)))
		}
		top = append(top, n.put(objects.KindList, "", pieces...))
	}
	return n.put(objects.KindList, "", top...)
}

func (n *home) tips() refs.Vector {
	if n.l() == nil {
		return nil
	}
	_, heads := n.l().Heads()
	return refs.TipsOf(heads)
}

func (n *home) write(body string, links ...objects.Link) refs.Tip {
	tip := refs.Tip{Log: refs.NewLog(n.Member, refs.MainLog, n.lineage)}
	if own := n.tips().Of(tip.Log); len(own) > 0 {
		tip = own[0]
		links = append([]objects.Link{{ID: own[0].Record}}, links...)
	}
	tip.Seq, tip.Record = tip.Seq+1, n.put(objects.KindRecord, body, links...).ID
	if err := n.l().Append(n.identity, tip, objects.ID{}); err != nil {
		panic(err)
	}
	return tip
}

// missing counts the blocks that the node's heads reach and its store lacks.
func (n *home) missing() (structure, content int) {
	seen := map[objects.Link]bool{}
	var walk func(objects.Link)
	walk = func(l objects.Link) {
		if seen[l] {
			return
		}
		seen[l] = true
		if b, err := n.store.Get(l.ID); err == nil {
			for _, next := range b.Links() {
				walk(next)
			}
		} else if l.Content {
			content++
		} else {
			structure++
		}
	}
	for _, t := range n.tips() {
		walk(objects.Link{ID: t.Record})
	}
	return structure, content
}

type letter struct {
	from, to *home
	Message
}

// world delivers messages when a test says so. The first node owns the view.
type world struct {
	t       testing.TB
	nodes   []*home
	transit []letter
	// What has been delivered.
	messages, blocks, bytes int
}

func newWorld(t testing.TB, size int) *world {
	w := &world{t: t}
	var members []refs.Member
	for i := range size {
		n := w.add(refs.IdentityFrom(refs.Seed{byte(i + 1)}))
		members = append(members, refs.Member{Key: n.Member, Role: refs.Writer})
	}
	l := must.Get(w.nodes[0].Registry.Create(w.nodes[0].identity, "main", members))
	for _, n := range w.nodes {
		n.lineage = l.ID()
	}
	return w
}

func (w *world) add(id *refs.Identity) *home {
	n := &home{Exchange: &Exchange{Config: Config{Self: PeerID(fmt.Sprint(len(w.nodes)))}}, identity: id}
	n.start(objects.NewMemoryStore())
	w.nodes = append(w.nodes, n)
	n.lineage = w.nodes[0].lineage
	return n
}

func (w *world) connect(a, b *home) {
	w.cut(a, b)
	a.Connect(b.Self, b.Member)
	b.Connect(a.Self, a.Member)
}

func (w *world) connectAll() {
	for i, a := range w.nodes {
		for _, b := range w.nodes[:i] {
			if a.link(b.Self) == nil {
				w.connect(a, b)
			}
		}
	}
}

func (w *world) cut(a, b *home) {
	a.Disconnect(b.Self)
	b.Disconnect(a.Self)
	w.transit = slices.DeleteFunc(w.transit, func(l letter) bool { return l.from == a && l.to == b || l.from == b && l.to == a })
}

func (w *world) collect(from *home) {
	for _, to := range w.nodes {
		for _, m := range from.Drain(to.Self) {
			w.transit = append(w.transit, letter{from, to, m})
		}
	}
}

func (w *world) deliver(l letter) {
	w.messages++
	for _, b := range l.Blocks {
		w.blocks, w.bytes = w.blocks+1, w.bytes+len(b.Bytes())
	}
	must.Succeed(w.t, l.to.Receive(l.from.Self, l.Message))
}

// hop delivers all that there is to send, and reports whether there was any.
func (w *world) hop() bool {
	for _, n := range w.nodes {
		w.collect(n)
	}
	letters := w.transit
	w.transit = nil
	for _, l := range letters {
		w.deliver(l)
	}
	return len(letters) > 0
}

// run returns how many hops it took until all was said.
func (w *world) run() (hops int) {
	for w.hop() {
		hops++
		if hops > 1000 {
			w.t.Fatal("the nodes never fall silent")
		}
	}
	return hops
}

func (w *world) tick(times int) {
	for range times {
		for _, n := range w.nodes {
			n.Tick()
		}
	}
}

func (w *world) recount() {
	w.messages = 0
	w.blocks = 0
	w.bytes = 0
}

func (w *world) expectEqual(nodes ...*home) {
	w.t.Helper()
	for _, n := range nodes {
		if !slices.Equal(n.tips(), nodes[0].tips()) || n.l().View().ID != nodes[0].l().View().ID {
			w.t.Fatalf("node %s has %v, node %s has %v", n.Self, n.tips(), nodes[0].Self, nodes[0].tips())
		}
		if structure, content := n.missing(); structure > 0 || content > 0 && !n.isLazy {
			w.t.Fatalf("node %s lacks %d blocks of structure and %d of content", n.Self, structure, content)
		}
	}
}
