package home

import (
	"testing"
	"time"

	ivysync "example.org/ivy/sync"
)

func TestSilenceTakesADayFromEveryMember(t *testing.T) {
	now := time.Now()
	old, recent := now.Add(-25*time.Hour), now.Add(-23*time.Hour)
	for name, c := range map[string]struct {
		members []ivysync.MemberStatus
		silent  bool
	}{
		"alone":      {nil, false},
		"never seen": {[]ivysync.MemberStatus{{}}, true},
		"all old":    {[]ivysync.MemberStatus{{LastSeen: old}, {}}, true},
		"one recent": {[]ivysync.MemberStatus{{LastSeen: old}, {LastSeen: recent}}, false},
		"connected":  {[]ivysync.MemberStatus{{LastSeen: old, Connected: true}}, false},
	} {
		if got := isSilent(c.members, now); got != c.silent {
			t.Errorf("%s: silent = %t", name, got)
		}
	}
}
