package objects

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
)

// onDisk times work on a new store, up to and including its Sync. It also
// reports processor time, which a busy machine disturbs less, and bytes stored.
func onDisk(b *testing.B, prepare, work func(*Vault)) {
	var cpu time.Duration
	var stored int64
	for b.Loop() {
		b.StopTimer()
		dir := b.TempDir()
		v := NewVault(must.Get(Open(dir, Options{})), NewKeyring(Secret{1}, Secret{2}), nil)
		prepare(v)
		must.Succeed(b, v.store.index.Flush())
		cpu -= cpuTime(b)
		b.StartTimer()
		work(v)
		must.Succeed(b, v.store.Sync())
		b.StopTimer()
		cpu += cpuTime(b)
		stored = v.store.Size()
		must.Succeed(b, errors.Join(v.store.Close(), os.RemoveAll(dir)))
		b.StartTimer()
	}
	b.ReportMetric(cpu.Seconds()*1000/float64(b.N), "cpu-ms/op")
	b.ReportMetric(float64(stored)/1e6, "stored-MB")
}

func cpuTime(b *testing.B) time.Duration {
	var r syscall.Rusage
	must.Succeed(b, syscall.Getrusage(syscall.RUSAGE_SELF, &r))
	return time.Duration(r.Utime.Nano() + r.Stime.Nano())
}

// each calls f for every index below n, on four goroutines.
func each(n int, f func(i int)) {
	var wg sync.WaitGroup
	for first := range 4 {
		wg.Go(func() {
			for i := first; i < n; i += 4 {
				f(i)
			}
		})
	}
	wg.Wait()
}

func benchmarkFiles(b *testing.B, paths []string) {
	contents := make([]Content, len(paths))
	put := func(v *Vault) {
		each(len(paths), func(i int) {
			f, w := must.Get(os.Open(paths[i])), v.NewWriter(b.Context())
			must.Get(w.ReadFrom(f))
			contents[i] = must.Get(w.Close())
			_ = f.Close() // only read
		})
	}
	b.Run("write", func(b *testing.B) { onDisk(b, func(*Vault) {}, put) })
	b.Run("rewrite", func(b *testing.B) { onDisk(b, put, put) })
	b.Run("read", func(b *testing.B) {
		onDisk(b, put, func(v *Vault) {
			each(len(paths), func(i int) {
				if err := v.Stream(b.Context(), contents[i], 0, MaxFileSize, Dense(io.Discard)); err != nil {
					b.Error(err)
				}
			})
		})
	})
}

// BenchmarkBig works on 512 MiB of random bytes.
func BenchmarkBig(b *testing.B) {
	f := must.Get(os.Create(filepath.Join(b.TempDir(), "big")))
	for i := range 128 {
		must.Get(f.Write(noise(byte(i), 4<<20)))
	}
	must.Succeed(b, errors.Join(f.Sync(), f.Close()))
	benchmarkFiles(b, []string{f.Name()})
}

// BenchmarkTree works on Go's own source.
func BenchmarkTree(b *testing.B) {
	root := strings.TrimSpace(string(must.Get(exec.Command("go", "env", "GOROOT").Output())))
	var paths []string
	must.Succeed(b, filepath.WalkDir(root+"/src/", func(path string, d fs.DirEntry, err error) error {
		if err == nil && d.Type().IsRegular() {
			paths = append(paths, path)
		}
		return err
	}))
	benchmarkFiles(b, paths)
}

func BenchmarkCut(b *testing.B) {
	keys, data := NewKeyring(Secret{1}, Secret{2}), noise(1, 2<<20)
	b.SetBytes(int64(len(data)))
	for b.Loop() {
		for rest, n := data, 1; n > 0; rest = rest[n:] {
			n = keys.cut(rest)
		}
	}
}

func BenchmarkSeal(b *testing.B) {
	keys := NewKeyring(Secret{1}, Secret{2})
	for name, body := range map[string][]byte{"record": bytes.Repeat(noise(1, 100), 3), "chunk": noise(1, normalChunk)} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(body)))
			for b.Loop() {
				must.Get(keys.Seal(KindChunk, nil, body))
			}
		})
	}
}

// BenchmarkCommit is the least that a change costs: a block, a ref and a Sync.
func BenchmarkCommit(b *testing.B) {
	v := NewVault(must.Get(Open(b.TempDir(), Options{})), NewKeyring(Secret{1}, Secret{2}), nil)
	var id ID
	for b.Loop() {
		id = must.Get(v.Put(KindRecord, []Link{{ID: id}}, nil))
		must.Succeed(b, errors.Join(v.store.SetRefs(Ref{Name: "head", Value: id[:]}), v.store.Sync()))
	}
	must.Succeed(b, v.store.Close())
}
