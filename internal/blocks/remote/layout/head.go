package layout

import (
	"errors"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

const signHead refs.Purpose = "remote head"

// Limits on the files that a reader takes into memory.
const (
	MaxHeadSize  = 16 << 20
	MaxIndexSize = 64 << 20
)

// maxSeq is the last number that fits in the name of a head.
const maxSeq = 999_999_999_999

// ErrDamaged is for a file whose bytes are not what its name or its head says.
var ErrDamaged error = fault.Failure.Errorf("it is damaged")

// Head is all that one machine says on a remote. Each replaces the one before it.
type Head struct {
	Member  refs.Key `cbor:"1,keyasint"`
	Machine Token    `cbor:"2,keyasint"`
	Seq     uint64   `cbor:"3,keyasint"`
	// Time is by the writer's clock, in seconds. It says only how lately a member was about.
	Time  int64  `cbor:"4,keyasint"`
	Views []View `cbor:"5,keyasint"`
	Runs  []Run  `cbor:"6,keyasint"`
}

// View is how far a machine has come in a view. Its records are on the remote, under this
// machine's prefix or another's.
type View struct {
	Lineage objects.ID `cbor:"1,keyasint"`
	// From is the view that it was derived from, if any.
	From objects.ID `cbor:"2,keyasint"`
	// Lists are the lists of members, each after the one that it succeeds.
	Lists []objects.ID `cbor:"3,keyasint"`
	Heads []refs.Head  `cbor:"4,keyasint"`
	// Replaced says that the machine has put a derived view in its place.
	Replaced bool `cbor:"5,keyasint,omitempty"`
}

// Run is an index, and with it the packs that it lists.
type Run struct {
	Index Token `cbor:"1,keyasint"`
	Size  int64 `cbor:"2,keyasint"`
	// Retiring says that it is about to be deleted, so nobody may rely on its blocks.
	Retiring bool `cbor:"3,keyasint,omitempty"`
}

type signed struct {
	_    struct{} `cbor:",toarray"`
	Body []byte
	Sig  []byte
}

// Writer returns the prefix that h speaks for.
func (h Head) Writer() Writer { return WriterOf(h.Member, h.Machine) }

// Sign returns the file of a head, and its bytes.
func (h Head) Sign(id *refs.Identity) (HeadFile, []byte, error) {
	body := codec.Encode(h)
	data := codec.Encode(signed{Body: body, Sig: id.Sign(signHead, body)})
	if h.Seq > maxSeq || len(data) > MaxHeadSize {
		return HeadFile{}, nil, fault.Failure.Errorf("a head would be past the limit of %d bytes or %d changes", MaxHeadSize, int64(maxSeq))
	}
	return headFile(h.Writer(), h.Seq, data), data, nil
}

// ParseHead checks the signature of a head, and returns the file that it belongs in.
func ParseHead(data []byte) (Head, HeadFile, error) {
	outer, err := codec.Decode[signed](data)
	if err != nil {
		return Head{}, HeadFile{}, ErrDamaged
	}
	h, err := codec.DecodeMessage[Head](outer.Body)
	if err != nil || !h.Member.Verify(signHead, outer.Body, outer.Sig) {
		return Head{}, HeadFile{}, ErrDamaged
	}
	if _, err := codec.Decode[Head](outer.Body); errors.Is(err, codec.ErrUnknownField) {
		return Head{}, HeadFile{}, &objects.NewerError{What: "a head on the remote"}
	}
	for _, run := range h.Runs {
		if run.Size <= 0 || run.Size > MaxIndexSize {
			return Head{}, HeadFile{}, ErrDamaged
		}
	}
	return h, headFile(h.Writer(), h.Seq, data), nil
}
