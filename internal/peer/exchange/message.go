package exchange

import (
	"slices"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"lukechampine.com/blake3"
)

// Limits on what a peer may send.
const (
	MaxLineages = 1024    // on one connection
	MaxIDs      = 1 << 14 // in one list of blocks or views
	MaxHeads    = 1 << 12 // in one message
	MaxTips     = 1 << 16 // held or offered, in one lineage
	MaxQueued   = 1 << 18 // blocks asked for and not yet sent
	maxViews    = 1 << 16 // named on one connection
)

// Message is about one lineage. Any of its parts may be present.
type Message struct {
	Lineage objects.ID `cbor:"1,keyasint"`
	State   *State     `cbor:"2,keyasint,omitempty"`
	// Have names records that the sender holds durably, with all before them.
	Have refs.Vector `cbor:"3,keyasint,omitempty"`
	// Heads are offered. The sender offers them to the peers in Told as well.
	Heads   []refs.Head `cbor:"4,keyasint,omitempty"`
	Told    []Tag       `cbor:"5,keyasint,omitempty"`
	Refused []Refusal   `cbor:"6,keyasint,omitempty"`
	// Want asks for blocks, and Runs for records. Urgent ones jump the queue.
	Want   []objects.ID `cbor:"7,keyasint,omitempty"`
	Urgent []objects.ID `cbor:"8,keyasint,omitempty"`
	Runs   []Run        `cbor:"9,keyasint,omitempty"`
	// Lacks names blocks that were asked for and will not come.
	Lacks []objects.ID `cbor:"10,keyasint,omitempty"`
	// Views says that Blocks are views, each after the one that it succeeds.
	Views  bool            `cbor:"11,keyasint,omitempty"`
	Blocks []objects.Block `cbor:"-"`
	// Visible asks for Heads to be answered with Shows, and with Have only later.
	Visible bool `cbor:"12,keyasint,omitempty"`
	// Shows names records that the sender has added, and that may not be on its disk.
	Shows refs.Vector `cbor:"13,keyasint,omitempty"`
	// Wanting, if set, says from now on whether the sender lacks content of the records
	// that it holds, and has yet to ask the receiver for it.
	Wanting *bool `cbor:"14,keyasint,omitempty"`
}

// Promises reports whether m speaks for what is on the sender's disk.
func (m Message) Promises() bool {
	return m.State != nil || m.Views || len(m.Have) > 0 || len(m.Heads) > 0
}

func (m Message) empty() bool {
	return !m.Promises() && m.Wanting == nil && len(m.Shows)+len(m.Refused)+len(m.Want)+len(m.Urgent)+len(m.Runs) == 0
}

// Standing says whether a node will exchange a lineage with a peer.
type Standing uint8

// The standings.
const (
	Declined Standing = 0
	Learning Standing = 1 // it needs the peer's views to tell
	Sharing  Standing = 2
)

// State opens a lineage, and is sent again when the sender's views change. It
// asks the receiver to offer everything that the sender lacks.
type State struct {
	Serial   uint64       `cbor:"1,keyasint"` // from 1; the highest counts
	Standing Standing     `cbor:"2,keyasint"`
	Views    []objects.ID `cbor:"3,keyasint,omitempty"`
	Lazy     bool         `cbor:"4,keyasint,omitempty"`
}

// Refusal says why an offered head was not taken.
type Refusal struct {
	_      struct{} `cbor:",toarray"`
	Tip    refs.Tip
	Reason string
}

// Run asks for a record and those before it, Count in all, in one message.
type Run struct {
	_     struct{} `cbor:",toarray"`
	From  objects.ID
	Count uint64
}

// Tag stands for a peer where a clash would only delay a head.
type Tag uint32

func tagOf(peer PeerID) Tag {
	sum := blake3.Sum256([]byte(peer))
	return Tag(sum[0])<<24 | Tag(sum[1])<<16 | Tag(sum[2])<<8 | Tag(sum[3])
}

func (m Message) check() error {
	switch {
	case max(len(m.Want), len(m.Urgent), len(m.Runs), len(m.Lacks), len(m.Blocks), len(m.Told)) > MaxIDs,
		m.State != nil && len(m.State.Views) > MaxIDs:
		return pastLimit("blocks in a message", MaxIDs)
	case len(m.Heads) > MaxHeads:
		return pastLimit("heads in a message", MaxHeads)
	case max(len(m.Have), len(m.Shows), len(m.Refused)) > MaxTips:
		return pastLimit("logs", MaxTips)
	case m.Lineage.IsZero() || !m.Have.Valid() || !m.Shows.Valid() || m.State != nil && m.State.Standing > Sharing,
		slices.ContainsFunc(m.Heads, func(h refs.Head) bool { return !refs.Vector{h.Tip}.Valid() }):
		return fault.Usage.Errorf("a message is not well formed")
	}
	return nil
}

func pastLimit(what string, limit int) error {
	return fault.Usage.Errorf("past the limit of %d %s", limit, what)
}

// pool holds the blocks that came with a message. Only those that a checked head
// reaches, or that were asked for, get into the store.
type pool map[objects.ID]objects.Block

func poolOf(blocks []objects.Block) pool {
	if len(blocks) == 0 {
		return nil
	}
	p := make(pool, len(blocks))
	for _, b := range blocks {
		p[b.ID()] = b
	}
	return p
}
