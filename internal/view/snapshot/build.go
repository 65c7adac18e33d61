package snapshot

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"iter"
	"math/bits"

	"example.org/ivy/internal/kv"
	"example.org/ivy/objects"
)

const (
	fanoutBits = 5
	// maxNode ends a node whose keys, by chance or by design, do not.
	maxNode = 128 << 10
)

// endsNode reports whether a node at this level ends with key.
func endsNode(key string, level int) bool {
	sum := sha256.Sum256([]byte(key))
	return bits.LeadingZeros64(binary.BigEndian.Uint64(sum[:])) >= fanoutBits*(level+1)
}

// Update returns the root of the map that differs from root's by changes, which
// come in key order. An empty value removes its key.
func (f *Forest) Update(ctx context.Context, root objects.ID, changes iter.Seq2[kv.Pair, error]) (objects.ID, error) {
	return f.build(ctx, root, changes, func(n *node) (objects.ID, error) {
		return f.vault.Put(objects.KindSnapshot, n.children, n.encode())
	})
}

// RootAfter returns what [Forest.Update] would if its vault sealed with keys, and stores
// nothing.
func (f *Forest) RootAfter(ctx context.Context, keys *objects.Keyring, root objects.ID, changes iter.Seq2[kv.Pair, error]) (objects.ID, error) {
	return f.build(ctx, root, changes, func(n *node) (objects.ID, error) {
		b, err := keys.Seal(objects.KindSnapshot, n.children, n.encode())
		return b.ID(), err
	})
}

func (f *Forest) build(ctx context.Context, root objects.ID, changes iter.Seq2[kv.Pair, error], put func(*node) (objects.ID, error)) (objects.ID, error) {
	next, stop := iter.Pull2(changes)
	defer stop()
	b := &builder{Forest: f, ctx: ctx, pull: next, put: put}
	b.advance()
	if !root.IsZero() {
		n, err := f.load(root)
		if err != nil {
			return root, err
		}
		b.rewrite(n, true)
	}
	for b.more && b.err == nil {
		b.takeChange()
	}
	return b.finish()
}

// builder holds the open node of each level. Its first error ends all work.
type builder struct {
	*Forest
	ctx   context.Context
	pull  func() (kv.Pair, error, bool)
	put   func(*node) (objects.ID, error)
	next  kv.Pair
	more  bool
	open  [maxLevel + 2]node
	sizes [maxLevel + 2]int
	err   error
	last  [maxLevel + 2]closedNode // of each level, since put need not store them
}

type closedNode struct {
	id       objects.ID
	children []objects.Link
}

func (b *builder) advance() {
	var err error
	b.next, err, b.more = b.pull()
	if err != nil {
		b.err = err
	}
}

func (b *builder) takeChange() {
	if len(b.next.Value) > 0 {
		b.add(0, b.next.Key, b.next.Value, objects.ID{})
	}
	b.advance()
}

// rewrite feeds n to the builder with the changes that fall in it. The last node
// of a level was cut short, so all further changes fall in it.
func (b *builder) rewrite(n *node, last bool) {
	for i, key := range n.keys {
		if b.err != nil {
			return
		}
		if n.level == 0 {
			replaced := false
			for b.more && b.next.Key <= key && b.err == nil {
				replaced = b.next.Key == key
				b.takeChange()
			}
			if !replaced {
				b.add(0, key, n.values[i], objects.ID{})
			}
			continue
		}
		lastChild := last && i == len(n.keys)-1
		if changed := b.more && (lastChild || b.next.Key <= key); !changed && b.closedBelow(n.level) {
			b.add(n.level, key, nil, n.children[i].ID)
		} else if child, err := b.child(n, i); err != nil {
			b.err = err
		} else {
			b.rewrite(child, lastChild)
		}
	}
}

// closedBelow reports whether no node is open below a level, so that a whole subtree can
// be reused.
func (b *builder) closedBelow(level int) bool {
	for l := range level {
		if len(b.open[l].keys) > 0 {
			return false
		}
	}
	return true
}

func (b *builder) add(level int, key string, value []byte, child objects.ID) {
	n := &b.open[level]
	n.keys = append(n.keys, key)
	if level == 0 {
		n.values = append(n.values, value)
	} else {
		n.children = append(n.children, objects.Link{ID: child})
	}
	b.sizes[level] += len(key) + len(value)
	if level < maxLevel && (b.sizes[level] >= maxNode || endsNode(key, level)) {
		b.close(level)
	}
}

// close stores the open node of a level, and adds it to the one above.
func (b *builder) close(level int) {
	n := b.open[level]
	n.level = level
	b.open[level] = node{}
	b.sizes[level] = 0
	if b.err == nil {
		b.err = b.ctx.Err()
	}
	if b.err == nil {
		var id objects.ID
		id, b.err = b.put(&n)
		b.last[level] = closedNode{id, n.children}
		b.add(level+1, n.keys[len(n.keys)-1], nil, id)
	}
}

// finish closes the open nodes, and returns the root.
func (b *builder) finish() (root objects.ID, err error) {
	for level := range b.open {
		above := false
		for l := level + 1; l < len(b.open); l++ {
			above = above || len(b.open[l].keys) > 0
		}
		if n := &b.open[level]; !above && len(n.children) == 1 {
			root = n.children[0].ID
			break
		} else if len(n.keys) > 0 {
			b.close(level)
		}
	}
	// The root is the lowest node that holds everything.
	for b.err == nil && !root.IsZero() {
		children, err := b.childrenOf(root)
		if err != nil || len(children) != 1 {
			return root, err
		}
		root = children[0].ID
	}
	return root, b.err
}

// childrenOf takes a node that is alone on its level, so the last there or an old one.
func (b *builder) childrenOf(id objects.ID) ([]objects.Link, error) {
	for _, n := range b.last {
		if n.id == id {
			return n.children, nil
		}
	}
	n, err := b.load(id)
	if err != nil {
		return nil, err
	}
	return n.children, nil
}
