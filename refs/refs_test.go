package refs

import (
	"fmt"
	"slices"
	"testing"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
)

func denied(t *testing.T, what string, err error) {
	t.Helper()
	if err == nil || fault.KindOf(err) != fault.Denied {
		t.Errorf("%s: got %v, want a refusal", what, err)
	}
}

var ann, bob, eve = IdentityFrom(Seed{1}), IdentityFrom(Seed{2}), IdentityFrom(Seed{3})

func newView(t *testing.T) *Lineage {
	t.Helper()
	return must.Get(must.Get(OpenRegistry(objects.NewMemoryStore())).Create(ann, "main", []Member{
		{Key: ann.Key(), Name: "ann", Role: Writer}, {Key: bob.Key(), Name: "bob", Role: Writer},
	}))
}

// extend stores a record after prev and returns its signed head.
func extend(t *testing.T, l *Lineage, id *Identity, prev Head, text string) Head {
	t.Helper()
	var links []objects.Link
	if prev.Tip.Seq > 0 {
		links = []objects.Link{{ID: prev.Tip.Record}}
	}
	b := must.Get(objects.Unsealed(objects.KindRecord, links, []byte(text)))
	must.Succeed(t, l.registry.store.Put(b))
	return SignHead(id, l.id, Tip{Log: NewLog(id.Key(), MainLog, l.id), Seq: prev.Tip.Seq + 1, Record: b.ID()}, objects.ID{})
}

func expectHeads(t *testing.T, l *Lineage, want ...Head) {
	t.Helper()
	for _, l := range []*Lineage{l, must.Get(OpenRegistry(l.registry.store)).Lineage(l.id)} {
		if _, got := l.Heads(); !slices.Equal(TipsOf(got), TipsOf(want)) {
			t.Fatalf("heads are %v, want %v", TipsOf(got), TipsOf(want))
		}
	}
}

func TestHeadsMoveOnlyForwardAndKeepForks(t *testing.T) {
	l := newView(t)
	one := extend(t, l, bob, Head{}, "1")
	two, twin := extend(t, l, bob, one, "2"), extend(t, l, bob, one, "twin")
	three := extend(t, l, bob, two, "3")
	for i, step := range []struct {
		head Head
		news bool
	}{{two, true}, {one, false}, {two, false}, {twin, true}, {three, true}, {two, false}} {
		if news := must.Get(l.AddHead(step.head)); news != step.news {
			t.Errorf("step %d: news = %v", i, news)
		}
	}
	expectHeads(t, l, twin, three)
}

func TestHeadsThatDoNotCountAreRefused(t *testing.T) {
	l := newView(t)
	denied(t, "outsider", l.CheckHead(extend(t, l, eve, Head{}, "x")))
	must.Succeed(t, l.Admit(ann, eve.Key(), "eve", Reader))
	denied(t, "reader", l.CheckHead(extend(t, l, eve, Head{}, "x")))
	h := extend(t, l, bob, Head{}, "x")
	denied(t, "unsigned", l.CheckHead(Head{Lineage: l.id, Tip: h.Tip}))
	denied(t, "forged", l.CheckHead(SignHead(eve, l.id, h.Tip, objects.ID{})))
	denied(t, "other view", newView(t).CheckHead(h))
}

func TestOnlyTheOwnerSignsSuccessors(t *testing.T) {
	l := newView(t)
	denied(t, "admit", l.Admit(bob, eve.Key(), "eve", Writer))
	forged := *l.View()
	forged.Number, forged.Prev, forged.Owner = 1, l.id, bob.Key()
	_, err := l.registry.AddView(must.Get(forged.sign(bob)))
	denied(t, "takeover", err)
	must.Succeed(t, l.Transfer(ann, bob.Key()))
	denied(t, "former owner", l.Admit(ann, eve.Key(), "eve", Writer))
	must.Succeed(t, l.Admit(bob, eve.Key(), "ann", Writer))
	if name := l.View().Member(eve.Key()).Name; name != "ann-2" {
		t.Errorf("a second ann is named %q", name)
	}
}

func TestRemovalCutsTheLogAndChangesTheKey(t *testing.T) {
	l := newView(t)
	before := must.Get(must.Get(l.Unlock(ann, nil)).Seal(objects.KindChunk, nil, []byte("before")))
	one := extend(t, l, bob, Head{}, "1")
	two := extend(t, l, bob, one, "2")
	must.Get(l.AddHead(one))

	// Another member has taken one record more by the time it hears.
	other := must.Get(must.Get(OpenRegistry(objects.NewMemoryStore())).AddView(l.ViewBlocks()[0]))
	must.Succeed(t, other.registry.store.Put(must.Get(l.registry.store.Get(two.Tip.Record))))
	must.Get(other.AddHead(two))
	must.Succeed(t, l.Remove(ann, bob.Key()))
	must.Get(other.registry.AddView(l.ViewBlocks()[1]))
	expectHeads(t, other, one)
	denied(t, "late head", l.CheckHead(two))

	must.Succeed(t, l.Admit(ann, eve.Key(), "eve", Reader))
	after := must.Get(must.Get(l.Unlock(ann, nil)).Seal(objects.KindChunk, nil, []byte("after")))
	opens := func(id *Identity, b objects.Block) bool {
		_, err := must.Get(l.Unlock(id, nil)).Open(b)
		return err == nil
	}
	if got := fmt.Sprint(opens(bob, before), opens(bob, after), opens(eve, before), opens(eve, after)); got != "true false true true" {
		t.Errorf("bob and eve open the old and new blocks: %s", got)
	}
}

func TestKeyTextCatchesTypos(t *testing.T) {
	text := ann.Key().String()
	if must.Get(ParseKey(" "+text+"\r\n")) != ann.Key() {
		t.Fatal("a pasted key changed")
	}
	for i := range text {
		wrong := []byte(text)
		wrong[i] = 'a'
		if text[i] == 'a' {
			wrong[i] = 'b'
		}
		if _, err := ParseKey(string(wrong)); err == nil {
			t.Errorf("a typo at %d passed", i)
		}
	}
}
