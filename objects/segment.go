package objects

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"sync/atomic"

	"lukechampine.com/blake3"
)

// A segment file is a run of frames: marker, type, length, check, payload.
// The marker is random and stands in the file's name, so a reader can find the
// next frame after damage, and no payload can pass for a frame.
const (
	frameBlock = 'B'
	frameRefs  = 'R'
	frameSync  = 'S' // says how much of the segment was durable when written

	atFrameType   = 8
	atFrameLength = 9
	atFrameCheck  = 13
	frameHeader   = 21

	segmentLimit = 128 << 20
)

type segment struct {
	number uint32
	marker [8]byte
	file   SegmentFile
	size   atomic.Int64
}

func (s *segment) name() string { return fmt.Sprintf("%08x-%x.seg", s.number, s.marker) }

func parseSegmentName(name string) (*segment, bool) {
	var s segment
	var marker []byte
	if _, err := fmt.Sscanf(name, "%08x-%x.seg", &s.number, &marker); err != nil {
		return nil, false
	}
	copy(s.marker[:], marker)
	return &s, s.name() == name
}

func (s *segment) frameHeader(kind byte, length int, hash ID) []byte {
	h := append(make([]byte, 0, frameHeader), s.marker[:]...)
	h = binary.BigEndian.AppendUint32(append(h, kind), uint32(length))
	return append(h, hash[:frameHeader-atFrameCheck]...)
}

// frame is a frame whose payload passed its check.
type frame struct {
	kind    byte
	offset  int64 // of the header
	hash    ID
	payload []byte // valid until the next frame is read
}

func (f frame) end() int64 { return f.offset + frameHeader + int64(len(f.payload)) }

// scan visits each sound frame from offset on, stepping over damage.
func (s *segment) scan(offset int64, visit func(frame)) error {
	size := s.size.Load()
	if offset >= size {
		return nil
	}
	const window = 256 << 10
	r := bufio.NewReaderSize(io.NewSectionReader(s.file, offset, size-offset), window)
	var payload []byte
	for size-offset >= frameHeader {
		h, err := r.Peek(frameHeader)
		if err != nil {
			return err
		}
		length := int64(binary.BigEndian.Uint32(h[atFrameLength:]))
		if [8]byte(h) == s.marker && length <= min(MaxBlockSize, size-offset-frameHeader) {
			head := [frameHeader]byte(h)
			if int64(cap(payload)) < frameHeader+length {
				payload = make([]byte, frameHeader+length)
			}
			if _, err := io.ReadFull(r, payload[:frameHeader+length]); err != nil {
				return err
			}
			f := frame{kind: head[atFrameType], offset: offset, payload: payload[frameHeader:][:length]}
			f.hash = blake3.Sum256(f.payload)
			if bytes.HasPrefix(f.hash[:], head[atFrameCheck:]) {
				visit(f)
				offset = f.end()
				continue
			}
			r.Reset(io.NewSectionReader(s.file, offset, size-offset))
		}
		ahead, err := r.Peek(int(min(window, size-offset)))
		if err != nil {
			return err
		}
		skip := 1 + bytes.Index(ahead[1:], s.marker[:])
		if skip == 0 {
			skip = len(ahead) - len(s.marker)
		}
		_, _ = r.Discard(skip) // these bytes are buffered
		offset += int64(skip)
	}
	return nil
}

// location says where a payload lies.
type location struct{ segment, offset, length uint32 }

func (l location) end() int64 { return int64(l.offset) + int64(l.length) }

func (l location) encode() []byte {
	b := make([]byte, 0, 12)
	for _, n := range []uint32{l.segment, l.offset, l.length} {
		b = binary.AppendUvarint(b, uint64(n))
	}
	return b
}

func decodeLocation(b []byte) (l location) {
	for _, field := range []*uint32{&l.segment, &l.offset, &l.length} {
		n, size := binary.Uvarint(b)
		*field, b = uint32(n), b[max(size, 0):]
	}
	return l
}
