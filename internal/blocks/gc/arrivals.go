package gc

import (
	"encoding/binary"
	"slices"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/kv"
	"example.org/ivy/refs"
)

// keyArrival, a lineage and an hour hold the last arrival in that hour. If the
// index is lost, everything counts as new.
const keyArrival = "A"

// arrival says what the home held at some time, by its own clock.
type arrival struct {
	_    struct{} `cbor:",toarray"`
	Time int64
	Tips refs.Vector
}

func arrivalPrefix(l *refs.Lineage) string {
	id := l.ID()
	return keyArrival + string(id[:])
}

// Note records that the home now has the heads of l.
func (c *Collector) Note(l *refs.Lineage) {
	tips, now := refs.TipsOf(l.Held()), time.Now()
	hour := binary.BigEndian.AppendUint32(nil, uint32(now.Unix()/3600))
	c.store.Index().Apply(kv.Pair{Key: arrivalPrefix(l) + string(hour), Value: codec.Encode(arrival{Time: now.UnixNano(), Tips: tips})})
}

// heldAt returns records that the home is known to have had by then.
func (c *Collector) heldAt(l *refs.Lineage, then time.Time) (tips refs.Vector, err error) {
	for p, err := range kv.Prefix(c.store.Index(), arrivalPrefix(l)) {
		if err != nil {
			return nil, err
		}
		if a, err := codec.Decode[arrival](p.Value); err == nil && a.Time <= then.UnixNano() {
			tips = a.Tips
		}
	}
	return tips, nil
}

// Noted reports whether the last note on l still holds.
func (c *Collector) Noted(l *refs.Lineage) bool {
	tips, _ := c.heldAt(l, time.Now()) // what cannot be read is noted again
	return slices.Equal(tips, refs.TipsOf(l.Held()))
}
