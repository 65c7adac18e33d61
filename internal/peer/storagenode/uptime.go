package storagenode

import (
	"math"
	"slices"
	"time"
)

const (
	unmeasured   = 0.5
	enoughProbes = 30
	memory       = 14 * 24 * time.Hour // older probes fade
	maxPatience  = 7 * 24 * time.Hour
	usualSession = 24 * time.Hour // until one has been seen to end
)

// uptime is what probing a node has shown.
type uptime struct {
	Probes   int             `cbor:"1,keyasint"`
	Up       time.Duration   `cbor:"2,keyasint"`
	Watched  time.Duration   `cbor:"3,keyasint"`
	Absences []time.Duration `cbor:"4,keyasint"` // the last few that ended
	Sessions float64         `cbor:"5,keyasint"` // that ended within Watched
}

// observe adds a span of time in which the node was up or down.
func (u *uptime) observe(span time.Duration, up bool) {
	u.Probes = min(u.Probes+1, enoughProbes)
	u.Watched += span
	if up {
		u.Up += span
	}
	if u.Watched > memory {
		u.Up = u.Up / 2
		u.Watched = u.Watched / 2
		u.Sessions = u.Sessions / 2
	}
}

// returned notes an absence that has ended.
func (u *uptime) returned(after time.Duration) {
	u.Absences = append(u.Absences[max(len(u.Absences)-7, 0):], after)
	u.Sessions++
}

// share returns the part of the time for which the node was up.
func (u *uptime) share() float64 {
	if u.Probes < enoughProbes || u.Watched <= 0 {
		return unmeasured
	}
	return float64(u.Up) / float64(u.Watched)
}

// patience is half again the node's usual absence, once it has come back from three.
func (u *uptime) patience() time.Duration {
	if len(u.Absences) < 3 {
		return 0
	}
	sorted := slices.Sorted(slices.Values(u.Absences))
	return min(sorted[len(sorted)/2]*3/2, maxPatience)
}

// copiesFor returns how many nodes, each up a share u of the time, make a group
// available a share a of it.
func copiesFor(a, u float64) int {
	if u <= 0 {
		return MaxCopies
	}
	const rounding = 1e-9 // so that 0.999 at 0.9 is 3
	return int(min(max(math.Ceil(math.Log1p(-a)/math.Log1p(-u)-rounding), 2), MaxCopies))
}

// Uptime returns the mean of the nodes that have not been given up on.
func (s *Service) Uptime() float64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	var sum, count float64
	for _, n := range s.nodes {
		if n.present() || time.Since(n.away) < max(n.Uptime.patience(), s.cfg.Absence()) {
			sum += n.Uptime.share()
			count++
		}
	}
	if count == 0 {
		return unmeasured
	}
	return sum / count
}

// Needs returns how many copies the terms call for among nodes of this uptime.
func (t Terms) Needs(uptime float64) int {
	n := int(max(t.Copies, t.Zones))
	if t.Availability > 0 {
		n = max(n, copiesFor(float64(t.Availability)/Billion, uptime))
	}
	return n
}

// meanSession returns how long a node stays up, on average. It needs s.mu.
func (s *Service) meanSession() time.Duration {
	var up, sessions float64
	for _, n := range s.nodes {
		up += float64(n.Uptime.Up)
		sessions += n.Uptime.Sessions
	}
	if sessions < 3 {
		return usualSession
	}
	return time.Duration(up / sessions)
}
