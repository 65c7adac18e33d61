package lend

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

const gib = 1 << 30

func TestSwingsKeepOutOfARepeatedBand(t *testing.T) {
	var s swings
	now := time.Unix(0, 0)
	swing := func() {
		for _, used := range []int64{50 * gib, 80 * gib, 50 * gib} {
			now = now.Add(time.Hour)
			s.observe(now, used, 100*gib)
		}
	}
	swing()
	if s.avoid(0.01) != 0 {
		t.Errorf("one swing keeps %d bytes free", s.avoid(0.01))
	}
	for range 10 {
		swing()
	}
	if got := s.avoid(0.01); got < 28*gib || got > 31*gib {
		t.Errorf("swings of 30 GiB keep %d GiB free", got/gib)
	}
	if strict, loose := s.avoid(0.01), s.avoid(0.2); loose >= strict || s.avoid(100) != 0 {
		t.Errorf("a higher loss rate keeps %d free, against %d", loose, strict)
	}
	s.observe(now.Add(5*memory), 50*gib, 100*gib)
	if s.avoid(0.01) != 0 {
		t.Error("swings of five months ago still count")
	}
}

func TestParseLoss(t *testing.T) {
	if got, err := ParseLoss("2.5%"); got != 0.025 || err != nil {
		t.Errorf("got %v, %v", got, err)
	}
	for _, bad := range []string{"", "5", "-1%", "NaN%", "%"} {
		if _, err := ParseLoss(bad); err == nil {
			t.Errorf("%q passed", bad)
		}
	}
}

// ownerLoad returns the use of a disk every ten minutes for eight weeks: half full,
// with builds that come and go in working hours, and a large job each week.
func ownerLoad(total int64) (used []int64) {
	random := rand.New(rand.NewPCG(1, 2))
	var job float64
	for step := range 8 * 7 * 144 {
		hour, weekday := step%144/6, step/144%7
		switch {
		case weekday == 5 && hour >= 1 && hour < 4:
			job = 0.40
		case weekday < 5 && hour >= 9 && hour < 18 && step%3 == 0:
			job = min(0.25, random.ExpFloat64()*0.03)
		case step%3 == 0:
			job = 0
		}
		drift := 0.02 * math.Sin(float64(step)/2000)
		used = append(used, int64(float64(total)*(0.5+drift+job)))
	}
	return used
}

// BenchmarkOwnerLoad replays that load against ways of choosing how much to lend. The
// network refills up to 1% of the disk in ten minutes. Both figures are in percent
// of the disk.
func BenchmarkOwnerLoad(b *testing.B) {
	const total = 100 * gib
	headroom := DefaultHeadroom(total)
	learning := func(loss float64) func(*swings, int64) (int64, int64) {
		return func(s *swings, used int64) (int64, int64) {
			return total - used - headroom - s.avoid(loss), total - used - headroom
		}
	}
	fixed := func(limit func(used int64) int64) func(*swings, int64) (int64, int64) {
		return func(_ *swings, used int64) (int64, int64) { return limit(used), limit(used) }
	}
	for _, way := range []struct {
		name string
		// limits returns how much to fill up to, and how much may stay.
		limits func(s *swings, used int64) (fill, stay int64)
	}{
		{"fixed5", fixed(func(used int64) int64 { return min(total/20, total-used) })},
		{"watermark85", fixed(func(used int64) int64 { return total*85/100 - used })},
		{"everything", fixed(func(used int64) int64 { return total - used - headroom })},
		{"loss1", learning(0.01)}, {"loss5", learning(0.05)}, {"loss20", learning(0.20)},
	} {
		b.Run(way.name, func(b *testing.B) {
			load := ownerLoad(total)
			var sum, displaced float64
			for b.Loop() {
				var s swings
				var lent int64
				sum, displaced = 0, 0
				for step, used := range load {
					s.observe(time.Unix(int64(step)*600, 0), used, total)
					fill, stay := way.limits(&s, used)
					if lost := lent - max(stay, 0); lost > 0 {
						lent -= lost
						displaced += float64(lost)
					}
					lent = max(lent, min(fill, lent+total/100))
					sum += float64(lent)
				}
			}
			b.ReportMetric(100*sum/float64(len(load))/total, "%lent")
			b.ReportMetric(100*displaced/total/(float64(len(load))/144), "%displaced/day")
		})
	}
}
