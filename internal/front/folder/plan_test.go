package folder

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// side is a model of a disk or a view. Like a disk, it refuses what makes no sense.
type side map[tree.Path]file

type file struct {
	version
	id uint64
}

func (s side) under(p tree.Path) (paths []tree.Path) {
	for other := range s {
		if other != p && p.Contains(other) {
			paths = append(paths, other)
		}
	}
	return paths
}

func (s side) put(p tree.Path, f file) bool {
	if p.Dir() != "/" && !s[p.Dir()].isDir() || s[p].exists() && s[p].isDir() != f.isDir() {
		return false
	}
	s[p] = f
	return true
}

func (s side) remove(p tree.Path) bool {
	ok := s[p].exists() && len(s.under(p)) == 0
	if ok {
		delete(s, p)
	}
	return ok
}

func (s side) removeAll(p tree.Path) {
	maps.DeleteFunc(s, func(other tree.Path, _ file) bool { return p.Contains(other) })
}

func (s side) move(from, to tree.Path) bool {
	if !s[from].exists() || s[to].exists() || from.Contains(to) || !s.put(to, s[from]) {
		return false
	}
	for _, p := range s.under(from) {
		s[to.Join(from.Rel(p))] = s[p]
		delete(s, p)
	}
	delete(s, from)
	return true
}

func (s side) String() string {
	var b strings.Builder
	for _, p := range slices.Sorted(maps.Keys(s)) {
		fmt.Fprintf(&b, "%s=%d,%d,%s,%o ", p, s[p].Type, s[p].Content.Size, s[p].Target, s[p].Mode)
	}
	return b.String()
}

// model has both sides, and each as it was when they were last in step.
type model struct {
	*rand.Rand
	local, shared, wasLocal, wasShared side
	serial                             uint64
}

func (m *model) next() uint64 { m.serial++; return m.serial }

func (m *model) path() (p tree.Path) {
	for range 1 + m.IntN(3) {
		p += tree.Path("/" + string(rune('a'+m.IntN(3))))
	}
	return p
}

func (m *model) change(s side, times int) {
	for range times {
		p, n := m.path(), m.next()
		switch old := s[p]; m.IntN(8) {
		case 0, 1:
			if !old.exists() {
				s.put(p, file{version{Type: tree.Dir, Mode: 0o755}, n})
			}
		case 2, 3:
			if old.Type != tree.File {
				old.id = n
			}
			s.put(p, file{version{Type: tree.File, Content: objects.Content{Size: int64(n)}, Mode: 0o644, Mtime: int64(n)}, old.id})
		case 4:
			s.put(p, file{version{Type: tree.Symlink, Target: fmt.Sprint(n)}, n})
		case 5:
			s.removeAll(p)
		case 6:
			s.move(p, m.path())
		case 7:
			old.Mode ^= 0o020
			if old.Type == tree.File || old.isDir() {
				s[p] = old
			}
		}
	}
}

func newModel(seed uint64) *model {
	m := &model{Rand: rand.New(rand.NewPCG(seed, 0)), local: side{}}
	m.change(m.local, 60)
	m.shared, m.wasLocal, m.wasShared = maps.Clone(m.local), maps.Clone(m.local), maps.Clone(m.local)
	return m
}

func inoOf(f file) (ino tree.Ino) {
	if f.exists() {
		ino = ino.Nth(uint32(f.id), f.Type)
	}
	return ino
}

func (m *model) facts() (all []*facts) {
	paths := side{}
	for _, s := range []side{m.local, m.shared, m.wasLocal} {
		maps.Copy(paths, s)
	}
	for _, p := range slices.Sorted(maps.Keys(paths)) {
		l, s, wl, ws := m.local[p], m.shared[p], m.wasLocal[p], m.wasShared[p]
		if l != wl || s != ws {
			all = append(all, &facts{
				path: p, local: l.version, shared: s.version, wasLocal: wl.version, wasShared: ws.version,
				inode: l.id, wasInode: wl.id, ino: inoOf(s), wasIno: inoOf(ws), statChanged: l.id != wl.id, registersChanged: s != ws,
			})
		}
	}
	return all
}

