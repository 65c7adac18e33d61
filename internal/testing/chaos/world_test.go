package chaos

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/rig"
)

// role is how a member is set up.
type role struct {
	lazy    bool
	mount   bool
	folders []viewPath // the zones that it keeps in folders
}

// layout is how a world is set up.
type layout struct {
	members []role // the owner first
	nodes   int
	rule    string // which versions gc keeps in the ruled zone
}

func layoutOf(seed seed) layout {
	random := rand.New(rand.NewPCG(uint64(seed), 0))
	l := layout{
		members: make([]role, 3+random.IntN(2)),
		// Storage nodes hide the loss of the members' last copy, so some worlds have none.
		nodes: random.IntN(3),
		rule:  pick(random, []string{"last=1", "last=1", "last=2"}),
	}
	for i := 1; i < len(l.members); i++ {
		l.members[i].lazy = i == 1 || random.IntN(3) == 0
	}
	l.members[random.IntN(len(l.members))].mount = true
	for range 2 {
		chosen := &l.members[random.IntN(len(l.members))]
		chosen.folders = pick(random, [][]viewPath{{keptZone}, {ruledZone}, zones})
	}
	return l
}

// state is what has been done to a machine's daemon.
type state int

const (
	running state = iota
	killed
	frozen
)

// machine is a member or a storage node.
type machine struct {
	*rig.Machine
	role
	state   state
	offline bool
}

func (m *machine) folderDir(zone viewPath) string {
	return filepath.Join(m.Dir, "folder", string(zone))
}

// world is the machines of one seed, and all that the test knows of them.
type world struct {
	t       *testing.T
	lab     *rig.Lab
	seed    seed
	now     moment
	members []*machine // the owner first, and none that was removed
	nodes   []*machine
	disk    *disk // nil unless the members meet through a remote
	library library
	oracle  *oracle
	derived []derivedView
	roster  roster
	// lostMember is set once a member was removed. Old versions may have gone with it.
	lostMember bool
	// patience is how long a check may take to come true.
	patience time.Duration
	// names counts the names that were made up, so that each is new.
	names int

	mu     sync.Mutex // guards faults, which the actions of a step add to at the same time
	faults []fault
}

func newWorld(t *testing.T, seed seed, l layout) *world {
	w := &world{t: t, lab: rig.New(t, *keep), seed: seed, oracle: newOracle(), patience: *patience}
	w.lab.Note(fmt.Sprintf("seed %d: %+v", seed, l))
	for i := range l.nodes {
		node := w.newMachine(rig.Name(fmt.Sprint("node", i+1)))
		node.Run("contribute", "--max", "1GB", "--allow", "any")
		w.nodes = append(w.nodes, node)
	}
	owner := w.newMachine("a")
	owner.Run("view", "new", "main")
	for _, node := range w.nodes {
		owner.Run("peer", "add", node.Line("id", "--addrs"))
	}
	owner.Run("mkdir", string(keptZone), string(ruledZone))
	owner.Run("policy", "set", string(ruledZone), "--keep", l.rule)
	w.members = []*machine{owner}
	for i, role := range l.members[1:] {
		member := w.newMachine(rig.Name(rune('b' + i)))
		member.Run("join", fmt.Sprint("--lazy=", role.lazy), "--timeout", "1m", owner.Line("invite"))
		w.members = append(w.members, member)
	}
	w.backUpOwner()
	for i, member := range w.members {
		w.equip(member, l.members[i])
	}
	return w
}

// settings make waits short, and the cache smaller than one large file.
const settings = `timeout = 2s
cache.size = 512KiB
storage.absence = 20s
`

func (w *world) newMachine(name rig.Name) *machine {
	m := &machine{Machine: w.lab.Machine(name, rig.Current)}
	must.Succeed(w.t, os.Mkdir(m.Home(), 0o700))
	must.Succeed(w.t, os.WriteFile(filepath.Join(m.Home(), "config"), []byte(settings), 0o600))
	m.Run("init", "--no-view", "--name", string(name))
	return m
}

// equip gives a member its folders and its mount.
func (w *world) equip(m *machine, r role) {
	// Deriving a view changes the current one.
	m.Env = []string{"IVY_VIEW=main"}
	if r.mount && !hasFUSE() {
		r.mount = false
		w.t.Run("mount", func(t *testing.T) { rig.Missing(t, "this machine has no FUSE, so the seed runs without a mount") })
	}
	m.role = r
	for _, zone := range r.folders {
		m.Run("folder", "add", m.folderDir(zone), string(zone), "--timeout", "1m")
	}
	if r.mount {
		m.Run("mount", m.MountDir())
	}
}

func hasFUSE() bool {
	device, err := os.OpenFile("/dev/fuse", os.O_RDWR, 0)
	if err != nil {
		return false
	}
	defer device.Close()
	_, err = exec.LookPath("fusermount3")
	return err == nil || os.Geteuid() == 0
}

func (w *world) owner() *machine { return w.members[0] }

func (w *world) machines() []*machine { return slices.Concat(w.members, w.nodes) }

// faultKind is the promise that a fault breaks.
type faultKind string

const (
	badExit      faultKind = "bad exit"
	noRest       faultKind = "no rest"
	lostWrite    faultKind = "lost write"
	lostHistory  faultKind = "lost history"
	unreadable   faultKind = "unreadable"
	wrongBytes   faultKind = "wrong bytes"
	disagreement faultKind = "disagreement"
	unclean      faultKind = "unclean check"
	notOnNodes   faultKind = "not on the nodes"
	filledIn     faultKind = "filled in"
	wrongMembers faultKind = "wrong members"
	lostDerived  faultKind = "lost from a derived view"
)

// fault is something that Ivy got wrong.
type fault struct {
	kind   faultKind
	detail string
}

func (f fault) String() string { return fmt.Sprintf("FAULT %s: %s", f.kind, f.detail) }

// blame notes faults. The seed goes on, since later faults help to explain earlier ones.
func (w *world) blame(faults ...fault) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.faults = append(w.faults, faults...)
}

// expect blames a command that neither succeeded nor ended with one of the given codes.
func (w *world) expect(result rig.Result, codes ...int) {
	if result.Code != 0 && !slices.Contains(codes, result.Code) {
		w.blame(fault{badExit, fmt.Sprintf("in step %d, %s", w.now, result)})
	}
}

// The exit codes that a sound system gives when members race each other or are away.
const (
	exitFound       = 1
	exitMissing     = 3
	exitRefused     = 4
	exitUnreachable = 5
	exitFailure     = 7
)
