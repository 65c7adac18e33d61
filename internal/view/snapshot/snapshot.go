// Package snapshot keeps an ordered map as a Merkle tree of sealed blocks. Keys
// alone decide where nodes end, so equal maps have equal blocks however they
// were built, and a change rewrites only the nodes on the way to it.
package snapshot

import (
	"encoding/binary"
	"iter"
	"sort"

	"example.org/ivy/internal/kv"
	"example.org/ivy/objects"
	lru "github.com/hashicorp/golang-lru/v2"
)

const maxLevel = 16

// node is a leaf of keys and values at level 0. Above, each key is the last
// under the child beside it.
type node struct {
	level    int
	keys     []string
	values   [][]byte
	children []objects.Link
}

func (n *node) encode() []byte {
	size := 1
	for _, key := range n.keys {
		size += len(key) + 4 // and, as a rule, both lengths
	}
	for _, value := range n.values {
		size += len(value)
	}
	body := append(make([]byte, 0, size), byte(n.level))
	for i, key := range n.keys {
		body = append(binary.AppendUvarint(body, uint64(len(key))), key...)
		if n.level == 0 {
			body = append(binary.AppendUvarint(body, uint64(len(n.values[i]))), n.values[i]...)
		}
	}
	return body
}

// field reads bytes that are not empty, after their length in its shortest form.
func field(b []byte) (value, rest []byte) {
	n, size := binary.Uvarint(b)
	if size <= 0 || b[size-1] == 0 || n > uint64(len(b)-size) {
		return nil, nil
	}
	end := size + int(n)
	return b[size:end:end], b[end:]
}

// decode returns nil for what is no node.
func decode(body []byte, links []objects.Link) *node {
	if len(body) < 2 || body[0] > maxLevel {
		return nil
	}
	n := &node{level: int(body[0]), children: links}
	for rest := body[1:]; len(rest) > 0; {
		var key, value []byte
		key, rest = field(rest)
		if key == nil || len(n.keys) > 0 && n.keys[len(n.keys)-1] >= string(key) {
			return nil
		}
		n.keys = append(n.keys, string(key))
		if n.level == 0 {
			value, rest = field(rest)
			if value == nil {
				return nil
			}
			n.values = append(n.values, value)
		}
	}
	if len(n.values)+len(links) != len(n.keys) {
		return nil
	}
	return n
}

// Forest reads and writes the maps of one view. It is safe for concurrent use.
type Forest struct {
	vault *objects.Vault
	nodes *lru.Cache[objects.ID, *node]
}

// NewForest keeps maps in vault.
func NewForest(vault *objects.Vault) *Forest {
	nodes, _ := lru.New[objects.ID, *node](768) // fails only for sizes below 1
	return &Forest{vault: vault, nodes: nodes}
}

// WithVault returns a forest that shares the cache of f, and reads from vault.
func (f *Forest) WithVault(vault *objects.Vault) *Forest {
	return &Forest{vault: vault, nodes: f.nodes}
}

func (f *Forest) load(id objects.ID) (*node, error) {
	if n, ok := f.nodes.Get(id); ok {
		return n, nil
	}
	body, links, err := f.vault.Get(id, objects.KindSnapshot)
	if err != nil {
		return nil, err
	}
	n := decode(body, links)
	if n == nil {
		return nil, &objects.MalformedError{ID: id, Reason: "not a node of a snapshot"}
	}
	f.nodes.Add(id, n)
	return n, nil
}

// child returns the i-th child of parent. It checks that the node lies where its parent
// says, so that a crafted snapshot cannot show one node many times.
func (f *Forest) child(parent *node, i int) (*node, error) {
	n, err := f.load(parent.children[i].ID)
	if err != nil {
		return nil, err
	}
	fits := n.level == parent.level-1 && n.keys[len(n.keys)-1] == parent.keys[i]
	overlaps := i > 0 && n.keys[0] <= parent.keys[i-1]
	if !fits || overlaps {
		return nil, &objects.MalformedError{ID: parent.children[i].ID, Reason: "it is out of place in its snapshot"}
	}
	return n, nil
}

// Map returns the map with this root. The zero ID is the empty map.
func (f *Forest) Map(root objects.ID) kv.Reader { return reader{f, root} }

// IsMap reports whether r is just what [Forest.Map] returns for root.
func IsMap(r kv.Reader, root objects.ID) bool {
	m, ok := r.(reader)
	return ok && m.root == root
}

type reader struct {
	*Forest
	root objects.ID
}

func (r reader) Get(key string) ([]byte, error) {
	if r.root.IsZero() {
		return nil, nil
	}
	n, err := r.load(r.root)
	for err == nil {
		i := sort.SearchStrings(n.keys, key)
		switch {
		case i == len(n.keys) || n.level == 0 && n.keys[i] != key:
			return nil, nil
		case n.level == 0:
			return n.values[i], nil
		}
		n, err = r.child(n, i)
	}
	return nil, err
}

func (r reader) Scan(lo, hi string) iter.Seq2[kv.Pair, error] {
	return func(yield func(kv.Pair, error) bool) {
		if r.root.IsZero() {
			return
		}
		if n, err := r.load(r.root); err != nil {
			yield(kv.Pair{}, err)
		} else {
			r.scan(n, lo, hi, yield)
		}
	}
}

func (r reader) scan(n *node, lo, hi string, yield func(kv.Pair, error) bool) bool {
	for i := sort.SearchStrings(n.keys, lo); i < len(n.keys); i++ {
		if n.level == 0 {
			if n.keys[i] >= hi || !yield(kv.Pair{Key: n.keys[i], Value: n.values[i]}, nil) {
				return false
			}
			continue
		}
		child, err := r.child(n, i)
		if err != nil {
			yield(kv.Pair{}, err)
			return false
		}
		if !r.scan(child, lo, hi, yield) {
			return false
		}
	}
	return true
}
