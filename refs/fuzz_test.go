package refs

import (
	"slices"
	"strings"
	"testing"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
)

func FuzzKey(f *testing.F) {
	f.Add(` "` + strings.ToUpper(IdentityFrom(Seed{1}).Key().String()) + "\"\r\n")
	f.Fuzz(func(t *testing.T, text string) {
		if k, err := ParseKey(text); err == nil && !strings.Contains(strings.ToLower(text), k.String()) {
			t.Errorf("read as %v", k)
		}
	})
}

// FuzzView plays an owner, who can sign any bytes.
func FuzzView(f *testing.F) {
	owner := IdentityFrom(Seed{1})
	first := must.Get(objects.ParseBlock(golden(f, "view")))
	_, signed, _ := parseView(first)
	f.Add(signed.View)
	f.Fuzz(func(t *testing.T, body []byte) {
		var links []objects.Link
		if v, err := codec.Decode[View](body); err == nil {
			links = v.links()
		}
		b, err := objects.Unsealed(objects.KindView, links, codec.Encode(signedView{View: body, Sig: owner.Sign(signView, body)}))
		if err != nil {
			return
		}
		r := must.Get(OpenRegistry(objects.NewMemoryStore()))
		must.Get(r.AddView(first))
		l, err := r.AddView(b)
		if err != nil {
			return
		}
		_, _ = l.Unlock(owner, nil) // may refuse, but not panic
		if v := must.Get(OpenRegistry(r.store)).Lineage(l.ID()).ViewByID(b.ID()); v == nil || v.Member(v.Owner).Role != Writer {
			t.Errorf("a view that was taken comes back as %+v", v)
		}
	})
}

// FuzzViewBlock plays a relay, who must not be able to make a second view out
// of one that was signed.
func FuzzViewBlock(f *testing.F) {
	signed := golden(f, "view")
	f.Add(signed)
	body := must.Get(must.Get(objects.ParseBlock(signed)).Clear(objects.KindView))
	longWinded := append([]byte{0x98, 2}, body[1:]...) // the same array, with its length spelt out
	f.Add(must.Get(objects.Unsealed(objects.KindView, nil, longWinded)).Bytes())
	f.Fuzz(func(t *testing.T, raw []byte) {
		b, err := objects.ParseBlock(raw)
		if err != nil {
			return
		}
		if _, err := must.Get(OpenRegistry(objects.NewMemoryStore())).AddView(b); err == nil && !slices.Equal(raw, signed) {
			t.Error("a block that the owner did not make was taken")
		}
	})
}

func FuzzHead(f *testing.F) {
	signed := golden(f, "head")
	f.Add(signed)
	f.Fuzz(func(t *testing.T, raw []byte) {
		l := goldenLineage(t)
		if h, err := codec.Decode[Head](raw); err == nil && l.CheckHead(h) == nil && !slices.Equal(codec.Encode(h), signed) {
			t.Errorf("%+v passes for signed", h)
		}
	})
}

func FuzzHistoric(f *testing.F) {
	f.Add(golden(f, "historic"))
	body := must.Get(must.Get(objects.ParseBlock(golden(f, "historic"))).Clear(objects.KindHistoric))
	f.Add(must.Get(objects.Unsealed(objects.KindHistoric, []objects.Link{{ID: objects.ID{1}}}, body)).Bytes())
	f.Fuzz(func(t *testing.T, raw []byte) {
		b, err := objects.ParseBlock(raw)
		if err != nil {
			return
		}
		if h, err := ParseHistoric(b); err == nil && must.Get(h.Block()).ID() != b.ID() {
			t.Errorf("%+v has two keys", h)
		}
	})
}

// FuzzAdminView plays an admin, who can sign any bytes, and must leave the owner in charge.
func FuzzAdminView(f *testing.F) {
	var chain []objects.Block
	for _, name := range []string{"admins-view", "admins-rival", "admins-change", "admins-merge"} {
		b := must.Get(objects.ParseBlock(golden(f, name)))
		chain = append(chain, b)
		_, signed, _ := parseView(b)
		f.Add(signed.View)
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		v, err := codec.Decode[View](body)
		if err != nil {
			return
		}
		b, err := objects.Unsealed(objects.KindView, v.links(), codec.Encode(signedView{View: body, Sig: bob.Sign(signView, body)}))
		if err != nil {
			return
		}
		r := must.Get(OpenRegistry(objects.NewMemoryStore()))
		for _, earlier := range chain[:3] {
			must.Get(r.AddView(earlier))
		}
		if _, err := r.AddView(b); err != nil {
			return
		}
		l := r.Lineage(chain[0].ID())
		if view := l.View(); view.Owner != ann.Key() || !view.Member(cat.Key()).Admin {
			t.Fatalf("the view has become %+v", view)
		}
		must.Succeed(t, l.Remove(ann, bob.Key()))
		after := seal(l, ann)
		if canOpen(l, bob, after) || !canOpen(l, cat, after) {
			t.Error("the admin's removal did not take their key, and no other")
		}
	})
}
