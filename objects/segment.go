package objects

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"sync/atomic"
	"time"

	"example.org/ivy/internal/disk"
)

const maxSegment = 64 << 20

// segmentID names a segment in the index: an ordinary one by its number, and a
// transparent one by its marker, since those numbers come round again.
type segmentID uint64

const transparentBit segmentID = 1 << 63

func (id segmentID) key(prefix string) string {
	return string(binary.BigEndian.AppendUint64([]byte(prefix), uint64(id)))
}

func segmentOfKey(key string) segmentID {
	return segmentID(binary.BigEndian.Uint64([]byte(key[len(key)-8:])))
}

// segment is one file of frames.
type segment struct {
	priority Priority
	number   uint32
	marker   [8]byte
	path     string // empty in memory
	device   disk.Device
	file     segmentFile
	size     atomic.Int64

	modified time.Time                      // as found when opened
	used     [maxSegment >> 20]atomic.Int64 // when each MiB was last written or reused
	copies   atomic.Int64                   // see [Store.Rank]
	unsynced atomic.Bool                    // of a transparent segment
}

var suffixes = [...]string{Cache: "cache", Lent: "lent", Ordinary: "seg"}

func (s *segment) name() string {
	return fmt.Sprintf("%08x-%x.%s", s.number, s.marker, suffixes[s.priority])
}

func (s *segment) id() segmentID {
	if s.priority == Ordinary {
		return segmentID(s.number)
	}
	return segmentID(binary.BigEndian.Uint64(s.marker[:])) | transparentBit
}

// compare puts ordinary segments first, and older before newer.
func (s *segment) compare(other *segment) int {
	return cmp.Or(cmp.Compare(other.priority, s.priority), cmp.Compare(s.number, other.number))
}

func parseSegmentName(name string) (*segment, bool) {
	var s segment
	var marker []byte
	if _, err := fmt.Sscanf(name, "%08x-%x.", &s.number, &marker); err != nil || s.number == 0 {
		return nil, false
	}
	copy(s.marker[:], marker)
	for s.priority = Cache; s.priority <= Ordinary; s.priority++ {
		if s.name() == name {
			return &s, true
		}
	}
	return nil, false
}

// location says where a payload lies. The zero location is nowhere.
type location struct {
	segment        segmentID
	offset, length uint32
}

func (l location) end() int64        { return int64(l.offset) + int64(l.length) }
func (l location) transparent() bool { return l.segment&transparentBit != 0 }

// compare orders ordinary frames as they were written.
func (l location) compare(other location) int {
	return cmp.Or(cmp.Compare(l.segment, other.segment), cmp.Compare(l.offset, other.offset))
}

func (l location) encode() []byte {
	b := binary.AppendUvarint(make([]byte, 0, 12), uint64(l.segment))
	return binary.AppendUvarint(binary.AppendUvarint(b, uint64(l.offset)), uint64(l.length))
}

func decodeLocation(b []byte) (l location, rest []byte) {
	var fields [3]uint64
	for i := range fields {
		n, size := binary.Uvarint(b)
		fields[i] = n
		b = b[max(size, 0):]
	}
	return location{segmentID(fields[0]), uint32(fields[1]), uint32(fields[2])}, b
}

// place is a location together with its segment.
type place struct {
	location
	seg *segment
}

func (p place) used() *atomic.Int64 { return &p.seg.used[min(int(p.offset>>20), len(p.seg.used)-1)] }
func (p place) stamp()              { p.used().Store(time.Now().UnixNano()) }

func (p place) usedSince(t time.Time) bool {
	return p.seg.modified.After(t) || p.used().Load() > t.UnixNano()
}
