package sync

import (
	"bytes"
	"io"
	"math/rand/v2"
	"strings"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

func standardPace(h *home) { h.pace = standard }

// stream returns part of an endless run of random bytes.
func stream(from, size int64) io.Reader {
	r := rand.NewChaCha8([32]byte{})
	must.Get(io.CopyN(io.Discard, r, from))
	return io.LimitReader(r, size)
}

func (h *home) commit(files ...objects.Content) {
	must.Succeed(h.t, h.l.Append(h.options.Identity, h.record(h.l, files...), objects.ID{}))
	must.Succeed(h.t, h.store.Sync())
}

// Both ends run in this process, and store on disk.
func BenchmarkJoin(b *testing.B) {
	for _, c := range []struct {
		name        string
		files, size int64
	}{{"11000x3KiB", 11_000, 3 << 10}, {"1x512MiB", 1, 512 << 20}} {
		b.Run(c.name, func(b *testing.B) {
			a := newOwner(b, onDisk, standardPace)
			vault, data := a.vault(a.l), stream(0, c.files*c.size)
			var files []objects.Content
			for range c.files {
				files = append(files, put(vault, io.LimitReader(data, c.size)))
			}
			a.commit(files...)
			b.SetBytes(c.files * c.size)
			for b.Loop() {
				b.StopTimer()
				joiner := newHome(b, onDisk, standardPace)
				b.StartTimer()
				joiner.joins(a, refs.Reader, JoinOptions{}).down()
			}
		})
	}
}

func BenchmarkInsert(b *testing.B) {
	const half = 256 << 20
	a := newOwner(b, onDisk, standardPace)
	a.commit(put(a.vault(a.l), stream(0, 2*half)))
	joiner := newMember(a, onDisk, standardPace)
	_, before := joiner.Traffic()
	for i := 0; b.Loop(); i++ {
		b.StopTimer()
		c := put(a.vault(a.l), io.MultiReader(stream(0, half), bytes.NewReader(random(byte(i), 100)), stream(half, half)))
		b.StartTimer()
		a.commit(c)
		a.publishes(joiner)
	}
	_, after := joiner.Traffic()
	b.ReportMetric(float64(after-before)/float64(b.N), "sent-B/op")
}

func BenchmarkSmallChange(b *testing.B) {
	a := newOwner(b, onDisk, standardPace)
	joiner, vault := newMember(a, onDisk, standardPace), a.vault(a.l)
	for i := 0; b.Loop(); i++ {
		a.commit(put(vault, strings.NewReader(strings.Repeat("x", i+1))))
		a.publishes(joiner)
	}
}
