package objects

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"syscall"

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
)

func (s *segment) frameHeader(kind byte, length int, hash ID) (h [frameHeader]byte) {
	copy(h[:], s.marker[:])
	h[atFrameType] = kind
	binary.BigEndian.PutUint32(h[atFrameLength:], uint32(length))
	copy(h[atFrameCheck:], hash[:])
	h[atFrameCheck] ^= kind // so that the check covers the type
	return h
}

// write appends a frame. Only one goroutine at a time may write to a segment.
func (s *segment) write(kind byte, hash ID, payload []byte) (location, error) {
	// Copying costs less than a second write, which would also break the page
	// cache into smaller pieces.
	tmp := borrow()
	defer tmp.release()
	head, start := s.frameHeader(kind, len(payload), hash), s.size.Load()
	tmp.block = append(append(tmp.block[:0], head[:]...), payload...)
	if _, err := s.file.WriteAt(tmp.block, start); err != nil {
		_ = s.file.Truncate(start) // what stays is overwritten, or cut off at the next Open
		return location{}, err
	}
	loc := location{s.id(), uint32(start + frameHeader), uint32(len(payload))}
	s.size.Store(loc.end())
	return loc, nil
}

// trim cuts off any padding.
func (s *segment) trim() error {
	if actual, err := s.onDisk(); err == nil && actual > s.size.Load() {
		return s.file.Truncate(s.size.Load())
	}
	return nil
}

// unreadable reports whether err means that bytes are gone for good, and is no failure
// that may pass.
func unreadable(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, syscall.EIO) || errors.Is(err, os.ErrNotExist)
}

// read returns the payload at p, and whether it has this hash.
func (p place) read(hash ID, into *[]byte) ([]byte, bool, error) {
	raw := sized(into, int(p.length))
	if _, err := p.seg.file.ReadAt(raw, int64(p.offset)); unreadable(err) {
		return nil, false, nil
	} else if err != nil {
		return nil, false, err
	}
	return raw, blake3.Sum256(raw) == hash, nil
}

// frame is a frame that passed its check.
type frame struct {
	location
	kind    byte
	hash    ID
	payload []byte // valid until the next frame is read
}

// span is the bytes of a segment from start up to end.
type span struct{ start, end int64 }

// scan visits each sound frame within a span, and returns the gaps: what lies
// in no sound frame.
func (s *segment) scan(ctx context.Context, within span, visit func(frame) error) (gaps []span, err error) {
	w, sound := window{file: s.file, end: within.end}, within.start
	for at := within.start; within.end-at >= frameHeader; {
		f, ok := s.frameAt(&w, at)
		if err := errors.Join(w.err, context.Cause(ctx)); err != nil {
			return nil, err
		}
		if !ok {
			ahead := w.from(at, frameHeader)
			if i := bytes.Index(ahead[1:], s.marker[:]); i >= 0 {
				at += int64(1 + i)
			} else {
				at += int64(len(ahead) - len(s.marker))
			}
			continue
		}
		if at > sound {
			gaps = append(gaps, span{sound, at})
		}
		if err := visit(f); err != nil {
			return nil, err
		}
		at = f.end()
		sound = f.end()
	}
	if sound < within.end {
		gaps = append(gaps, span{sound, within.end})
	}
	return gaps, w.err
}

// frameAt returns the frame at an offset, and whether it is sound.
func (s *segment) frameAt(w *window, at int64) (f frame, ok bool) {
	head := [frameHeader]byte(w.from(at, frameHeader))
	length := int64(binary.BigEndian.Uint32(head[atFrameLength:]))
	if [8]byte(head[:]) != s.marker || length > min(MaxBlockSize, w.end-at-frameHeader) {
		return f, false
	}
	f.location = location{s.id(), uint32(at + frameHeader), uint32(length)}
	f.kind = head[atFrameType]
	f.payload = w.from(at, frameHeader+length)[frameHeader:][:length]
	f.hash = blake3.Sum256(f.payload)
	return f, head == s.frameHeader(f.kind, len(f.payload), f.hash)
}

// window reads ahead in a file. Pages that cannot be read come out as zeros, so
// that a bad sector costs only the frames on it.
type window struct {
	file       segmentFile
	start, end int64
	buf        []byte
	err        error
}

// from returns at least n bytes, which must lie before the end.
func (w *window) from(at, n int64) []byte {
	if at >= w.start && at+n <= w.start+int64(len(w.buf)) {
		return w.buf[at-w.start:]
	}
	w.start = at
	for rest := sized(&w.buf, int(min(max(n, 1<<20), w.end-at))); len(rest) > 0; {
		good, err := w.file.ReadAt(rest, at)
		if err == nil {
			break
		}
		const page = 4096
		next := min(len(rest), good+page-int((at+int64(good))%page))
		if !errors.Is(err, syscall.EIO) {
			next = len(rest)
		}
		if !unreadable(err) {
			w.err = err
		}
		clear(rest[good:next])
		rest = rest[next:]
		at += int64(next)
	}
	return w.buf
}
