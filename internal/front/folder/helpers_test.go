package folder

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testhome"
	"example.org/ivy/tree"
)

// member is a real home with one folder for the whole view.
type member struct {
	*testhome.Member
	t   testing.TB
	set *Set
	dir string
}

func attach(t testing.TB, h *testhome.Member) *member {
	m := &member{Member: h, t: t, set: Open(h.Home), dir: t.TempDir()}
	t.Cleanup(m.pause)
	_, err := m.set.Add(t.Context(), h.View, m.dir, "/", 0o755)
	must.Succeed(t, err)
	return m
}

func twoMembers(t testing.TB) (a, b *member) {
	homes := testhome.Share(t, 2, Settings()...)
	return attach(t, homes[0]), attach(t, homes[1])
}

// pause stops the folder while the home goes on taking in records.
func (m *member) pause() { must.Succeed(m.t, m.set.Close()) }

func (m *member) resume() { m.set = Open(m.Home) }

func (m *member) sync() {
	m.t.Helper()
	must.Succeed(m.t, m.set.Sync(m.t.Context(), true))
	must.Succeed(m.t, m.status().Err)
	m.set.Publish(m.t.Context())
}

func (m *member) status() Status { return m.set.folders()[0].Status() }

// do runs commands, parted by semicolons: put PATH TEXT, save PATH TEXT (by rename),
// mkdir PATH, rm PATH, mv FROM TO, ln PATH TARGET, chmod PATH.
func (m *member) do(script string) {
	m.t.Helper()
	for command := range strings.SplitSeq(script, ";") {
		if words := strings.Fields(command); len(words) > 0 {
			must.Succeed(m.t, m.try(words[0], words[1], words[len(words)-1]))
		}
	}
}

func (m *member) try(verb, name, arg string) error {
	path := filepath.Join(m.dir, name)
	if verb == "put" {
		_ = os.MkdirAll(filepath.Dir(path), 0o755) // else the write fails
	}
	switch verb {
	case "put":
		return os.WriteFile(path, []byte(arg), 0o644)
	case "save":
		if err := os.WriteFile(path+".new", []byte(arg), 0o644); err != nil {
			return err
		}
		return os.Rename(path+".new", path)
	case "mkdir":
		return os.Mkdir(path, 0o755)
	case "rm":
		return os.RemoveAll(path)
	case "mv":
		return os.Rename(path, filepath.Join(m.dir, arg))
	case "ln":
		return os.Symlink(arg, path)
	}
	return os.Chmod(path, 0o750)
}

// files describes the disk in one line, such as "d/ d/f=text l->target x*=mode 750".
func (m *member) files() string {
	var words []string
	err := filepath.WalkDir(m.dir, func(path string, d fs.DirEntry, err error) error {
		name := strings.TrimPrefix(path, m.dir+"/")
		if err != nil || path == m.dir {
			return err
		}
		if name == stateDir {
			return fs.SkipDir
		}
		if info, err := d.Info(); err == nil && info.Mode().Perm() == 0o750 {
			name += "*"
		}
		var text []byte
		if target, notLink := os.Readlink(path); notLink == nil {
			name += "->" + target
		} else if d.IsDir() {
			name += "/"
		} else {
			text, err = os.ReadFile(path)
			name += "=" + string(text)
		}
		words = append(words, name)
		return err
	})
	if err != nil {
		return err.Error()
	}
	return strings.Join(words, " ")
}

func (m *member) state() *tree.State {
	s, err := m.Read(m.t.Context())
	must.Succeed(m.t, err)
	return s
}

func (m *member) conflicts() string {
	list, err := conflict.List(m.state(), "/")
	must.Succeed(m.t, err)
	var words []string
	for _, c := range list {
		words = append(words, fmt.Sprint(c.Path, ":", c.Kind))
	}
	return strings.Join(words, " ")
}

func (m *member) records() (n uint64) {
	for _, tip := range m.state().Tips() {
		n += tip.Seq
	}
	return n
}

func syncAll(members ...*member) {
	for range 2 {
		for _, m := range members {
			m.t.Helper()
			m.sync()
		}
	}
}

// expect syncs the members, and checks that each has these files and conflicts.
func expect(files, conflicts string, members ...*member) {
	members[0].t.Helper()
	syncAll(members...)
	for _, m := range members {
		if got := m.files(); got != files || m.conflicts() != conflicts {
			m.t.Fatalf("%s has %q with conflicts %q\nwant  %q with conflicts %q\nskipped: %v",
				m.Home.Name(), got, m.conflicts(), files, conflicts, m.status().Skipped)
		}
	}
}

// becomes waits for notifications alone to do the work.
func (m *member) becomes(files string) {
	m.t.Helper()
	for deadline := time.Now().Add(time.Minute); m.files() != files; time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			m.t.Fatalf("%s has %q, want %q: %+v", m.Home.Name(), m.files(), files, m.status())
		}
	}
}
