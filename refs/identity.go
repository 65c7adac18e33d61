// Package refs names what the object store holds: who the members of a view
// are, and how far each of their logs has come.
//
// Everything here certifies itself. A view's lineage is the hash of its first
// block, each later view is signed by the owner or an admin of the one before, and
// each head by the member whose log it ends. So it does not matter who relays them,
// and a node needs no read key to check them. Views that were signed apart merge, by
// the rules in docs/members.md.
//
// Errors have kinds: see [objects.ErrorKindOf].
package refs

import (
	"bytes"
	"crypto/ecdh"
	"crypto/ed25519"
	"crypto/hpke"
	"crypto/rand"
	"crypto/sha512"
	"encoding/base32"
	"errors"
	"strings"
	"sync"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/textfile"
	"example.org/ivy/objects"
	"filippo.io/edwards25519"
	"lukechampine.com/blake3"
)

// Key is a member's public Ed25519 key.
type Key [ed25519.PublicKeySize]byte

const keyPrefix = "ivy"

var keyEncoding = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

// String returns the key as people pass it on, with a checksum against typos.
func (k Key) String() string {
	sum := blake3.Sum256(k[:])
	return keyPrefix + keyEncoding.EncodeToString(append(k[:], sum[:3]...))
}

// Short returns enough of the key for people to tell it from others.
func (k Key) Short() string { return k.String()[:len(keyPrefix)+8] }

// ParseKey reads the form that [Key.String] writes.
func ParseKey(s string) (Key, error) {
	clean := strings.ToLower(textfile.Unquote(s))
	b, err := keyEncoding.DecodeString(strings.TrimPrefix(clean, keyPrefix))
	if err != nil || len(b) < len(Key{}) || Key(b).String() != clean {
		return Key{}, fault.Usage.Errorf("%q is not a member's key, or has a wrong character", s).
			WithHint("`ivy id` on their machine prints it")
	}
	return Key(b), nil
}

// Compare orders keys by their bytes.
func (k Key) Compare(other Key) int { return bytes.Compare(k[:], other[:]) }

// MarshalBinary returns the 32 bytes.
func (k Key) MarshalBinary() ([]byte, error) { return k[:], nil }

// UnmarshalBinary is the inverse of MarshalBinary.
func (k *Key) UnmarshalBinary(b []byte) error { return codec.Fill(k[:], b) }

// MarshalText returns the form of [Key.String].
func (k Key) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

// UnmarshalText is the inverse of MarshalText.
func (k *Key) UnmarshalText(b []byte) (err error) {
	*k, err = ParseKey(string(b))
	return err
}

// Purpose keeps a signature made for one thing from passing for another.
type Purpose string

func (p Purpose) bind(message []byte) []byte { return append([]byte("ivy 1 "+p+"\x00"), message...) }

// Verify reports whether k signed message for this purpose.
func (k Key) Verify(p Purpose, message, signature []byte) bool {
	return ed25519.Verify(k[:], p.bind(message), signature)
}

// Seed is all that is secret about an identity.
type Seed [ed25519.SeedSize]byte

// Identity is a member's private key.
type Identity struct {
	private   ed25519.PrivateKey
	unwrapper func() (hpke.PrivateKey, error)
}

// NewIdentity makes a random identity.
func NewIdentity() *Identity {
	var seed Seed
	_, _ = rand.Read(seed[:]) // never fails
	return IdentityFrom(seed)
}

// IdentityFrom returns the identity with this seed.
func IdentityFrom(seed Seed) *Identity {
	id := &Identity{private: ed25519.NewKeyFromSeed(seed[:])}
	id.unwrapper = sync.OnceValues(id.x25519)
	return id
}

// Seed returns the secret from which [IdentityFrom] makes id again.
func (id *Identity) Seed() Seed { return Seed(id.private) }

// Key returns the public key.
func (id *Identity) Key() Key { return Key(id.private[ed25519.SeedSize:]) }

// Sign signs message for one purpose.
func (id *Identity) Sign(p Purpose, message []byte) []byte {
	return ed25519.Sign(id.private, p.bind(message))
}

const wrapInfo = "ivy 1 read key"

// wrap encrypts a read key with HPKE to the X25519 twin of k, as age does for
// SSH keys, so that one short key is all that a new member has to send.
func (k Key) wrap(secret objects.Secret) ([]byte, error) {
	point, err := new(edwards25519.Point).SetBytes(k[:])
	if err != nil {
		return nil, fault.Usage.Errorf("%s is not a usable key: %w", k, err)
	}
	public, err := hpke.DHKEM(ecdh.X25519()).NewPublicKey(point.BytesMontgomery())
	if err != nil {
		return nil, err
	}
	return hpke.Seal(public, hpke.HKDFSHA256(), hpke.AES256GCM(), []byte(wrapInfo), secret[:])
}

func (id *Identity) x25519() (hpke.PrivateKey, error) {
	scalar := sha512.Sum512(id.private.Seed())
	twin, err := ecdh.X25519().NewPrivateKey(scalar[:32])
	if err != nil {
		return nil, err
	}
	return hpke.NewDHKEMPrivateKey(twin)
}

func (id *Identity) unwrap(wrapped []byte) (secret objects.Secret, err error) {
	private, err := id.unwrapper()
	if err != nil {
		return secret, err
	}
	b, err := hpke.Open(private, hpke.HKDFSHA256(), hpke.AES256GCM(), []byte(wrapInfo), wrapped)
	if err != nil || len(b) != len(secret) {
		return secret, errors.New("the read key is not wrapped to this member")
	}
	return objects.Secret(b), nil
}
