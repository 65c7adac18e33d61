package sync

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

func (h *home) bundle(since refs.Vector) []byte {
	var out bytes.Buffer
	must.Succeed(h.t, h.WriteBundle(h.t.Context(), &out, h.l, since))
	return out.Bytes()
}

func (h *home) apply(bundle []byte) error {
	l, err := h.ApplyBundle(h.t.Context(), bytes.NewReader(bundle))
	if err == nil {
		h.l = l
	}
	return err
}

func TestBundlesCarryAViewBothWays(t *testing.T) {
	a, b := newOwner(t), newHome(t)
	f := a.write(random(1, 3<<20))
	expectKind(t, b.apply(a.bundle(nil)), fault.Denied, "no member")
	if len(b.options.Registry.Lineages()) > 0 {
		t.Fatal("a refused bundle left its view")
	}
	must.Succeed(t, a.l.Admit(a.options.Identity, b.self, "b", refs.Writer))
	whole := a.bundle(nil)
	g := a.write([]byte("later"))
	rest := a.bundle(refs.Vector{f.tip})
	expectKind(t, b.apply(rest), fault.Precondition, "lacks")
	if len(rest) > 10<<10 {
		t.Errorf("a small change takes %d bytes", len(rest))
	}
	for _, bundle := range [][]byte{whole, rest, whole} {
		must.Succeed(t, b.apply(bundle))
	}
	b.expect(f, g)
	back := b.write([]byte("back"))
	must.Succeed(t, a.apply(b.bundle(refs.Vector{g.tip})))
	a.expect(back)
	if a.net != nil || b.net != nil {
		t.Error("a bundle started the network")
	}
}

func TestDamagedBundleAddsNoHead(t *testing.T) {
	a, b := newOwner(t), newHome(t)
	must.Succeed(t, a.l.Admit(a.options.Identity, b.self, "b", refs.Writer))
	must.Succeed(t, b.apply(a.bundle(nil)))
	f := a.write(random(1, 3<<20))
	whole := a.bundle(nil)
	flipped, newer := bytes.Clone(whole), bytes.Clone(whole)
	flipped[len(whole)*2/3] ^= 1
	newer[len(bundleMagic)]++
	expectKind(t, b.apply(nil), fault.Usage, "not a bundle")
	expectKind(t, b.apply(newer), fault.Failure, "newer")
	expectKind(t, b.apply(flipped), fault.Failure, "damaged")
	expectKind(t, b.apply(whole[:len(whole)-1]), fault.Failure, "cut short")
	if len(b.l.Held()) > 0 {
		t.Fatal("a head was added")
	}
	must.Succeed(t, b.apply(whole))
	b.expect(f)
}

func TestNoFlippedBitLosesPartOfABundleUnnoticed(t *testing.T) {
	a, b := newOwner(t), newHome(t)
	must.Succeed(t, a.l.Admit(a.options.Identity, b.self, "b", refs.Writer))
	a.write([]byte("x"))
	whole := a.bundle(nil)
	for at := range whole {
		flipped := bytes.Clone(whole)
		flipped[at] ^= 1 << (at % 5) // the low bits turn one key of a header into another
		store := objects.NewMemoryStore()
		options := a.options
		options.Registry = must.Get(refs.OpenRegistry(store))
		node := must.Get(Open(options))
		l, err := node.ApplyBundle(t.Context(), bytes.NewReader(flipped))
		if err == nil && (l.View().ID != a.l.View().ID || !slices.Equal(refs.TipsOf(l.Held()), refs.TipsOf(a.l.Held()))) {
			t.Errorf("with byte %d flipped, part of the bundle is lost and it applies", at)
		}
		must.Succeed(t, errors.Join(node.Close(), store.Close()))
	}
}
