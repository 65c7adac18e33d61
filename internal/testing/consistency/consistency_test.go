//go:build linux

package consistency

import (
	"encoding/json"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/rig"
)

var (
	seed   = flag.Uint64("seed", 1, "the seed of the calls")
	rounds = flag.Int("rounds", 10, "how many directories each machine holds in turn")
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m)) }

func (w *world) report() {
	faults := w.faults()
	for _, fault := range faults[:min(len(faults), 5)] {
		w.t.Error(fault)
	}
	w.t.Logf("%d calls in %d directories, and %d faults", len(w.history.events), len(w.played), len(faults))
}

func TestMountsAndCommandsAgree(t *testing.T) {
	t.Parallel()
	w := newWorld(t, rig.Current, 3**rounds)
	w.play(*rounds)
	w.report()
	for _, m := range w.machines {
		m.Run("sync")
		if status := m.Run("status", "--json"); !strings.Contains(status, `"conflicts":0`) {
			t.Errorf("writers took turns, and yet %s has conflicts:\n%s", m.Name, m.Try("lc").Stdout)
		}
	}
}

func TestOthersAgreeWhileAHolderIsCutOff(t *testing.T) {
	t.Parallel()
	w := newWorld(t, rig.Current, 6)
	stalled, killed := w.machines[*seed%3], w.machines[(*seed+1)%3]
	w.outage(stalled, (*rig.Machine).Pause)
	w.outage(killed, kill)
	w.report()
}

// withoutRecalls builds an ivy whose grantors read and write as if they had granted nothing.
func withoutRecalls(t *testing.T) rig.Program {
	const check = "return len(gs.list) > 0"
	dir, source := t.TempDir(), must.Get(filepath.Abs("../../peer/delegation/recall.go"))
	code := string(must.Get(os.ReadFile(source)))
	if strings.Count(code, check) != 1 {
		t.Fatalf("%s no longer has %q", source, check)
	}
	code = strings.Replace(code, check, "return false", 1)
	changed, overlay := filepath.Join(dir, "recall.go"), filepath.Join(dir, "overlay.json")
	must.Do(os.WriteFile(changed, []byte(code), 0o644))
	must.Do(os.WriteFile(overlay, must.Get(json.Marshal(struct{ Replace map[string]string }{map[string]string{source: changed}})), 0o644))
	return must.Get(rig.Build(".", dir, "-overlay", overlay))
}

// This also shows that the other tests get delegations, since no recall would be missed without one.
func TestASkippedRecallIsCaught(t *testing.T) {
	t.Parallel()
	const most = 20
	w := newWorld(t, withoutRecalls(t), 3*most)
	for range most {
		w.play(1)
		if found := w.history.violations(); len(found) > 0 {
			t.Logf("after %d directories, %.1500s", len(w.played), found[0])
			return
		}
	}
	t.Error("the histories have an order although no recall was made")
}
