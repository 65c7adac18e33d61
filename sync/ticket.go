package sync

import (
	"bytes"
	"encoding/base32"
	"strings"
	"unicode"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/textfile"
	"example.org/ivy/objects"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	"lukechampine.com/blake3"
)

const (
	ticketPrefix   = "ivyticket"
	ticketVersion  = 1
	ticketChecksum = 5
	secretSize     = 16
	maxTicketText  = 16 << 10
	maxTicketAddrs = 12
)

var ticketEncoding = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

// Ticket lets one machine join a view. Whoever has it can use it.
type Ticket struct{ body ticketBody }

type ticketBody struct {
	_       struct{} `cbor:",toarray"`
	Lineage objects.ID
	Peer    peer.ID
	Secret  []byte
	Addrs   [][]byte
}

// Lineage returns the key of the view that the ticket is for.
func (t Ticket) Lineage() objects.ID { return t.body.Lineage }

// String returns the ticket as one word of letters and digits.
func (t Ticket) String() string {
	raw := append([]byte{ticketVersion}, codec.Encode(t.body)...)
	sum := blake3.Sum256(raw)
	return ticketPrefix + ticketEncoding.EncodeToString(append(raw, sum[:ticketChecksum]...))
}

func (t Ticket) addrs() (addrs []string) {
	for _, raw := range t.body.Addrs {
		if a, err := ma.NewMultiaddrBytes(raw); err == nil && !namesPeer(a) {
			addrs = append(addrs, a.String())
		}
	}
	return addrs
}

// ParseTicket reads the form of [Ticket.String], whatever spaces, quotes, line
// breaks or capitals it picked up on its way.
func ParseTicket(s string) (Ticket, error) {
	bad := func(why string) (Ticket, error) {
		return Ticket{}, fault.Usage.Errorf("the ticket %s", why).WithHint("copy the whole line that `ivy invite` printed")
	}
	if len(s) > maxTicketText {
		return bad("is too long to be one")
	}
	// A label or the command may come before it, and a full stop after.
	_, text, ok := strings.Cut(strings.Map(func(r rune) rune {
		if unicode.In(r, unicode.White_Space, unicode.Quotation_Mark, unicode.Cf) || strings.ContainsRune("`<>\\", r) {
			return -1
		}
		return unicode.ToLower(r)
	}, textfile.Unquote(s)), ticketPrefix)
	if !ok {
		return bad("does not start with " + ticketPrefix)
	}
	raw, err := ticketEncoding.DecodeString(text)
	end := len(raw) - ticketChecksum
	sum := blake3.Sum256(raw[:max(end, 0)])
	intact := err == nil && end >= 1 && bytes.Equal(sum[:ticketChecksum], raw[end:])
	if !intact || ticketEncoding.EncodeToString(raw) != text {
		return bad("has a wrong or missing character: its checksum does not match")
	}
	if raw[0] > ticketVersion {
		return Ticket{}, &objects.NewerError{What: "the ticket"}
	}
	body, err := codec.Decode[ticketBody](raw[1:end])
	t := Ticket{body}
	complete := len(body.Secret) == secretSize && !body.Lineage.IsZero() && len(body.Addrs) <= maxAddrs
	if err != nil || !complete || t.String() != ticketPrefix+text {
		return bad("is not well formed")
	}
	return t, nil
}
