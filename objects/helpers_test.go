package objects

import (
	"bytes"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/testing/must"
)

func noise(seed byte, n int) []byte {
	b := make([]byte, n)
	must.Get(rand.NewChaCha8([32]byte{seed}).Read(b))
	return b
}

func newVault() *Vault { return NewVault(NewMemoryStore(), NewKeyring(Secret{1}, Secret{2}), nil) }

func write(t testing.TB, v *Vault, data []byte) Content {
	w := v.NewWriter(t.Context())
	must.Get(w.Write(data))
	return must.Get(w.Close())
}

func read(t testing.TB, v *Vault, c Content, off, n int64) []byte {
	var buf bytes.Buffer
	must.Succeed(t, v.Stream(t.Context(), c, off, n, Dense(&buf)))
	return buf.Bytes()
}

// quickDir is in memory where it can be, for tests that open many stores.
func quickDir(t *testing.T) string {
	if free, _, _ := disk.Space("/dev/shm"); free > 1<<30 {
		t.Setenv("GOTMPDIR", "/dev/shm")
	}
	return t.TempDir()
}

func open(t *testing.T, dir string, opts Options) *Store {
	t.Helper()
	s, err := Open(dir, opts)
	must.Succeed(t, err)
	t.Cleanup(func() { must.Succeed(t, s.Close()) })
	return s
}

// crash lets go of s without a sync or a flush of its index.
func crash(s *Store) {
	s.writing.Lock()
	s.broken = os.ErrClosed
	s.writing.Unlock()
	_ = s.Close() // fails, as intended
}

func ids(s *Store) (all []ID) {
	for id, err := range s.IDs() {
		all = append(all, must.Get(id, err))
	}
	return all
}

// expectProblems scrubs all data, and wants these kinds, each at least once.
func expectProblems(t *testing.T, s *Store, want ...ProblemKind) []Problem {
	t.Helper()
	problems := must.Get(s.Scrub(t.Context(), ScrubOptions{Data: true}))
	var got []ProblemKind
	for _, p := range problems {
		got = append(got, p.Kind)
	}
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(slices.Compact(got), want) {
		t.Fatalf("found %v, want %v", problems, want)
	}
	return problems
}

// expectPriorities wants blocks 0, 1, ... held so, and readable unless absent.
func expectPriorities(t *testing.T, s *Store, want ...Priority) {
	t.Helper()
	for n, p := range want {
		id := block(byte(n)).id
		got := s.Priority(id)
		if _, err := s.Get(id); got != p || p == Absent && !isMissing(err) || p != Absent && err != nil {
			t.Fatalf("block %d is %v, want %v; reading it gives %v", n, got, p, err)
		}
	}
}

// files returns the content of every file under dir, by path.
func files(t *testing.T, dir string) map[string]string {
	all := map[string]string{}
	must.Succeed(t, filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() {
			all[path] = string(must.Get(os.ReadFile(path)))
		}
		return err
	}))
	return all
}
