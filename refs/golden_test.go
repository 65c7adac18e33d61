package refs

import (
	"bytes"
	"encoding/hex"
	"os"
	"strings"
	"testing"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
)

// golden returns bytes that are promised: homes hold such, and peers send them.
func golden(t testing.TB, name string) []byte {
	for line := range strings.Lines(string(must.Get(os.ReadFile("testdata/golden.txt")))) {
		if fields := strings.Fields(line); fields[0] == name {
			return must.Get(hex.DecodeString(fields[1]))
		}
	}
	t.Fatalf("no golden %s", name)
	return nil
}

func goldenLineage(t testing.TB) *Lineage {
	return must.Get(must.Get(OpenRegistry(objects.NewMemoryStore())).AddView(must.Get(objects.ParseBlock(golden(t, "view")))))
}

func TestGoldenBytes(t *testing.T) {
	owner, reader := IdentityFrom(Seed{1}), IdentityFrom(Seed{2})
	l := goldenLineage(t)
	first := *l.View()
	first.Lineage = objects.ID{}
	must.Get(l.registry.AddView(must.Get(objects.ParseBlock(golden(t, "successor")))))
	tip := Tip{Log: NewLog(owner.Key(), MainLog, l.ID()), Seq: 300, Record: objects.ID{7}}
	for name, got := range map[string][]byte{
		"key":       []byte(owner.Key().String()),
		"view":      must.Get(first.sign(owner)).Bytes(),
		"successor": must.Get(l.View().sign(owner)).Bytes(),
		"head":      codec.Encode(SignHead(owner, l.ID(), tip, objects.ID{})),
		"historic":  must.Get(Historic{Lineage: l.ID(), Tips: Vector{tip}}.Block()).Bytes(),
		// The successor removed the reader, so the two seal under different keys.
		"sealed-before": must.Get(must.Get(l.Unlock(reader, nil)).Seal(objects.KindChunk, nil, []byte("body"))).Bytes(),
		"sealed-after":  must.Get(must.Get(l.Unlock(owner, nil)).Seal(objects.KindChunk, nil, []byte("body"))).Bytes(),
	} {
		if want := golden(t, name); !bytes.Equal(got, want) {
			t.Errorf("%s is\n%x, want\n%x", name, got, want)
		}
	}
}

// The owner adds dan while bob, an admin, removes eve. Then bob signs the merge.
func TestGoldenAdmins(t *testing.T) {
	r := must.Get(OpenRegistry(objects.NewMemoryStore()))
	var l *Lineage
	for _, name := range []string{"admins-view", "admins-rival", "admins-change", "admins-merge"} {
		l = must.Get(r.AddView(must.Get(objects.ParseBlock(golden(t, name)))))
	}
	view := l.View()
	must.Equal(t, bytes.Equal(must.Get(view.sign(bob)).Bytes(), golden(t, "admins-merge")), true)
	must.Equal(t, l.Standing(nil).Unmerged, false)
	for id, want := range map[*Identity]Role{ann: Writer, bob: Admin, cat: Admin, dan: Reader, eve: Removed} {
		must.Equal(t, view.Member(id.Key()).Rank(), want)
		must.Equal(t, canOpen(l, id, must.Get(objects.ParseBlock(golden(t, "admins-sealed")))), want != Removed)
	}
}
