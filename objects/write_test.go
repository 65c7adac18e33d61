package objects

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/testing/must"
)

func TestAStreamCutShortIsNoFile(t *testing.T) {
	w := newVault().NewWriter(t.Context())
	_, _ = w.ReadFrom(io.MultiReader(strings.NewReader("half"), iotest.ErrReader(fmt.Errorf("connection: %w", io.EOF))))
	if c, err := w.Close(); err == nil {
		t.Fatalf("stored %d bytes as if whole", c.Size)
	}
}

func TestAClosedWriterKeepsOffItsBuffers(t *testing.T) {
	v := newVault()
	w := v.NewWriter(t.Context())
	must.Get(w.Close())
	_, closeErr := w.Close()
	if _, err := w.Write([]byte("late")); err == nil || closeErr == nil {
		t.Fatal("a closed writer went on")
	}
	a, b := v.NewWriter(t.Context()), v.NewWriter(t.Context())
	must.Get(a.Write([]byte("a")))
	must.Get(b.Write([]byte("b")))
	if got := read(t, v, must.Get(a.Close()), 0, 1); string(got) != "a" {
		t.Fatalf("one writer stored another's %q", got)
	}
}

func TestAFailedStoreFailsALongWrite(t *testing.T) {
	v := newVault()
	crash(v.store)
	w := v.NewWriter(t.Context())
	_, err := w.Write(noise(1, 10<<20))
	if _, closeErr := w.Close(); err == nil || closeErr == nil {
		t.Fatalf("got %v and %v", err, closeErr)
	}
}

func TestAListWithFalseLinksIsNotReused(t *testing.T) {
	v, data := newVault(), noise(1, 400<<10)
	truth := write(t, v, data)
	lie := truth
	lie.Block = must.Get(v.Put(KindList, nil, codec.Encode(must.Get(v.list(truth)))))
	v.Learn(lie)
	if got := write(t, v, data); got != truth {
		t.Fatalf("got %v, want %v", got, truth)
	}
}

func TestAnOversizedChunkIsRefused(t *testing.T) {
	v := newVault()
	c := Content{Size: maxChunk + 1, Block: ID{1}}
	_, err := v.ReadAt(c, make([]byte, 1), 0)
	if _, ok := errors.AsType[*MalformedError](err); !ok {
		t.Fatalf("got %v", err)
	}
}

func TestRefsPastTheLimitsAreRefused(t *testing.T) {
	s := open(t, quickDir(t), Options{})
	for _, refs := range [][]Ref{
		{{Name: refRoster}}, {{Name: strings.Repeat("n", maxRefName+1)}},
		{{Value: make([]byte, MaxBlockSize)}}, make([]Ref, codec.MaxElements+1),
	} {
		if s.SetRefs(refs...) == nil || s.Size() > 0 {
			t.Errorf("%d refs, the first named %.10q, were taken", len(refs), refs[0].Name)
		}
	}
	largest := noise(1, MaxBlockSize-16)
	must.Succeed(t, s.SetRefs(Ref{Name: "n", Value: largest}))
	if !bytes.Equal(must.Get(reopened(t, s).Refs("n"))[0].Value, largest) {
		t.Error("the largest ref changed")
	}
}
