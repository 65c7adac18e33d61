package fetch_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testhome"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

func noise(seed byte, n int) []byte {
	b := make([]byte, n)
	must.Get(rand.NewChaCha8([32]byte{seed}).Read(b))
	return b
}

// lazyPair returns a view that holds files, and a lazy member's.
func lazyPair(t *testing.T, files ...[]byte) (full, lazy *home.View, contents []objects.Content) {
	homes := testhome.Share(t, 1)
	full = homes[0].View
	must.Get(full.Write(t.Context(), home.WriteOptions{}, func(tx *tree.Txn) error {
		for i, data := range files {
			w := full.Tree.Vault().NewWriter(t.Context())
			must.Get(w.Write(data))
			contents = append(contents, must.Get(w.Close()))
			must.Get(tx.Create(tree.New{Dir: must.Get(tx.Root()), Name: fmt.Sprint(i)}, contents[i]))
		}
		return nil
	}))
	return full, homes[0].InviteLazy("b").View, contents
}

func TestReaderAsksInBatches(t *testing.T) {
	files := [][]byte{noise(0, 40<<20)}
	for i := range 250 {
		files = append(files, noise(byte(i+1), 1000))
	}
	_, v, contents := lazyPair(t, files...)
	r := v.Reader(t.Context(), time.Minute)
	defer r.Close()
	must.Get(0, r.ExpectAll(t.Context(), contents))
	for i, c := range contents {
		var got bytes.Buffer
		if err := r.Vault.Stream(t.Context(), c, 0, c.Size, objects.Dense(&got)); err != nil || !bytes.Equal(got.Bytes(), files[i]) {
			t.Fatalf("file %d: %d bytes, %v", i, got.Len(), err)
		}
	}
	blocks := len(must.Get(v.Home.Internals().Store.Cached()))
	if n := v.Home.Blocks().Fetch.Requests(); blocks < 500 || n > 25 {
		t.Errorf("%d requests for %d blocks", n, blocks)
	}
	if _, received := v.Home.Internals().Net.Traffic(); received > 42<<20 {
		t.Errorf("received %d bytes", received)
	}
}

func TestReaderFetchesOnlyItsRange(t *testing.T) {
	data := noise(0, 16<<20)
	_, v, contents := lazyPair(t, data)
	random, c := rand.New(rand.NewPCG(1, 2)), contents[0]
	for range 12 {
		offset, n := random.Int64N(c.Size), random.Int64N(1<<random.IntN(22))+1
		before, r := v.Home.Internals().Store.Usage().Cache, v.Reader(t.Context(), time.Minute)
		r.Expect(c, offset, n)
		var got bytes.Buffer
		err := r.Vault.Stream(t.Context(), c, offset, n, objects.Dense(&got))
		r.Close()
		if err != nil || !bytes.Equal(got.Bytes(), data[offset:min(offset+n, c.Size)]) {
			t.Fatalf("%d bytes at %d: %v", n, offset, err)
		}
		if fetched := v.Home.Internals().Store.Usage().Cache - before; fetched > n+1100<<10 {
			t.Errorf("fetched %d bytes to read %d", fetched, n)
		}
	}
}
