package fold

import (
	"bytes"
	"strings"
	"testing"

	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/record"
)

// stable checks that whatever decodes has one encoding that decodes to it again.
func stable(t *testing.T, b []byte, recode func([]byte) []byte) {
	t.Helper()
	if once := recode(b); once != nil && !bytes.Equal(recode(once), once) {
		t.Fatalf("%x is not stable", b)
	}
}

func seedPairs(f *testing.F, prefix string) {
	for p := range kv.Prefix(sample(f).Pairs(), prefix) {
		f.Add(p.Key[1:], p.Value)
	}
}

func FuzzNode(f *testing.F) {
	seedPairs(f, keyNode)
	f.Fuzz(func(t *testing.T, _ string, b []byte) {
		stable(t, b, func(b []byte) []byte {
			if n := decodeNode(record.Root, b, nil); n != nil {
				return new(encoder).node(n)
			}
			return nil
		})
	})
}

func FuzzSlot(f *testing.F) {
	seedPairs(f, keySlot)
	f.Fuzz(func(t *testing.T, key string, b []byte) {
		stable(t, b, func(b []byte) []byte { list, _ := decodeSlot(keySlot+key, b); return encodeSlot(list) })
	})
}

func FuzzApplied(f *testing.F) {
	seedPairs(f, keyRecord)
	f.Fuzz(func(t *testing.T, key string, b []byte) {
		stable(t, b, func(b []byte) []byte { list, _ := decodeApplied(keyRecord+key, b); return encodeApplied(list) })
	})
}

func FuzzValues(f *testing.F) {
	seedPairs(f, keyValue)
	f.Fuzz(func(t *testing.T, key string, b []byte) {
		stable(t, b, func(b []byte) []byte { list, _ := decodeValues(keyValue+key, b); return encodeValues(list) })
	})
}

// A snapshot from another member may hold anything. Reading it may fail, but ends.
func FuzzState(f *testing.F) {
	good := sample(f)
	for p := range kv.Prefix(good.Pairs(), "") {
		f.Add(p.Key, p.Value)
	}
	f.Fuzz(func(t *testing.T, key string, value []byte) {
		changed := &kv.Changes{}
		changed.Set(key, value)
		s, err := Load(NewSource(good.Source.Vault()), good.View, kv.Stack(changed, good.Pairs()))
		if err != nil {
			return
		}
		_, _ = s.Within(good.Tips())
		_, _ = s.Closure(s.Tips()...)
		_, _ = s.AllValues(record.Tags)
		_, _ = s.Conflicted()
		for n, err := range s.Nodes() {
			if err == nil {
				_, _ = s.Find(n.Ino)
			}
		}
		if root, err := s.Root(); err == nil {
			visit(t, s, root)
		}
	})
}

func visit(t *testing.T, s *State, e Entry) {
	_, _ = s.Clashes(e)
	if e.Path.Depth() > 20 || strings.Contains(string(e.Path)+"/", "/../") {
		t.Fatalf("reached %q", e.Path)
	}
	if !e.IsDir() {
		_, _ = s.Content(t.Context(), e)
		return
	}
	for child, err := range s.List(e) {
		if err == nil {
			visit(t, s, child)
		}
	}
}

func FuzzParsePath(f *testing.F) {
	f.Add("a//b/../c/")
	f.Fuzz(func(t *testing.T, s string) {
		p, err := ParsePath(s)
		if err != nil {
			return
		}
		joined := Path("/")
		for _, name := range p.Names() {
			joined = joined.Join(name)
		}
		if again, _ := ParsePath(string(p)); again != p || joined != p || !p.Dir().Contains(p) || p.Dir().Rel(p) != p.Name() {
			t.Fatalf("%q gives %q", s, p)
		}
	})
}
