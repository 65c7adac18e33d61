package transfer

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"io"
	"math/rand/v2"
	"strings"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/tree"
	"github.com/klauspost/compress/zstd"
)

// tarOf takes "name", "name/", "name -> target" and "name = earlier".
func tarOf(entries ...string) []byte {
	var b bytes.Buffer
	w := tar.NewWriter(&b)
	for _, entry := range entries {
		h := &tar.Header{Name: entry, Mode: 0o644}
		if name, target, ok := strings.Cut(entry, " -> "); ok {
			h = &tar.Header{Typeflag: tar.TypeSymlink, Name: name, Linkname: target}
		} else if name, first, ok := strings.Cut(entry, " = "); ok {
			h = &tar.Header{Typeflag: tar.TypeLink, Name: name, Linkname: first}
		} else if !strings.HasSuffix(entry, "/") {
			h.Size = 600
		}
		must.Do(w.WriteHeader(h))
		must.Get(io.CopyN(w, rand.NewChaCha8([32]byte{}), h.Size))
	}
	must.Do(w.Close())
	return b.Bytes()
}

func compressed(plain []byte) [][]byte {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	must.Get(w.Write(plain))
	must.Do(w.Close())
	return [][]byte{plain, b.Bytes(), must.Get(zstd.NewWriter(nil)).EncodeAll(plain, nil)}
}

func (v *view) scanTar(data []byte) (*Source, error) {
	return v.session().ScanTar(v.t.Context(), bytes.NewReader(data), ScanOptions{Base: v.state(), Target: "/dest", DryRun: true})
}

func TestTarIsRefusedWhereverItIsCut(t *testing.T) {
	v := newView(t)
	for form, data := range compressed(tarOf("d/", "d/f", "l -> d")) {
		must.Get(v.scanTar(data))
		for padding := range 12 {
			must.Get(v.scanTar(append(bytes.Clone(data), make([]byte, padding)...)))
		}
		for n := range len(data) {
			if _, err := v.scanTar(data[:n]); err == nil {
				t.Fatalf("form %d was taken with %d of its %d bytes", form, n, len(data))
			}
		}
		twice := bytes.Repeat(data, 2)
		if _, err := v.scanTar(twice); err == nil {
			t.Fatalf("form %d lost a second tar in silence", form)
		}
	}
}

func TestNoEntryOfATarLeavesDest(t *testing.T) {
	v := newView(t)
	for entries, why := range map[string]string{
		"ok,../x":                          ".. in its name",
		"a/../../x":                        ".. in its name",
		"/x":                               "absolute",
		"l -> ..":                          "leads out",
		"d/l -> ../../x":                   "leads out",
		"l -> /other":                      "leads out",
		"l -> /destination":                "leads out",
		"l -> /dest/../x":                  "leads out",
		"l -> here/..,here -> .":           "leads out",
		"d/,l -> d,l/x":                    "under a symlink",
		"d/x,d -> e":                       "replace a directory",
		"h = ../x":                         "outside",
		"h = /x":                           "outside",
		"h = later,later":                  "before it",
		"d/l -> ../x,h = d/l":              "leads out",
		strings.Repeat("n", 256):           "bad name",
		strings.Repeat("d/", 1024):         "too deep",
		"d/l -> ../x,x,x,h = x,m -> /dest": "",
		"a -> b,b -> a":                    "",
	} {
		_, err := v.scanTar(tarOf(strings.Split(entries, ",")...))
		if (err == nil) != (why == "") || err != nil && !strings.Contains(err.Error(), why) {
			t.Errorf("%.40s: got %v, want %q", entries, err, why)
		}
	}
}

func FuzzScanTar(f *testing.F) {
	for _, data := range compressed(tarOf("d/", "d/f", "l -> d/f", "h = d/f", strings.Repeat("é", 100))) {
		f.Add(data)
	}
	v := newView(f)
	base := v.state()
	f.Fuzz(func(t *testing.T, data []byte) {
		src, err := v.session().ScanTar(t.Context(), bytes.NewReader(data), ScanOptions{Base: base, Target: "/dest", DryRun: true})
		if err != nil {
			return
		}
		tx := must.Get(v.Begin(t.Context()))
		defer tx.Abort()
		if src.Apply(t.Context(), tx, Target{Path: "/dest"}) != nil {
			return
		}
		for e, err := range tx.Walk(must.Get(tx.Root())) {
			must.Succeed(t, err)
			reached, err := tx.Follow(e.Path)
			if err == nil && e.Path != "/" && !tree.Path("/dest").Contains(reached.Path) {
				t.Fatalf("%q leads to %q", e.Path, reached.Path)
			}
		}
	})
}
