// Package link is the connection between a command and the daemon: where it
// is, how messages are framed, and the command's side of a call.
//
// It runs before the rest of the program is initialised, so it may import only
// os and what os imports. One more package, even strings, would put it behind
// libp2p in the order of initialisation.
package link

import "errors"

// Kind says what a message means. The frame, and the kinds up to Failed, are
// the same in every version, so that any build can replace any other.
type Kind byte

// The kinds of message, with their fields.
const (
	Ping     Kind = iota + 1 // either way; answered by Reply
	Reply                    // the answer to the request with the same ID
	Stop                     // to the daemon: exit
	Call                     // to the daemon: a Request, with three descriptors
	Refused                  // to the client: the call did not run and never will
	Foreign                  // to the client: refused, as no version is shared
	Failed                   // to the client: exit code, message, hint
	Accepted                 // to the client: the call starts now
	Exit                     // to the client: exit code
	RunHere                  // to the client: run the command yourself
	Open                     // to the client: path, flags, mode; Reply: errno and a descriptor
	Read                     // to the client: most bytes of stdin; Reply: errno, data
	Write                    // to the client: descriptor 1 or 2, data; Reply: errno, count
	Exec                     // to the client: argc, argv, environment; Reply: status, error
	Cancel                   // to the client: stop the Exec with this ID
	Lease                    // to the client: milliseconds; stop every Exec unless another comes by then
)

// Files asks the daemon to speak the protocol of package share/wire on this connection. It
// is answered by Reply, Refused or Failed. Programs that use the public package client send
// it, so it too is the same in every later version.
const Files Kind = 64

const (
	headerSize = 9        // kind, ID, length of the body
	maxBody    = 16 << 20 // well over what a kernel allows for argv and environment
	maxFiles   = 3
)

// ErrMalformed marks bytes that are not a message.
var ErrMalformed = errors.New("malformed message on the daemon's socket")

// Message is one frame. Whoever receives it owns its descriptors.
type Message struct {
	Kind   Kind
	ID     uint32
	Fields []string
	Files  []int
}

// Field returns field i, or "" if there is none.
func (m Message) Field(i int) string {
	if i >= len(m.Fields) {
		return ""
	}
	return m.Fields[i]
}

// Int returns the [Number] in field i, or -1 if there is none.
func (m Message) Int(i int) int {
	f := m.Field(i)
	if len(f) != 4 {
		return -1
	}
	return int(int32(uint32At(f)))
}

// Number encodes n as a field.
func Number(n int) string { return string(appendUint32(nil, uint32(n))) }

func (m Message) encode() []byte {
	size := 0
	for _, f := range m.Fields {
		size += 4 + len(f)
	}
	b := append(make([]byte, 0, headerSize+size), byte(m.Kind))
	b = appendUint32(appendUint32(b, m.ID), uint32(size))
	for _, f := range m.Fields {
		b = append(appendUint32(b, uint32(len(f))), f...)
	}
	return b
}

// decode reads one message through fill, which fills its argument or fails.
func decode(fill func([]byte) error) (Message, error) {
	var header [headerSize]byte
	if err := fill(header[:]); err != nil {
		return Message{}, err
	}
	size := uint32At(header[5:])
	if size > maxBody {
		return Message{}, ErrMalformed
	}
	body := make([]byte, size)
	if err := fill(body); err != nil {
		return Message{}, err
	}
	m := Message{Kind: Kind(header[0]), ID: uint32At(header[1:])}
	for rest := string(body); rest != ""; {
		if len(rest) < 4 || uint32At(rest) > uint32(len(rest)-4) {
			return Message{}, ErrMalformed
		}
		end := 4 + uint32At(rest)
		m.Fields = append(m.Fields, rest[4:end])
		rest = rest[end:]
	}
	return m, nil
}

func appendUint32(b []byte, n uint32) []byte {
	return append(b, byte(n), byte(n>>8), byte(n>>16), byte(n>>24))
}

func uint32At[T string | []byte](b T) uint32 {
	return uint32(b[0]) | uint32(b[1])<<8 | uint32(b[2])<<16 | uint32(b[3])<<24
}
