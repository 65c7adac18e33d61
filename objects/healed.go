package objects

import (
	"encoding/binary"

	"example.org/ivy/internal/kv"
)

// healed reports whether a gap holds nothing but blocks that have since been
// replaced by sound copies. Their frames' headers say which they were.
func (sc *scrubber) healed(seg *segment, gap span) bool {
	at := gap.start
	for at < gap.end {
		var head [frameHeader]byte
		if _, err := seg.file.ReadAt(head[:], at); err != nil || !sc.replaced(seg, head) {
			return false
		}
		at += frameHeader + int64(binary.BigEndian.Uint32(head[atFrameLength:]))
	}
	return at == gap.end
}

// replaced reports whether the block that a frame header names has a sound copy.
func (sc *scrubber) replaced(seg *segment, head [frameHeader]byte) bool {
	start := append([]byte{head[atFrameCheck] ^ frameBlock}, head[atFrameCheck+1:]...)
	for p, err := range kv.Prefix(sc.index, keyBlock+string(start)) {
		if err != nil {
			break
		}
		var e entry
		copy(e.id[:], p.Key[len(keyBlock):])
		e.location, _ = decodeLocation(p.Value)
		if head == seg.frameHeader(frameBlock, int(e.length), e.id) {
			sound, _ := sc.sound(e)
			return sound
		}
	}
	return false
}