// apply fails the test if a step cannot be done, or destroys a local change.
func (m *model) apply(t *testing.T, all []*facts, steps []step) {
	for _, s := range steps {
		f, from, ok := all[s.at], all[s.from].path, true
		p := f.path
		if s.op >= opFetch && s.op <= opRemove && f.localChanged() {
			t.Fatalf("step %d destroys the local change at %s", s.op, p)
		}
		switch s.op {
		case opCreate:
			ok = m.shared.put(p, file{f.local, m.next()})
		case opWrite, opSetAttrs:
			ok = m.shared.put(p, file{f.local, m.shared[p].id})
		case opUnlink:
			ok = m.shared.remove(p)
		case opMove:
			ok = m.shared.move(from, p)
		case opFetch:
			ok = m.local.put(p, file{f.shared, m.next()})
		case opTouch:
			ok = m.local.put(p, file{f.shared, m.local[p].id})
		case opRemove:
			ok = m.local.remove(p)
		case opRename:
			ok = m.local.move(from, p)
		}
		switch s.op {
		case opMove, opRename:
			ok = ok && m.wasLocal.move(from, p) && m.wasShared.move(from, p)
		case opUnlink, opRemove:
			m.wasLocal.removeAll(p)
			m.wasShared.removeAll(p)
		default:
			m.wasLocal[p], m.wasShared[p] = m.local[p], m.shared[p]
		}
		if !ok {
			t.Fatalf("step %d at %s cannot be done\nlocal  %v\nshared %v\nwas    %v", s.op, p, m.local, m.shared, m.wasLocal)
		}
	}
}

// run applies a plan until it has no more steps, and returns them all.
func (m *model) run(t *testing.T, plan func([]*facts) []step) (done []step) {
	for round := 0; ; round++ {
		all := m.facts()
		steps := plan(all)
		if len(steps) == 0 {
			return done
		}
		if round == maxMoveRounds {
			t.Fatal("the plan never ends")
		}
		m.apply(t, all, steps)
		done = append(done, steps...)
	}
}

func (m *model) sync(t *testing.T) (done []step) {
	for _, plan := range []func([]*facts) []step{planLocalMoves, planSharedMoves, planStores, planPulls} {
		done = append(done, m.run(t, plan)...)
	}
	return done
}

func seeds(t *testing.T, test func(m *model, changed side)) {
	var seed uint64
	defer func() {
		if t.Failed() {
			t.Log("seed", seed)
		}
	}()
	for seed = range 3000 {
		m := newModel(seed)
		test(m, []side{m.local, m.shared}[seed%2])
	}
}

func TestPlanCarriesOneSidesChangesAcross(t *testing.T) {
	seeds(t, func(m *model, changed side) {
		m.change(changed, 1+m.IntN(30))
		want := changed.String()
		m.sync(t)
		if m.local.String() != want || m.shared.String() != want || len(m.facts()) > 0 {
			t.Fatalf("want   %v\nlocal  %v\nshared %v", want, m.local, m.shared)
		}
	})
}

func TestPlanMakesOneStepOfARename(t *testing.T) {
	renames := 0
	seeds(t, func(m *model, changed side) {
		if changed.move(m.path(), m.path()) {
			renames++
			if steps := m.sync(t); len(steps) != 1 || steps[0].op != opMove && steps[0].op != opRename {
				t.Fatalf("steps: %v", steps)
			}
		}
	})
	if renames < 100 {
		t.Errorf("only %d renames were tried", renames)
	}
}

// A read-only member, or a store that failed, leaves local changes unstored.
func TestPlanNeverDestroysWhatIsNotStored(t *testing.T) {
	seeds(t, func(m *model, _ side) {
		m.change(m.local, m.IntN(15))
		m.change(m.shared, m.IntN(15))
		all, stored := m.facts(), map[tree.Path]bool{}
		for _, s := range planStores(all) {
			stored[all[s.at].path] = true
		}
		for _, f := range all {
			if stored[f.path] != f.localChanged() {
				t.Fatalf("%s: changed = %v, stored = %v", f.path, f.localChanged(), stored[f.path])
			}
		}
		m.run(t, planSharedMoves)
		m.run(t, planPulls)
		for _, f := range all {
			kept := func(now file) bool { return now.id == f.inode && now.version == f.local }
			if f.localChanged() && f.local.exists() && !slices.ContainsFunc(slices.Collect(maps.Values(m.local)), kept) {
				t.Fatalf("the local change at %s is gone", f.path)
			}
		}
	})
}
