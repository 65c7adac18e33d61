package chaos

import (
	"fmt"
	"maps"
	"path/filepath"
	"strings"
	"testing"

	"example.org/ivy/internal/testing/rig"
)

const remoteName = "box"

// TestChaosThroughRemote has four members who only ever meet through one directory.
func TestChaosThroughRemote(t *testing.T) { playAll(t, playThroughRemote) }

func playThroughRemote(t *testing.T, seed seed) {
	w := newRemoteWorld(t, seed)
	w.checkMerging()
	// In most of these moves all four members act.
	for range *stepCount / 3 {
		w.makeMove(remoteMoves)
	}
	for _, fault := range w.inspectRemote() {
		t.Error(fault)
	}
}

// newRemoteWorld gives no member the address of another. The last is lazy.
func newRemoteWorld(t *testing.T, seed seed) *world {
	w := &world{t: t, lab: rig.New(t, *keep), seed: seed, oracle: newOracle(), patience: *patience}
	w.disk = &disk{dir: filepath.Join(w.lab.Dir, "disk")}
	for _, name := range []rig.Name{"a", "b", "c", "d"} {
		w.members = append(w.members, w.newMachine(name))
	}
	w.members[3].lazy = true
	owner := w.owner()
	owner.Run("view", "new", "main")
	for _, m := range w.members[1:] {
		owner.Run("view", "add", m.Line("id"))
	}
	owner.Run("mkdir", string(keptZone), string(ruledZone))
	owner.Run("policy", "set", string(ruledZone), "--keep", "last=1")
	for _, m := range w.members {
		w.addRemote(m)
	}
	// One member polls, so that background work also falls between the commands.
	w.members[1].Run("config", "set", "remote.poll", "1s")
	return w
}

func (w *world) addRemote(m *machine) {
	m.Run("remote", "add", remoteName, w.disk.dir, fmt.Sprint("--lazy=", m.lazy), "--timeout", "1m")
	m.Run("sync", "--timeout", "1m")
}

// checkMerging makes sure that a burst is long enough to have a machine merge its runs.
func (w *world) checkMerging() {
	s := w.nextStep()
	burst(s)
	s.finish()
	indexes, err := filepath.Glob(filepath.Join(w.disk.dir, "data", "*", "*.index"))
	if err != nil || len(indexes) == 0 || len(indexes) >= burstLength {
		w.t.Fatalf("a burst of %d changes left %d indexes: %v", burstLength, len(indexes), err)
	}
}

// inspectRemote brings the world to rest, checks it, and returns all faults of the seed.
func (w *world) inspectRemote() []fault {
	w.plugIn()
	w.comeToRest()
	w.lab.Note("# checking")
	for _, m := range w.members {
		w.checkHome(m)
		w.checkRemote(m)
		w.checkNoPeers(m)
	}
	p := w.readPresent()
	for _, m := range w.members {
		w.checkPresent(m, p)
	}
	records := w.records(w.owner())

	// The oracle judges what the remote alone gives back.
	restored := w.replaceAllByRestoredHome()
	w.checkHome(restored)
	w.checkPresent(restored, p)
	if got := w.records(restored); !maps.Equal(got, records) {
		w.blame(fault{lostHistory, fmt.Sprintf("the restored home has the records %v, and the owner %v", got, records)})
	}
	w.checkHistory(p)
	w.uncoverSides(p)
	w.blame(w.oracle.judge(p.evidence)...)
	return w.faults
}

// checkRemote asks only once, since a check that finds a loss has the background mend it.
func (w *world) checkRemote(m *machine) {
	if result := m.Look("check", "--remote", remoteName, "--data"); result.Code != 0 {
		w.blame(fault{unclean, fmt.Sprintf("%s\n%.1500s", result, result.Stdout)})
	}
}

// checkNoPeers ends the test if members have met, since that would hide the remote's faults.
func (w *world) checkNoPeers(m *machine) {
	if peers := m.Run("peer", "ls", "--json"); strings.Contains(peers, "/ip4/") {
		w.t.Fatalf("%s knows an address: %s", m.Name, peers)
	}
}

// replaceAllByRestoredHome stops the members, and gives an empty home the owner's key and the remote.
func (w *world) replaceAllByRestoredHome() *machine {
	const passphrase = "IVY_PASSPHRASE=a-long-passphrase"
	key := filepath.Join(w.lab.Dir, "key")
	w.owner().Env = []string{passphrase}
	w.owner().Run("key", "export", key)
	for _, m := range w.members {
		m.Run("daemon", "stop", "--timeout", "1m")
	}
	restored := &machine{Machine: w.lab.Machine("restored", rig.Current)}
	restored.Env = []string{passphrase}
	restored.Run("key", "import", key)
	w.addRemote(restored)
	w.members = []*machine{restored}
	return restored
}
