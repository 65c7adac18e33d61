package compat

import (
	"crypto/sha256"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/rig"
)

// viewPath is an absolute path in a view.
type viewPath string

// data is the bytes of a file.
type data string

// large returns several chunks of bytes, which follow from name and do not compress.
func large(name string) data {
	bytes := make([]byte, 700<<10)
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(name))).Read(bytes) // never fails
	return data(bytes)
}

// member is a machine whose commands must do as the test expects.
type member struct {
	*rig.Machine
	t *testing.T
}

// newMember returns a home with an identity and no view.
func newMember(t *testing.T, lab *rig.Lab, name rig.Name, program rig.Program) member {
	t.Helper()
	m := member{lab.Machine(name, program), t}
	m.Run("init", "--no-view", "--name", string(name))
	return m
}

func (m member) join(owner member, flags ...string) {
	m.t.Helper()
	m.Run(append([]string{"join", "--timeout", "1m", owner.Line("invite")}, flags...)...)
}

func (m member) put(path viewPath, content data, flags ...string) {
	m.t.Helper()
	must.Succeed(m.t, os.WriteFile(filepath.Join(m.Dir, "source"), []byte(content), 0o644))
	m.Run(append([]string{"put", "source", string(path)}, flags...)...)
}

func (m member) reads(path viewPath, want data, flags ...string) {
	m.t.Helper()
	got := data(m.Run(append([]string{"cat", string(path)}, flags...)...))
	if got != want {
		m.t.Fatalf("%s reads %s as %d bytes, %.40q; want %d, %.40q", m.Name, path, len(got), got, len(want), want)
	}
}

// soon repeats a command until it succeeds, for one that needs a connection to be back.
func (m member) soon(args ...string) {
	m.t.Helper()
	must.Eventually(m.t, string(m.Name)+" runs "+args[0], func() bool { return m.Try(args...).Code == 0 })
}

// status is the part of status --json that must not depend on the release.
type status struct {
	View, Root string
	Conflicts  int
	Lazy       bool
	Pins       []struct {
		Path     viewPath
		Complete bool
	}
}

func (m member) status() status {
	m.t.Helper()
	statuses, err := rig.Decode[status](m.Run("status", "--json"))
	must.Succeed(m.t, err)
	return statuses[0]
}

// agree waits until the members show the same files.
func agree(members ...member) {
	t := members[0].t
	t.Helper()
	must.Eventually(t, "the members agree", func() bool {
		synced := true
		for _, m := range members {
			if m.Try("sync").Code != 0 {
				synced = false
			}
		}
		roots := map[string]bool{}
		for _, m := range members {
			roots[m.status().Root] = true
		}
		return synced && len(roots) == 1
	})
}

// conflictOn has two members write one file while they are apart. Each writes its name.
func conflictOn(path viewPath, a, b member) {
	a.t.Helper()
	a.put(path, "base")
	agree(a, b)
	b.Run("offline")
	a.put(path, data(a.Name))
	b.put(path, data(b.Name))
	b.Run("online")
	agree(a, b)
}
