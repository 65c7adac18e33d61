package objects

import (
	"encoding/binary"
	"sync"

	"lukechampine.com/blake3"
)

// Secret is a read key, or the key under which content is cut and compared.
type Secret [32]byte

// KeyID names a read key without revealing it.
type KeyID [8]byte

func (s Secret) derive(purpose string, out []byte) {
	blake3.DeriveKey(out, "ivy 1 "+purpose, s[:])
}

// ID returns the name under which blocks refer to this read key.
func (s Secret) ID() (id KeyID) {
	s.derive("key id", id[:])
	return id
}

// macKey is BLAKE3 in keyed mode. A hasher takes 18 KiB, so they are reused.
type macKey struct {
	key     Secret
	hashers sync.Pool
}

func (k *macKey) mac(parts ...[]byte) (sum [32]byte) {
	h, ok := k.hashers.Get().(*blake3.Hasher)
	if !ok {
		h = blake3.New(len(sum), k.key[:])
	}
	defer k.hashers.Put(h)
	h.Reset()
	for _, p := range parts {
		_, _ = h.Write(p) // a hash takes everything
	}
	h.Sum(sum[:0])
	return sum
}

// epoch holds what derives from one read key.
type epoch struct {
	id         KeyID
	salt, seal macKey
}

// Keyring holds the keys of one view. It is safe for concurrent use.
type Keyring struct {
	sum  macKey
	gear [256]uint64

	mu      sync.RWMutex
	current *epoch
	epochs  map[KeyID]*epoch
}

// NewKeyring returns a keyring that cuts and compares content under one key,
// which a view keeps for life, and seals under the read key current.
func NewKeyring(content, current Secret) *Keyring {
	k := &Keyring{epochs: map[KeyID]*epoch{}}
	content.derive("content sum", k.sum.key[:])
	var table [8 * len(k.gear)]byte
	content.derive("chunk gear", table[:])
	for i := range k.gear {
		k.gear[i] = binary.BigEndian.Uint64(table[8*i:])
	}
	k.Use(current)
	return k
}

// Add lets the keyring open blocks sealed under s.
func (k *Keyring) Add(s Secret) { k.add(s, false) }

// Use adds s and seals with it from now on.
func (k *Keyring) Use(s Secret) { k.add(s, true) }

func (k *Keyring) add(s Secret, use bool) {
	e := &epoch{id: s.ID()}
	s.derive("block salt", e.salt.key[:])
	s.derive("block key", e.seal.key[:])
	k.mu.Lock()
	defer k.mu.Unlock()
	k.epochs[e.id] = e
	if use {
		k.current = e
	}
}

func (k *Keyring) sealing() *epoch {
	k.mu.RLock()
	defer k.mu.RUnlock()
	return k.current
}

func (k *Keyring) opening(id KeyID) *epoch {
	k.mu.RLock()
	defer k.mu.RUnlock()
	return k.epochs[id]
}
