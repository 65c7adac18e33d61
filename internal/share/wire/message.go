// Package wire carries [share.Files] over a byte stream, one request to a stream. Neither
// side trusts the other. The protocol is promised for good: see docs/link-protocol.md.
package wire

import (
	"io"
	"time"

	"example.org/ivy/internal/share"
)

// Stream carries one request. Its Close and its deadlines end calls that are blocked.
type Stream interface {
	io.ReadWriteCloser
	SetReadDeadline(time.Time) error
	SetWriteDeadline(time.Time) error
}

// version rises only for a change that an older server must not pass over.
const version = 1

// Limits, in bytes.
const (
	// maxHello bounds what is read from a client that has shown no credential.
	maxHello = 4 << 10
	maxFrame = 1 << 20
	// maxData is the most that this version sends in one frame of data.
	maxData = 128 << 10
	// maxEvent bounds the frames of one event together.
	maxEvent = 256 << 20
)

// kind is the first byte of a frame.
type kind byte

const (
	kindHello  kind = 1
	kindArgs   kind = 2
	kindPing   kind = 3
	kindItem   kind = 4
	kindBegin  kind = 5
	kindData   kind = 6
	kindEnd    kind = 7
	kindFail   kind = 8
	kindEvent  kind = 9
	kindStep   kind = 10
	kindCommit kind = 11
	kindDone   kind = 12
	kindError  kind = 13
)

// verb names a request.
type verb string

const (
	verbInfo  verb = "info"
	verbHold  verb = "hold"
	verbList  verb = "list"
	verbRead  verb = "read"
	verbApply verb = "apply"
	verbWatch verb = "watch"
)

// hasSteps reports whether steps and a commit frame follow the arguments.
func (v verb) hasSteps() bool { return v == verbApply || v == verbResolve }

type hello struct {
	Version    uint64 `cbor:"1,keyasint"`
	Credential []byte `cbor:"2,keyasint"`
	Verb       verb   `cbor:"3,keyasint"`
	// IdleMillis is for how long the client bears silence.
	IdleMillis uint32 `cbor:"4,keyasint,omitempty"`
}

// nothing is an empty map, to which a later version may add.
type nothing struct{}

type held struct {
	Moment share.Moment `cbor:"1,keyasint"`
}

type readArgs struct {
	At    share.Moment `cbor:"1,keyasint,omitempty"`
	Parts []share.Part `cbor:"2,keyasint"`
	// Skip is how many bytes of the first part came on earlier streams. They are not sent
	// again, but the trailer covers them, so that they are verified too.
	Skip int64 `cbor:"3,keyasint,omitempty"`
}

type begin struct {
	Entry  share.Entry `cbor:"1,keyasint"`
	Offset int64       `cbor:"2,keyasint,omitempty"`
}

func hasData(s share.Step) bool { return s.Op == share.Put || s.Op == share.Append }
