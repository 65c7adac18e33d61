package chaos

import (
	"fmt"
	"os"
	"path/filepath"

	"example.org/ivy/internal/testing/must"
)

// onMount returns the step of the member with the mount, and a file that it shows.
func (s step) onMount() (_ step, path viewPath, ok bool) {
	owners := filter(s.runningMembers(), func(m *machine) bool { return m.mount })
	if len(owners) == 0 {
		return s, "", false
	}
	s = s.by(owners[0])
	target, ok := s.someEntry(file, s.someZone())
	return s, target.Path, ok
}

// saveOnMount saves a file as vim or emacs does, at times while another member who is
// apart writes it too.
func saveOnMount(s step) {
	s, path, ok := s.onMount()
	if !ok {
		return
	}
	if others := s.others(); len(others) > 0 && s.oneIn(2) {
		s.takeOffline(others[0])
		s = s.then()
		s.by(others[0]).put(path, s.someContent())
	}
	c := s.someContent()
	backup := s.newNameFor(path) + "~"
	script := fmt.Sprintf("cd mount && test -d .ivy && mv .%s .%s && cp ../%s .%[1]s", path, backup, s.source(c))
	if s.oneIn(2) {
		script += fmt.Sprintf(" && rm .%s", backup)
	}
	s.script(script, &write{path: path, content: c.id, shape: shape{kind: file}, destroys: true})
}

// killWithFileOpen kills the daemon while a file on its mount has one write that was
// synced and one that was not. The next command must bring the mount back.
func killWithFileOpen(s step) {
	s, path, ok := s.onMount()
	if !ok {
		return
	}
	history := filepath.Join(s.actor.MountDir(), ".ivy") // the bare directory has none
	_, err := os.Stat(history)
	must.Succeed(s.t, err)
	f, err := os.OpenFile(filepath.Join(s.actor.MountDir(), string(path)), os.O_WRONLY|os.O_APPEND, 0)
	if err != nil { // it has just gone, or its data is out of reach
		return
	}
	for _, synced := range []bool{true, false} {
		// The kernel splits a large write, and each child that this process starts flushes
		// the file. So only a small one is sure to be stored whole or not at all.
		c := s.library.add(16 + s.random.IntN(500))
		w := &write{path: path, content: c.id}
		s.oracle.begin(s.actor.Name, s.now, w)
		_, err := f.Write(c.bytes)
		w.acknowledged = synced && err == nil && f.Sync() == nil
	}
	must.Succeed(s.t, s.actor.Kill())
	_ = f.Close() // it fails, unless the daemon is slow to die
	must.Eventually(s.t, "the mount is back", func() bool {
		if s.actor.Try("daemon", "start").Code != 0 || s.actor.Look("id").Code != 0 {
			return false
		}
		_, err := os.ReadDir(history)
		return err == nil
	})
}
