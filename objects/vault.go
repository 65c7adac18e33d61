package objects

import (
	"bytes"
	"runtime"
	"slices"

	"example.org/ivy/internal/kv"
	lru "github.com/hashicorp/golang-lru/v2"
)

// Vault reads and writes the sealed blocks of one view. It is safe for
// concurrent use.
type Vault struct {
	store *Store
	keys  *Keyring
	fetch func(ID) error

	workers chan struct{} // bounds the chunks in flight, over all readers and writers
	lists   *lru.Cache[Content, []Content]
	chunks  *lru.Cache[Content, []byte]
}

// NewVault returns a vault over store. If fetch is not nil, it is asked to put
// a missing or damaged block into the store before a read gives up.
func NewVault(store *Store, keys *Keyring, fetch func(ID) error) *Vault {
	lists, _ := lru.New[Content, []Content](256) // fails only for sizes below 1
	chunks, _ := lru.New[Content, []byte](32)
	return &Vault{
		store: store, keys: keys, fetch: fetch,
		workers: make(chan struct{}, min(4*runtime.GOMAXPROCS(0), 32)), lists: lists, chunks: chunks,
	}
}

// WithFetch returns a vault that shares v's caches and has another fetch.
func (v *Vault) WithFetch(fetch func(ID) error) *Vault {
	other := *v
	other.fetch = fetch
	return &other
}

// Store returns the store under the vault.
func (v *Vault) Store() *Store { return v.store }

// Block returns a block, fetching it if it has to.
func (v *Vault) Block(id ID) (Block, error) { return v.block(id, new(scratch)) }

func (v *Vault) block(id ID, tmp *scratch) (Block, error) {
	b, _, err := v.store.get(id, tmp)
	if v.fetch == nil || !IsLost(err) {
		return b, err
	}
	if err := v.fetch(id); err != nil {
		return Block{}, err
	}
	b, _, err = v.store.get(id, tmp)
	return b, err
}

// Get returns the body and links of a sealed block, which must be of this kind.
func (v *Vault) Get(id ID, kind Kind) ([]byte, []Link, error) { return v.get(id, kind, new(scratch)) }

func (v *Vault) get(id ID, kind Kind, tmp *scratch) ([]byte, []Link, error) {
	b, err := v.block(id, tmp)
	if err != nil {
		return nil, nil, err
	}
	if b.Kind() != kind {
		return nil, nil, b.malformed("it is a " + b.Kind().String() + ", not a " + kind.String())
	}
	body, err := v.keys.open(b, tmp)
	return body, b.Links(), err
}

// Put seals and stores a block.
func (v *Vault) Put(kind Kind, links []Link, body []byte) (ID, error) {
	return v.put(kind, links, body, nil)
}

func (v *Vault) put(kind Kind, links []Link, body []byte, hash *[32]byte) (ID, error) {
	tmp := borrow()
	defer tmp.release()
	b, err := v.keys.seal(kind, links, body, hash, tmp)
	if err != nil {
		return ID{}, err
	}
	return b.id, v.store.Put(b)
}

func chunkKey(sum Sum) string { return keyChunk + string(sum[:8]) }

// leastHinted is the size below which a second copy of a piece, under another key, would
// cost hardly more than the index's hint to the first. Under one key, they are one block.
const leastHinted = 128

// putPiece stores body unless a block under any key holds those bytes already.
func (v *Vault) putPiece(sum Sum, kind Kind, links []Link, body []byte, hash *[32]byte) (ID, error) {
	if kind == KindChunk && len(body) < leastHinted {
		return v.put(kind, links, body, hash)
	}
	known, err := v.store.index.Get(chunkKey(sum))
	if err != nil {
		return ID{}, err
	}
	if len(known) == len(ID{}) {
		if ok, err := v.reuse(ID(known), kind, links, body); ok || err != nil {
			return ID(known), err
		}
	}
	id, err := v.put(kind, links, body, hash)
	if err == nil {
		v.store.index.Apply(kv.Pair{Key: chunkKey(sum), Value: id[:]})
	}
	return id, err
}

// reuse reports whether block id holds just this, and makes it ordinary if so.
// The index only suggests such a block: members can lie about sums.
func (v *Vault) reuse(id ID, kind Kind, links []Link, body []byte) (bool, error) {
	tmp := borrow()
	defer tmp.release()
	v.store.spare(id)
	b, at, err := v.store.get(id, tmp)
	if err != nil || b.Kind() != kind || !slices.Equal(b.Links(), links) {
		return false, nil
	}
	if at.seg.priority != Ordinary {
		tmp = nil // opening in place would spoil b
	}
	if held, err := v.keys.open(b, tmp); err != nil || !bytes.Equal(held, body) {
		return false, nil
	}
	if at.seg.priority != Ordinary {
		return true, v.store.Put(b)
	}
	at.stamp()
	return true, nil
}

// Learn notes where the pieces of c are, so that writing the same bytes reuses
// them whichever key or compressor sealed them. It reads local lists only.
func (v *Vault) Learn(c Content) {
	if c.Block.IsZero() || c.Level == 0 && c.Size < leastHinted {
		return
	}
	if known, _ := v.store.index.Get(chunkKey(c.Sum)); bytes.Equal(known, c.Block[:]) {
		return
	}
	v.store.index.Apply(kv.Pair{Key: chunkKey(c.Sum), Value: c.Block[:]})
	if c.Level > 0 {
		pieces, _ := v.WithFetch(nil).list(c) // what cannot be read cannot be reused
		for _, p := range pieces {
			v.Learn(p)
		}
	}
}
