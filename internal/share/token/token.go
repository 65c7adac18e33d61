// Package token is the text of a link: one word that says where its issuer is, and proves
// the right to ask.
package token

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"encoding/hex"
	"regexp"
	"strings"
	"unicode"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/textfile"
)

const (
	prefix       = "ivylink"
	version      = 1
	checksumSize = 5
	secretSize   = 16
	maxText      = 16 << 10
	// MaxAddrs is the most addresses that a link has.
	MaxAddrs = 32
	// minBody is shorter than any link, and longer than what follows the prefix in a name
	// such as "ivylinks".
	minBody = 24
)

var encoding = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

// Secret is what the holder of a link shows.
type Secret []byte

// Hash is what the issuer keeps of a secret.
type Hash [sha256.Size]byte

// ID names a link, and is no secret.
type ID string

// NewSecret returns a random secret.
func NewSecret() Secret {
	secret := make(Secret, secretSize)
	_, _ = rand.Read(secret) // never fails
	return secret
}

// Hash returns the hash of s.
func (s Secret) Hash() Hash { return sha256.Sum256(s) }

// ID returns the name of the link that has this hash.
func (h Hash) ID() ID { return ID(hex.EncodeToString(h[:6])) }

// Link is what the text of a link holds.
type Link struct {
	_ struct{} `cbor:",toarray"`
	// Peer is the issuer's libp2p peer ID, and Addrs are its multiaddrs, all as bytes.
	Peer   []byte
	Secret Secret
	Addrs  [][]byte
}

// Text returns the link as one word of letters and digits.
func (l Link) Text() string {
	raw := append([]byte{version}, codec.Encode(l)...)
	sum := sha256.Sum256(raw)
	return prefix + encoding.EncodeToString(append(raw, sum[:checksumSize]...))
}

// String keeps the secret out of whatever prints l by mistake.
func (Link) String() string { return prefix + "…" }

// clean undoes what a link picks up on its way: spaces, quotes, emphasis, line breaks and capitals.
func clean(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.In(r, unicode.White_Space, unicode.Quotation_Mark, unicode.Cf) || strings.ContainsRune("`<>\\*_", r) {
			return -1
		}
		return unicode.ToLower(r)
	}, textfile.Unquote(text))
}

// Parse reads the form of [Link.Text], as people paste it. No error has any of the text.
func Parse(text string) (Link, error) {
	bad := func(why string) (Link, error) {
		return Link{}, fault.Usage.Errorf("the link %s", why).WithHint("copy the whole line that `ivy link new` printed")
	}
	if len(text) > maxText {
		return bad("is too long to be one")
	}
	// A label may come before it, and that may well be "Ivy link:".
	text = clean(text)
	start := linkLike.FindStringIndex(text)
	if start == nil && strings.Contains(text, prefix) {
		return bad("is cut short")
	}
	if start == nil {
		return bad("does not start with " + prefix)
	}
	text = strings.TrimRight(text[start[0]+len(prefix):], ".,:;!?)")
	if strings.Contains(text, ":") {
		return Link{}, fault.Usage.Errorf("the link has something after a colon").
			WithHint("a path follows a link only in an argument, as in `ivy ls LINK:/sub/path`")
	}
	for strings.HasPrefix(text, prefix) {
		text = text[len(prefix):]
	}
	raw, err := encoding.DecodeString(text)
	end := len(raw) - checksumSize
	sum := sha256.Sum256(raw[:max(end, 0)])
	if err != nil || end < 1 || !bytes.Equal(sum[:checksumSize], raw[end:]) || encoding.EncodeToString(raw) != text {
		return bad("has a wrong or missing character: its checksum does not match")
	}
	if raw[0] > version {
		return Link{}, fault.Failure.Errorf("the link was made by a newer version of ivy").WithHint("upgrade ivy")
	}
	l, err := codec.Decode[Link](raw[1:end])
	complete := len(l.Secret) == secretSize && len(l.Peer) > 0 && len(l.Addrs) <= MaxAddrs
	if err != nil || !complete || l.Text() != prefix+text {
		return bad("is not well formed")
	}
	return l, nil
}

// linkLike matches a link, and what is left of one that was cut or mistyped.
var linkLike = regexp.MustCompile(`(?i)` + prefix + `[a-z0-9]{24,}`)

// Looks reports whether text is meant as a link, even if it is a damaged one.
func Looks(text string) bool {
	return len(text) >= len(prefix)+minBody && linkLike.MatchString(clean(text))
}

// Cut splits a word of the form LINK or LINK:/path. The path of a bare link is "/".
func Cut(word string) (link, path string, ok bool) {
	link, rest, hasPath := strings.Cut(word, "/")
	if !Looks(link) {
		return "", "", false
	}
	link, named := strings.CutSuffix(link, ":")
	if hasPath && !named {
		return "", "", false
	}
	return link, "/" + rest, true
}

// gap is what breaks a link into lines or groups, as typed or in the escapes of a quoted string.
const gap = `(?:[\s>\pZ\p{Cf}]|\\[nrt]|\\u[0-9a-f]{4}|\\)`

// echoed matches a link with its later lines, or one in small groups. Every link of this
// version goes on with "agb", which tells the latter from prose after the word.
var echoed = regexp.MustCompile(`(?i)` + prefix + `(?:[a-z0-9]{24,}(?:` + gap + `+[a-z0-9]{12,})*|` + gap + `*a` + gap + `*g` + gap + `*b(?:` + gap + `*[a-z0-9])+)`)

// Redact replaces each link in a text.
func Redact(text string) string { return echoed.ReplaceAllLiteralString(text, Link{}.String()) }
