package storagenode

import (
	"bytes"
	"encoding/binary"
	"io"
	"strings"
	"unicode"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/peer/overlay"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

const (
	protocolID = "/ivy/storage/1"
	dhtPrefix  = "/ivy"
)

// Limits on a message.
const (
	maxMessage = 16 << 20
	maxBatch   = 4 << 20 // bytes of blocks, manifests or views, unless there is only one
	maxIDs     = 4096
	maxAddrs   = 16
	maxAddr    = 300
	maxCard    = 1024 // bytes of one that is worth remembering
)

// request is all that the dialer writes on a stream. It asks one thing.
type request struct {
	Hello    *peerRecord  `cbor:"1,keyasint,omitempty"` // empty from a home that stores nothing
	Ask      []question   `cbor:"2,keyasint,omitempty"`
	Hold     *Manifest    `cbor:"3,keyasint,omitempty"`
	Put      *put         `cbor:"4,keyasint,omitempty"`
	Get      []objects.ID `cbor:"5,keyasint,omitempty"`
	Query    *Query       `cbor:"6,keyasint,omitempty"`
	Post     *post        `cbor:"7,keyasint,omitempty"`
	Look     *look        `cbor:"8,keyasint,omitempty"`
	Lost     []objects.ID `cbor:"9,keyasint,omitempty"` // manifests of which the sender lost blocks
	Releases []release    `cbor:"10,keyasint,omitempty"`
	Known    []contact    `cbor:"11,keyasint,omitempty"` // with a hello
	Card     overlay.Card `cbor:"12,keyasint,omitempty"`
}

// reply is all that the other side writes back.
type reply struct {
	Problem    *problem     `cbor:"1,keyasint,omitempty"`
	PeerRecord *peerRecord  `cbor:"2,keyasint,omitempty"`
	Statuses   []holdStatus `cbor:"3,keyasint,omitempty"`
	Wanted     []objects.ID `cbor:"4,keyasint,omitempty"`
	Blocks     [][]byte     `cbor:"5,keyasint,omitempty"`
	Inventory  *Inventory   `cbor:"6,keyasint,omitempty"`
	Releases   []release    `cbor:"7,keyasint,omitempty"`
	Anchor     bool         `cbor:"8,keyasint,omitempty"` // it keeps the view that was looked for
	Manifests  []*Manifest  `cbor:"9,keyasint,omitempty"`
	Views      [][]byte     `cbor:"10,keyasint,omitempty"`
	Heads      []refs.Head  `cbor:"11,keyasint,omitempty"`
	Refused    []problem    `cbor:"12,keyasint,omitempty"` // heads
	More       bool         `cbor:"13,keyasint,omitempty"` // the answer was cut short
	Known      []contact    `cbor:"14,keyasint,omitempty"`
	Card       overlay.Card `cbor:"15,keyasint,omitempty"` // with a hello
	Plea       plea         `cbor:"16,keyasint,omitempty"` // with a hello
}

// peerRecord is what a storage node says of itself.
type peerRecord struct {
	Name  string   `cbor:"1,keyasint,omitempty"`
	Zone  string   `cbor:"2,keyasint,omitempty"`
	Addrs [][]byte `cbor:"3,keyasint,omitempty"`
}

// question asks whether a node holds a group, or would take it.
type question struct {
	_        struct{} `cbor:",toarray"`
	Manifest objects.ID
	Signer   refs.Key
	Size     int64
}

// holdStatus is a node's answer to a question.
type holdStatus uint8

const (
	unasked  holdStatus = iota // never sent
	refuses                    // it would not take the group, or is giving it up
	accepts                    // it would take the group, or holds a part
	lends                      // it holds all, in space that may be taken back
	promises                   // it holds all, in space that is promised
)

func (s holdStatus) holds() bool { return s == lends || s == promises }

// put carries blocks of a group that the node has agreed to hold.
type put struct {
	Manifest objects.ID `cbor:"1,keyasint"`
	Blocks   [][]byte   `cbor:"2,keyasint"`
}

// post brings an anchor up to date on a view.
type post struct {
	Lineage   objects.ID   `cbor:"1,keyasint"`
	Names     []objects.ID `cbor:"2,keyasint,omitempty"` // of manifests and views that it may want
	Manifests []*Manifest  `cbor:"3,keyasint,omitempty"`
	Views     [][]byte     `cbor:"4,keyasint,omitempty"`
	Heads     []refs.Head  `cbor:"5,keyasint,omitempty"`
}

// look asks an anchor for the manifests that name blocks or, with none, for the
// heads and the views.
type look struct {
	Lineage objects.ID   `cbor:"1,keyasint"`
	Blocks  []objects.ID `cbor:"2,keyasint,omitempty"`
	// Back also asks for so many older manifests that have structure.
	Back  uint16       `cbor:"3,keyasint,omitempty"`
	Views []objects.ID `cbor:"4,keyasint,omitempty"` // that the asker has
	// Signers asks instead for the manifests of these keys, in the order of their IDs.
	Signers []refs.Key  `cbor:"5,keyasint,omitempty"`
	After   *objects.ID `cbor:"6,keyasint,omitempty"` // the last of those that the asker has
}

// problem is an error on its way to a peer.
type problem struct {
	Kind fault.Kind `cbor:"1,keyasint"`
	Text string     `cbor:"2,keyasint"`
}

func problemOf(err error) *problem { return &problem{fault.KindOf(err), err.Error()} }

func (p *problem) err() error {
	if p == nil {
		return nil
	}
	return min(max(p.Kind, fault.Usage), fault.Failure).Errorf("%s", printable(p.Text, 500))
}

// printable makes a peer's words safe for a terminal.
func printable(s string, limit int) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return '?'
	}, s[:min(len(s), limit)])
}

