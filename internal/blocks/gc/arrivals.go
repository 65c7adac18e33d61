package gc

import (
	"encoding/binary"
	"math/bits"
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

// Note records that the home has the heads of l at this time.
func (c *Collector) Note(l *refs.Lineage, now time.Time) {
	tips := refs.TipsOf(l.Held())
	hour := uint32(now.Unix() / 3600)
	key := arrivalPrefix(l) + string(binary.BigEndian.AppendUint32(nil, hour))
	if noted, _ := c.store.Index().Get(key); noted == nil {
		c.thin(l, hour)
	}
	c.store.Index().Apply(kv.Pair{Key: key, Value: codec.Encode(arrival{Time: now.UnixNano(), Tips: tips})})
}

// thin keeps fewer notes the older they are, about 16 each time that the age doubles. A
// record then passes for up to an eighth younger than it is, which only keeps it longer.
func (c *Collector) thin(l *refs.Lineage, thisHour uint32) {
	prefix := arrivalPrefix(l)
	var removals []kv.Pair
	var earlierKey string
	var earlierHour uint32
	for p, err := range kv.Prefix(c.store.Index(), prefix) {
		if err != nil || len(p.Key) != len(prefix)+4 {
			break // the next hour tries again
		}
		hour := binary.BigEndian.Uint32([]byte(p.Key[len(prefix):]))
		age := thisHour - min(hour, thisHour)
		coarseness := bits.Len32(age / 32)
		if earlierKey != "" && earlierHour>>coarseness == hour>>coarseness {
			removals = append(removals, kv.Pair{Key: earlierKey})
		}
		earlierKey = p.Key
		earlierHour = hour
	}
	c.store.Index().Apply(removals...)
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
