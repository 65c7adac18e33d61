package folder

import (
	"errors"
	"testing"
	"time"

	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/tree"
)

func TestRetriesSpreadOutUpToALimit(t *testing.T) {
	var b backoff
	for _, want := range []time.Duration{30, 60, 120, 240, 480, 480} {
		b.next = time.Time{}
		before := time.Now()
		b = b.failed()
		must.Equal(t, !b.next.Before(before.Add(want*time.Second)) && time.Until(b.next) <= want*time.Second, true)
		must.Equal(t, b.failed(), b)
	}
}

func TestAPathThatAlwaysSeemsChangedIsListed(t *testing.T) {
	f := &Folder{retries: retries{paths: map[tree.Path]setback{}}}
	for try := 1; try <= maxRaces; try++ {
		p := &pass{Folder: f, skips: map[tree.Path]error{}, races: map[tree.Path]int{}}
		p.skip(&item{facts: facts{path: "/f"}}, transfer.ErrChanged)
		f.retries.learn(p, nil)
		must.Equal(t, p.again.empty(), try == maxRaces)
		must.Equal(t, errors.Is(p.skips["/f"], errRestless), try == maxRaces)
	}
	must.Equal(t, f.retries.paths["/f"].due(), false)
}
