package lend

import (
	"math"
	"time"
)

const (
	bands = 512
	// memory is how long a swing takes to fade to 1/e.
	memory = 28 * day
	day    = 24 * time.Hour
)

// swings learns how far, and how often, the owner's use of a disk rises. TFS counts
// overwrites for each region of the disk. In user space there are no regions, so
// this counts how often the use has risen through each level.
type swings struct {
	_     struct{} `cbor:",toarray"`
	Total int64
	Used  int64
	Time  int64
	// Days is how long the disk has been watched, fading like the rises.
	Days float64
	// Rises counts, for each band of levels, the rises through it as they fade.
	Rises [bands]float64
}

// observe takes the bytes that the owner uses now.
func (s *swings) observe(now time.Time, used, total int64) {
	// The size of a pool drifts. A larger change is another disk.
	if math.Abs(float64(total-s.Total)) > float64(total)/8 {
		*s = swings{Total: total, Used: used, Time: now.UnixNano()}
	}
	fade := math.Exp(-max(0, float64(now.UnixNano()-s.Time)) / float64(memory))
	s.Days = s.Days*fade + (1-fade)*float64(memory/day)
	from, to := s.level(s.Used), s.level(used)
	for i := range s.Rises {
		s.Rises[i] = s.Rises[i]*fade + max(0, min(to, float64(i+1))-max(from, float64(i)))
	}
	s.Used, s.Time = used, now.UnixNano()
}

func (s *swings) level(bytes int64) float64 { return float64(bytes) / float64(max(s.Total, 1)) * bands }

// avoid returns how much to leave free above the owner's use, so that lent data is
// expected to lose at most the fraction loss of the disk in a day. A level that has
// been passed only once is no pattern yet.
func (s *swings) avoid(loss float64) int64 {
	budget := loss * bands * max(s.Days, 1)
	for i := bands - 1; float64(i+1) > s.level(s.Used); i-- {
		budget -= max(0, s.Rises[i]-1)
		if budget < 0 {
			return s.Total/bands*int64(i+1) - s.Used
		}
	}
	return 0
}
