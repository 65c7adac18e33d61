package sync

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/peer/exchange"
	"example.org/ivy/objects"
	pool "github.com/libp2p/go-buffer-pool"
)

const (
	// protocolID has no version, so that any two versions can tell each other theirs.
	protocolID = "/ivy/sync"
	version    = 1
	// viewFormat is the newest format of views that this version reads.
	viewFormat = 2
)

// Limits on a frame, in bytes.
const (
	maxHello          = 32 << 10
	maxStrangerHeader = 1 << 20
	maxHeader         = 8 << 20
	maxBlocks         = 8 << 20
)

// recycled is the size from which a block's memory is used again.
const recycled = 64 << 10

// frame is the unit on the wire. Its blocks follow it raw, so they are not copied.
type frame struct {
	Hello       *hello            `cbor:"1,keyasint,omitempty"`
	Bye         *problem          `cbor:"2,keyasint,omitempty"`
	Ping        uint64            `cbor:"3,keyasint,omitempty"`
	Pong        uint64            `cbor:"4,keyasint,omitempty"`
	Exchange    *exchange.Message `cbor:"5,keyasint,omitempty"`
	Parts       []part            `cbor:"6,keyasint,omitempty"`
	PeerRecords []peerRecord      `cbor:"7,keyasint,omitempty"`
	Call        *call             `cbor:"8,keyasint,omitempty"`
	Reply       *reply            `cbor:"9,keyasint,omitempty"`
	End         bool              `cbor:"10,keyasint,omitempty"` // of a bundle
	Void        bool              `cbor:"11,keyasint,omitempty"` // the receiver has no lease, whatever Pong says
	Calm        bool              `cbor:"12,keyasint,omitempty"` // the pong may wait for another frame
}

func (f frame) blockBytes() (n int64) {
	for _, p := range f.Parts {
		n += int64(p.Size)
	}
	return n
}

// hello is the first frame from each side of a session.
type hello struct {
	Version    uint64     `cbor:"1,keyasint"`
	Oldest     uint64     `cbor:"2,keyasint"` // the first version that the sender still speaks
	PeerRecord peerRecord `cbor:"3,keyasint"`
	Run        []byte     `cbor:"4,keyasint"`
	Joining    bool       `cbor:"5,keyasint,omitempty"`
	Observed   string     `cbor:"6,keyasint,omitempty"` // the receiver's address, as the sender sees it
	Format     uint64     `cbor:"7,keyasint,omitempty"` // the newest of views that the sender reads; 0 means 1
}

// part announces a block.
type part struct {
	_    struct{} `cbor:",toarray"`
	ID   objects.ID
	Size uint32
}

// problem is an error on its way to a peer.
type problem struct {
	Kind fault.Kind `cbor:"1,keyasint"`
	Text string     `cbor:"2,keyasint"`
	Hint string     `cbor:"3,keyasint,omitempty"`
}

func problemOf(err error) *problem {
	if err == nil {
		return nil
	}
	return &problem{Kind: fault.KindOf(err), Text: err.Error(), Hint: fault.HintOf(err)}
}

func (p *problem) err() error {
	if p == nil {
		return nil
	}
	kind := p.Kind
	if kind < fault.Usage || kind > fault.Failure {
		kind = fault.Failure
	}
	return kind.Errorf("%s", printable(p.Text)).WithHint("%s", printable(p.Hint))
}

// printable makes a peer's words safe for a terminal.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return '?'
	}, s[:min(len(s), 1000)])
}

// errProtocol marks a frame that arrived whole and cannot be right.
var errProtocol = errors.New("wrong message")

func protocolError(format string, args ...any) error {
	return fault.Failure.Errorf("%w: %w", errProtocol, fmt.Errorf(format, args...))
}

func writeFrame(w io.Writer, f frame) error {
	var blocks []objects.Block
	f.Parts = nil
	if f.Exchange != nil {
		blocks = f.Exchange.Blocks
	}
	for _, b := range blocks {
		f.Parts = append(f.Parts, part{ID: b.ID(), Size: uint32(len(b.Bytes()))})
	}
	header := codec.Encode(f)
	_, err := w.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(header))), header...))
	for _, b := range blocks {
		if err == nil {
			_, err = w.Write(b.Bytes())
		}
	}
	return err
}

// buffer returns n bytes with any content. Large ones come back by [frame.recycle].
func buffer(n int) []byte {
	if n < recycled {
		return make([]byte, n)
	}
	return pool.Get(n)
}

// recycle ends the use of f's chunks. Other blocks may outlive their frame.
func (f frame) recycle() {
	for _, b := range f.Exchange.Blocks {
		if len(b.Bytes()) >= recycled && b.Kind() == objects.KindChunk && len(b.Links()) == 0 {
			pool.Put(b.Bytes())
		}
	}
}

// readFrame refuses what is past a limit before it reads or allocates it.
func readFrame(r io.Reader, headerLimit, blocksLimit int) (frame, error) {
	var prefix [4]byte
	if _, err := io.ReadFull(r, prefix[:]); err != nil {
		return frame{}, err
	}
	size := int64(binary.BigEndian.Uint32(prefix[:]))
	if size > int64(headerLimit) {
		return frame{}, protocolError("%d bytes are past the limit of %d", size, headerLimit)
	}
	header := make([]byte, size)
	if _, err := io.ReadFull(r, header); err != nil {
		return frame{}, err
	}
	f, err := codec.DecodeMessage[frame](header)
	if err != nil {
		return frame{}, protocolError("%w", err)
	}
	total := f.blockBytes()
	tooMany := total > int64(blocksLimit) || len(f.Parts) > exchange.MaxIDs
	for _, p := range f.Parts {
		if p.Size > objects.MaxBlockSize || tooMany || f.Exchange == nil {
			return frame{}, protocolError("its blocks are past the limit of %d bytes each and %d in all", objects.MaxBlockSize, blocksLimit)
		}
	}
	for _, p := range f.Parts {
		raw := buffer(int(p.Size))
		if _, err := io.ReadFull(r, raw); err != nil {
			return frame{}, err
		}
		b, err := objects.ParseBlock(raw)
		if err != nil {
			return frame{}, protocolError("%w", err)
		}
		if b.ID() != p.ID {
			return frame{}, protocolError("the bytes of block %s do not match its ID", p.ID.Short())
		}
		f.Exchange.Blocks = append(f.Exchange.Blocks, b)
	}
	return f, nil
}
