package record

import (
	"errors"
	"fmt"
	"sync"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// Limits on one record.
const (
	MaxMessage = 64 << 10
	MaxOps     = 1 << 24
	// FullEvery bounds the records to read to learn what one of them had seen.
	FullEvery = 128

	blockOps    = 1024
	blockWeight = 1 << 20
)

// Record is one entry of a log. Its operations apply together or not at all.
type Record struct {
	ID   objects.ID `cbor:"-"`
	Prev objects.ID `cbor:"-"` // the block's first link

	Lineage objects.ID `cbor:"1,keyasint"`
	Log     refs.Log   `cbor:"2,keyasint"`
	Seq     uint64     `cbor:"3,keyasint"`
	Time    int64      `cbor:"4,keyasint"` // nanoseconds since 1970, for display
	// Seen holds the newest records seen of other logs: of all if Full, else of
	// those that moved since the record before.
	Seen    refs.Vector `cbor:"5,keyasint,omitempty"`
	Full    bool        `cbor:"6,keyasint,omitempty"`
	Message string      `cbor:"7,keyasint,omitempty"`
	// Spilled counts the operations in each block that comes before Ops.
	Spilled []uint32 `cbor:"8,keyasint,omitempty"`
	Ops     []Op     `cbor:"9,keyasint,omitempty"`

	// Mark lets the member whose log it is, and nobody else, recognise the record.
	Mark []byte `cbor:"10,keyasint,omitempty"`

	blocks []objects.ID
}

// Tip names r.
func (r *Record) Tip() refs.Tip { return refs.Tip{Log: r.Log, Seq: r.Seq, Record: r.ID} }

// Blocks returns the blocks that hold r's spilled operations.
func (r *Record) Blocks() []objects.ID { return r.blocks }

// Len counts r's operations.
func (r *Record) Len() int {
	n := len(r.Ops)
	for _, count := range r.Spilled {
		n += int(count)
	}
	return n
}

// MustBeFull reports whether the record with this number holds a whole vector.
func MustBeFull(seq uint64) bool { return seq%FullEvery == 1 }

func (r *Record) links() []objects.Link {
	var links []objects.Link
	if r.Seq > 1 {
		links = append(links, objects.Link{ID: r.Prev})
	}
	for _, id := range r.blocks {
		links = append(links, objects.Link{ID: id})
	}
	return contentLinks(links, r.Ops)
}

func contentLinks(links []objects.Link, ops []Op) []objects.Link {
	for i := range ops {
		if c := ops[i].Content; c != nil && !c.Block.IsZero() {
			links = append(links, objects.Link{ID: c.Block, Content: true})
		}
	}
	return links
}

func (r *Record) check() error {
	badVector := !r.Seen.Valid() || len(r.Seen.Of(r.Log)) > 0
	incomplete := MustBeFull(r.Seq) && !r.Full
	switch {
	case r.Seq == 0 || badVector || incomplete:
		return errors.New("its version vector is not well formed")
	case len(r.Message) > MaxMessage:
		return fmt.Errorf("its message is longer than %d bytes", MaxMessage)
	case r.Len() > MaxOps || len(r.Ops) > blockOps:
		return errors.New("it has too many operations")
	}
	return nil
}

// Builder writes one record, and stores its operations as they pile up, on another
// processor.
type Builder struct {
	Record
	vault  *objects.Vault
	count  uint32
	weight int

	storing sync.WaitGroup // for the last full block, and owns blocks and err meanwhile
	stored  []Op           // that block, whose memory the next but one takes
	err     error
}

// NewBuilder starts a record with the header r.
func NewBuilder(vault *objects.Vault, r Record) *Builder { return &Builder{Record: r, vault: vault} }

// Count returns the number of operations so far.
func (b *Builder) Count() uint32 { return b.count }

// Add appends a valid operation. What that points to must not change afterwards.
func (b *Builder) Add(op Op) error {
	if b.count == MaxOps {
		return fault.Usage.Errorf("one change holds at most %d operations", MaxOps).WithHint("store it in parts")
	}
	if len(b.Ops) == blockOps || b.weight > blockWeight {
		b.storing.Wait()
		if b.err != nil {
			return b.err
		}
		full := b.Ops
		b.Spilled = append(b.Spilled, uint32(len(full)))
		b.Ops, b.stored, b.weight = b.stored[:0], full, 0
		b.storing.Go(func() {
			var id objects.ID
			id, b.err = b.vault.Put(objects.KindOps, contentLinks(nil, full), codec.Encode(full))
			b.blocks = append(b.blocks, id)
		})
	}
	b.Ops = append(b.Ops, op)
	b.count++
	b.weight += op.weight()
	return nil
}

// Store seals the record and sets its ID.
func (b *Builder) Store() (err error) {
	b.storing.Wait()
	if b.err != nil {
		return b.err
	}
	if err := b.check(); err != nil {
		return fault.Usage.Errorf("cannot write the record: %w", err)
	}
	b.ID, err = b.vault.Put(objects.KindRecord, b.links(), codec.Encode(&b.Record))
	return err
}