func (r *request) check() error {
	longest := max(len(r.Ask), len(r.Get), len(r.Lost), len(r.Releases))
	if p := r.Put; p != nil {
		longest = max(longest, len(p.Blocks))
	}
	if p := r.Post; p != nil {
		longest = max(longest, len(p.Names), len(p.Manifests), len(p.Views), len(p.Heads))
	}
	if l := r.Look; l != nil {
		longest = max(longest, len(l.Blocks), len(l.Views), len(l.Signers))
	}
	if longest > maxIDs {
		return fault.Usage.Errorf("a list in a request is past the limit of %d items", maxIDs)
	}
	return nil
}

func writeMessage[T request | reply](w io.Writer, m *T) error {
	body := codec.Encode(m)
	if len(body) > maxMessage {
		return tooLarge(int64(len(body)))
	}
	first := min(len(body), 32<<10) // a small message takes one write, and a large one is not copied
	_, err := w.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(body))), body[:first]...))
	if err == nil && first < len(body) {
		_, err = w.Write(body[first:])
	}
	return err
}

// readMessage allocates as the bytes arrive, not as the sender announces them.
func readMessage[T request | reply](r io.Reader) (*T, error) {
	var prefix [4]byte
	if _, err := io.ReadFull(r, prefix[:]); err != nil {
		return nil, err
	}
	size := int64(binary.BigEndian.Uint32(prefix[:]))
	if size > maxMessage {
		return nil, tooLarge(size)
	}
	var body bytes.Buffer
	body.Grow(int(min(size, 1<<20)) + bytes.MinRead)
	if _, err := io.CopyN(&body, r, size); err != nil {
		return nil, err
	}
	m, err := codec.DecodeMessage[T](body.Bytes())
	if err != nil {
		return nil, fault.Usage.Errorf("a message is not well formed: %w", err)
	}
	return &m, nil
}

func tooLarge(size int64) error {
	return fault.Usage.Errorf("a message of %d bytes is past the limit of %d", size, maxMessage)
}

// batches cuts items into runs that fit in one message.
func batches[T any](items []T, size func(T) int64) (runs [][]T) {
	for len(items) > 0 {
		n, total := 1, size(items[0])
		for ; n < min(len(items), maxIDs) && total+size(items[n]) <= maxBatch; n++ {
			total += size(items[n])
		}
		runs = append(runs, items[:n:n])
		items = items[n:]
	}
	return runs
}
