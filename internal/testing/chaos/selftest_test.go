package chaos

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/rig"
)

// story tells an oracle of writes, one a step, with no daemon.
type story struct {
	*oracle
	now moment
}

const storyFile viewPath = "/kept/d1/f1"

func (s *story) write(author rig.Name, w write) {
	s.now++
	s.begin(author, s.now, &w)
	w.acknowledged = true
}

func (s *story) put(author rig.Name, id contentID) {
	s.write(author, write{path: storyFile, content: id, destroys: true})
}

func (s *story) offline(member rig.Name) {
	s.now++
	s.wentOffline(member, s.now)
}

func (s *story) online(member rig.Name) {
	s.now++
	s.cameOnline(member, s.now)
}

func TestOracleKnowsWhatMustSurvive(t *testing.T) {
	apart := func(s *story) {
		s.put("a", 1)
		s.offline("b")
		s.put("b", 2)
		s.put("a", 3)
	}
	stories := map[string]struct {
		tell     func(*story)
		survives []contentID
	}{
		"the later of two writes": {func(s *story) {
			s.put("a", 1)
			s.put("b", 2)
		}, []contentID{2}},
		"both writes that were made apart": {apart, []contentID{2, 3}},
		"only a write that followed the meeting": {func(s *story) {
			apart(s)
			s.online("b")
			s.put("c", 4)
		}, []contentID{4}},
		"what an append was added to": {func(s *story) {
			s.put("a", 1)
			s.write("b", write{path: storyFile, content: 2})
		}, []contentID{1, 2}},
		"a file that was renamed": {func(s *story) {
			s.put("a", 1)
			s.write("b", write{path: "/kept/d2/f1-2", from: storyFile})
		}, []contentID{1}},
		"nothing in a directory that was removed": {func(s *story) {
			s.put("a", 1)
			s.write("b", write{path: "/kept/d1", destroys: true})
		}, nil},
		"an edit that the remover had not seen": {func(s *story) {
			s.offline("b")
			s.put("a", 1)
			s.write("b", write{path: "/kept/d1", destroys: true})
		}, []contentID{1}},
		"nothing that a failed write may have replaced": {func(s *story) {
			s.put("a", 1)
			s.put("a", 2)
			s.writes[1].acknowledged = false
		}, nil},
	}
	for name, test := range stories {
		t.Run(name, func(t *testing.T) {
			s := &story{oracle: newOracle()}
			test.tell(s)
			e := newEvidence()
			e.found[storyFile.stem()] = test.survives
			must.Equal(t, fmt.Sprint(s.judge(e)), "[]")
			for _, lost := range test.survives {
				e.found[storyFile.stem()] = filter(test.survives, func(id contentID) bool { return id != lost })
				must.Equal(t, len(s.judge(e)), 1)
			}
		})
	}
}

func TestOracleNoticesARemovedFileThatCameBack(t *testing.T) {
	s := &story{oracle: newOracle()}
	s.put("a", 1)
	s.write("a", write{path: storyFile, shape: shape{kind: absent}, destroys: true})
	e := newEvidence()
	must.Equal(t, len(s.judge(e)), 0)
	e.entries[storyFile] = entry{Path: storyFile, Type: file}
	must.Equal(t, len(s.judge(e)), 1)
}

func TestTraceRefusesBytesThatNoWritesExplain(t *testing.T) {
	var l library
	first := l.add(4).bytes
	second := l.add(4).bytes
	patch := l.add(1).bytes
	ids, err := l.trace(slices.Concat(first[:cellSize], patch, first[2*cellSize:], second))
	must.Succeed(t, err)
	must.Equal(t, fmt.Sprint(ids), "[1 3 2]")

	flipped := bytes.Clone(first)
	flipped[100] ^= 1
	for name, file := range map[string][]byte{
		"a flipped bit":   flipped,
		"a short file":    first[:3*cellSize],
		"a lost start":    first[cellSize:],
		"two halves":      slices.Concat(first[:2*cellSize], second[2*cellSize:]),
		"a run of zeroes": slices.Concat(first, make([]byte, cellSize)),
	} {
		if _, err := l.trace(file); err == nil {
			t.Errorf("%s went unnoticed", name)
		}
	}
}

// The test itself does to real daemons what a faulty Ivy might.
func TestChecksNoticeSabotage(t *testing.T) {
	sabotages := map[faultKind]func(*world){
		lostWrite: func(w *world) {
			w.owner().Run("rm", string(storyFile))
		},
		wrongBytes: func(w *world) {
			w.owner().Feed("stray bytes", "put", "--append", "-", string(storyFile))
		},
		disagreement: func(w *world) {
			m := w.members[1]
			m.Run("folder", "rm", m.folderDir(keptZone))
			w.owner().Run("mkdir", "/kept/d2")
		},
		unclean: func(w *world) {
			m := w.members[1]
			m.Run("daemon", "stop")
			segments, err := filepath.Glob(filepath.Join(m.Home(), "store", "segments", "*"))
			must.Succeed(w.t, err)
			must.Succeed(w.t, os.Truncate(segments[0], 50_000))
			w.restart(m)
		},
	}
	for kind, sabotage := range sabotages {
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 0, layout{members: []role{{}, {folders: []viewPath{keptZone}}}, rule: "all"})
			s := w.nextStep()
			s.by(w.owner()).put(storyFile, w.library.add(2000))
			s.finish()
			must.Equal(t, w.comeToRest(), true)
			sabotage(w)
			w.patience = 0
			faults := w.inspect()
			if !slices.ContainsFunc(faults, func(f fault) bool { return f.kind == kind }) {
				t.Errorf("the checks found only %v", faults)
			}
		})
	}
}
