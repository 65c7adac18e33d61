package transfer

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"example.org/ivy/internal/testing/must"
)

func goSource() string {
	root := strings.TrimSpace(string(must.Get(exec.Command("go", "env", "GOROOT").Output())))
	return must.Get(filepath.EvalSymlinks(filepath.Join(root, "src")))
}

func benchmarkStore(b *testing.B, dir string) {
	for b.Loop() {
		b.StopTimer()
		v := newView(b)
		b.StartTimer()
		v.put(dir, "/src")
		must.Do(v.Vault().Store().Sync())
	}
}

func BenchmarkStoreTree(b *testing.B) { benchmarkStore(b, goSource()) }

func BenchmarkStoreSmallFiles(b *testing.B) {
	for _, n := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			dir := b.TempDir()
			for i := range n {
				write(fmt.Sprintf("%s/%d/%d", dir, i/1000, i), fmt.Sprint(i))
			}
			benchmarkStore(b, dir)
		})
	}
}

func BenchmarkUnchangedTree(b *testing.B) {
	v, dir := newView(b), goSource()
	v.put(dir, "/src")
	must.Get(v.Snapshot(b.Context()))
	for b.Loop() {
		must.Equal(b, v.put(dir, "/src"), false)
	}
}

func BenchmarkExtractTree(b *testing.B) {
	v := newView(b)
	v.put(goSource(), "/src")
	for b.Loop() {
		must.Equal(b, len(v.get("/src", filepath.Join(b.TempDir(), "src"))), 0)
	}
}
