package folder

import (
	"fmt"
	"strings"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testhome"
)

// pausedWithSmallRounds makes each round take about five items.
func pausedWithSmallRounds(members ...*member) {
	for _, m := range members {
		db := m.set.folders()[0].ledger.db
		m.pause()
		db.Spill().Limit = 2 * itemSize
	}
}

// fill makes ten directories of five files in dir.
func (m *member) fill(dir string) {
	for i := range 50 {
		m.do(fmt.Sprintf("put %s/%d/%d %d", dir, i/5, i%5, i))
	}
}

func TestManyNewFilesTravelInRounds(t *testing.T) {
	a, b := twoMembers(t)
	pausedWithSmallRounds(a, b)
	a.fill("new")
	want := a.files()
	a.resume()
	a.sync()
	if a.records() < 4 {
		t.Fatalf("50 files went in %d records", a.records())
	}
	b.resume()
	b.sync()
	must.Equal(t, b.files(), want)
	expect(want, "", a, b)
}

func TestARenameIntoWhatIsPutOffStaysOne(t *testing.T) {
	a, b := twoMembers(t)
	a.do("put f old; put d/g old")
	syncAll(a, b)
	pausedWithSmallRounds(a, b)
	a.fill("new")
	a.do("mv f new/8/f; mv d new/9/d")
	b.do("put f edited; put d/g edited")
	want := strings.ReplaceAll(a.files(), "=old", "=edited")
	a.resume()
	a.sync()
	b.resume()
	expect(want, "", a, b)
}

func TestRoundsEndThoughNothingCanBeStored(t *testing.T) {
	h := testhome.Share(t, 1, Settings()...)[0]
	h.View.Tree.Vault().Store().Index().Spill().Limit = 2 * itemSize
	m := &member{Member: h, t: t, set: Open(h.Home), dir: t.TempDir()}
	t.Cleanup(m.pause)
	m.fill("new")
	status := must.Get(m.set.AddDirected(t.Context(), h.View, m.dir, "/", 0o755, ReceiveOnly))
	if len(status.Skipped) == 0 || m.records() > 0 {
		t.Fatalf("%d records, and skipped: %v", m.records(), status.Skipped)
	}
	must.Get(m.set.Revert(t.Context(), m.dir))
	must.Equal(t, m.files(), "")
}
