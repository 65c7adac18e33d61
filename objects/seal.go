package objects

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"

	"lukechampine.com/blake3"
)

const (
	tagSize = 16
	// mostlyHashes is the size below which a record or a list holds little else. Compressing
	// one would delay every small change.
	mostlyHashes = 512
)

// Each key seals exactly one message, so the nonce can be fixed.
var nonce [12]byte

func (e *epoch) aead(salt []byte) (cipher.AEAD, error) {
	key := e.seal.mac(salt)
	c, err := aes.NewCipher(key[:])
	if err != nil {
		return nil, err
	}
	return cipher.NewGCM(c)
}

// Seal compresses and encrypts body. Equal input gives an equal block.
func (k *Keyring) Seal(kind Kind, links []Link, body []byte) (Block, error) {
	tmp := borrow()
	defer tmp.release()
	b, err := k.seal(kind, links, body, nil, tmp)
	b.raw = bytes.Clone(b.raw)
	return b, err
}

// seal takes the hash of body from a caller that has it already. The block lies
// in tmp.
func (k *Keyring) seal(kind Kind, links []Link, body []byte, hash *[32]byte, tmp *scratch) (Block, error) {
	if len(body) > MaxBlockSize {
		return Block{}, tooLarge(len(body))
	}
	method := byte(codecRaw)
	if kind != KindRecord && kind != KindList || len(body) >= mostlyHashes {
		method, body = compress(body, &tmp.body)
	}
	if method != codecRaw || hash == nil {
		hash = new(blake3.Sum256(body))
	}
	e := k.sealing()
	h := header(&tmp.block, kind, links, len(body)+tagSize)
	h[atCodec] = method
	copy(h[atKeyID:], e.id[:])
	salt := e.salt.mac(h, hash[:])
	copy(h[atSalt:atCount], salt[:])
	aead, err := e.aead(h[atSalt:atCount])
	if err != nil {
		return Block{}, err
	}
	sealed := aead.Seal(h[len(h):], nonce[:], body, h)
	return ParseBlock(h[:len(h)+len(sealed)])
}

// Open returns the body of a sealed block.
func (k *Keyring) Open(b Block) ([]byte, error) { return k.open(b, nil) }

// open, given the scratch in which b lies, decrypts in place and leaves the body there.
func (k *Keyring) open(b Block, tmp *scratch) ([]byte, error) {
	if b.KeyID() == (KeyID{}) {
		return nil, b.malformed("not sealed")
	}
	e := k.opening(b.KeyID())
	if e == nil {
		return nil, &NoKeyError{ID: b.id}
	}
	aead, err := e.aead(b.raw[atSalt:atCount])
	if err != nil {
		return nil, err
	}
	h, sealed := b.raw[:b.headerSize()], b.raw[b.headerSize():]
	var into []byte
	if tmp != nil {
		into = sealed[:0]
	} else {
		tmp = new(scratch)
	}
	body, err := aead.Open(into, nonce[:], sealed, h)
	if err != nil {
		return nil, b.malformed("its seal is broken")
	}
	switch h[atCodec] {
	case codecRaw:
		return body, nil
	case codecZstd:
		body, err = decompress(body, &tmp.body)
		if err != nil {
			return nil, b.malformed(err.Error())
		}
		return body, nil
	}
	return nil, &NewerError{What: "block " + b.id.Short()}
}
