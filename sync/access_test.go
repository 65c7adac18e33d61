package sync

import (
	"strings"
	"testing"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

func TestTicketAdmitsOne(t *testing.T) {
	a, b, c := newOwner(t), newHome(t), newHome(t)
	ticket := a.ticket(refs.Writer)
	_, err := a.Join(t.Context(), ticket, JoinOptions{})
	expectKind(t, err, fault.Usage, "itself")
	a.down()
	_, err = b.Join(t.Context(), ticket, JoinOptions{})
	expectKind(t, err, fault.Unreachable, "cannot reach the owner")
	if b.Active() {
		t.Error("a failed join left a peer")
	}
	a.up()
	b.l = must.Get(b.Join(t.Context(), ticket, JoinOptions{Name: "desk"})).Lineage
	if m := a.l.View().Member(b.self); m.Name != "desk" || m.Role != refs.Writer {
		t.Errorf("admitted as %+v", m)
	}
	a.down()
	a.up()
	for _, h := range []*home{b, c} {
		_, err = h.Join(t.Context(), ticket, JoinOptions{})
		expectKind(t, err, fault.Denied, "used already")
	}
	_, err = b.Invite(b.l, refs.Writer, 0)
	expectKind(t, err, fault.Denied, "only the owner")

	ticket = must.Get(a.Invite(a.l, refs.Writer, time.Nanosecond))
	_, err = c.Join(t.Context(), ticket, JoinOptions{})
	expectKind(t, err, fault.Denied, "expired")
	if len(c.options.Registry.Lineages()) > 0 || len(a.l.View().Members) != 2 {
		t.Error("a refused ticket changed something")
	}
}

func TestRacingJoinsShareNoTicket(t *testing.T) {
	a := newOwner(t)
	ticket, results := a.ticket(refs.Writer), make(chan error)
	for range 3 {
		h := newHome(t)
		go func() {
			_, err := h.Join(t.Context(), ticket, JoinOptions{})
			results <- err
		}()
	}
	joined := 0
	for range 3 {
		if err := <-results; err == nil {
			joined++
		} else if fault.KindOf(err) != fault.Denied {
			t.Error(err)
		}
	}
	if joined != 1 {
		t.Errorf("%d joined", joined)
	}
}

func TestTicketSurvivesPastingButNoTypo(t *testing.T) {
	text := newOwner(t).ticket(refs.Writer).String()
	for _, pasted := range []string{
		" " + text + "\r\n", `"` + text + `"`, "“" + text + "”", "`" + text + "`", "\ufeff" + text,
		text[:40] + "\r\n  " + text[40:], text[:40] + "\\\n" + text[40:], strings.ToUpper(text),
	} {
		if got, err := ParseTicket(pasted); err != nil || got.String() != text {
			t.Errorf("%q: %v", pasted, err)
		}
	}
	for i := range text {
		for _, bad := range []string{text[:i], text[:i] + text[i+1:], text[:i] + string(text[i]^1) + text[i+1:]} {
			_, err := ParseTicket(bad)
			expectKind(t, err, fault.Usage, "the ticket")
		}
	}
}

func TestJoinFetchesTheInvitersSnapshot(t *testing.T) {
	a := newOwner(t)
	f, v := a.write([]byte("x")), a.vault(a.l)
	leaf := must.Get(v.Put(objects.KindSnapshot, []objects.Link{{ID: f.Block, Content: true}}, []byte("leaf")))
	root := must.Get(v.Put(objects.KindSnapshot, []objects.Link{{ID: leaf}}, []byte("root")))
	must.Succeed(t, a.l.Append(a.options.Identity, f.tip, root))
	for _, lazy := range []bool{false, true} {
		b := newHome(t)
		joined := must.Get(b.Join(t.Context(), a.ticket(refs.Reader), JoinOptions{Lazy: lazy}))
		must.Equal(t, joined.Snapshot, root)
		must.Equal(t, b.store.Has(leaf), true) // a lazy member needs all the names too
		must.Equal(t, b.store.Has(f.Block), !lazy)
	}
}

func TestOutsiderGetsNothingUntilAdded(t *testing.T) {
	a, b := newOwner(t), newHome(t)
	f := a.write([]byte("x"))
	must.Succeed(t, b.AddPeer(t.Context(), must.Get(a.Addrs())[0]))
	b.sync()
	if len(b.options.Registry.Lineages()) > 0 || len(a.Peers()) > 0 {
		t.Fatal("an outsider got a view, or became a peer")
	}
	b.create("unasked", a)
	b.sync()
	if len(a.options.Registry.Lineages()) > 1 {
		t.Fatal("an outsider planted a view")
	}
	must.Succeed(t, a.l.Admit(a.options.Identity, b.self, "", refs.Writer))
	b.sync()
	b.l = b.options.Registry.Lineage(a.l.ID())
	b.expect(f)
}

func TestFetchStaysWithinTheView(t *testing.T) {
	a := newOwner(t)
	b := newMember(a)
	private := a.create("private")
	f := a.writeIn(private, []byte("secret"))
	for _, id := range []objects.ID{f.Block, f.tip.Record, private.ID()} {
		expectKind(t, b.Fetch(t.Context(), b.l, id), fault.Unreachable, "no member")
	}
	// Nor does a link from the shared view draw it out.
	must.Succeed(t, b.l.Append(b.options.Identity, b.record(b.l, f.Content), objects.ID{}))
	b.publishes(a)
	if c := newMember(a); c.store.Has(f.Block) {
		t.Error("a block of another view was passed on")
	}
}

func TestRemovedMemberLearnsOfItAndNothingMore(t *testing.T) {
	a := newOwner(t)
	b, c := newMember(a), newMember(a)
	kept := b.write([]byte("kept"))
	b.sync()
	must.Succeed(t, a.l.Remove(a.options.Identity, b.self))
	after := a.write([]byte("after"))
	a.publishes(c)
	must.Eventually(t, "b learns of it", func() bool { return !b.l.View().Reads(b.self) })
	must.Succeed(t, b.AddPeer(t.Context(), must.Get(c.Addrs())[0]))
	b.sync()
	if b.store.Has(after.tip.Record) {
		t.Error("a removed member got a newer record")
	}
	newMember(a).expect(kept, after)
}

func TestDerivedViewIsOfferedToItsMembers(t *testing.T) {
	a := newOwner(t)
	b, c := newMember(a), newMember(a)
	old := c.write([]byte("old"))
	c.sync()
	members := []refs.Member{a.l.View().Member(a.self), a.l.View().Member(b.self)}
	b.l = must.Get(b.l.Derive(b.options.Identity, "without c", members, refs.Vector{old.tip}))
	f := b.write([]byte("new"))
	b.sync()
	a.l = a.options.Registry.Lineage(b.l.ID())
	a.expect(old, f)
	c.sync()
	if len(c.options.Registry.Lineages()) != 1 {
		t.Error("it reached one who is no member")
	}
	expectKind(t, c.Fetch(t.Context(), c.l, f.Block), fault.Unreachable, "no member")
}

func TestStaleHeadsAreMarkedAndTheRecordsRecovered(t *testing.T) {
	a := newOwner(t)
	b := newMember(a)
	first := a.write([]byte("shown"))
	a.publishes(b)
	hidden := a.record(a.l, first.Content)
	b.Expect(b.l, refs.Vector{first.tip})
	if b.Status(b.l).Members[0].Stale {
		t.Fatal("stale without cause")
	}
	b.Expect(b.l, refs.Vector{hidden})
	must.Eventually(t, "the record is recovered", func() bool { return b.store.Has(hidden.Record) })
	if !b.Status(b.l).Members[0].Stale {
		t.Fatal("a withheld head went unnoticed")
	}
	must.Succeed(t, b.Recover(t.Context(), b.l, hidden))
	expectKind(t, b.Recover(t.Context(), b.l, refs.Tip{Log: hidden.Log, Seq: 9, Record: objects.ID{1}}), fault.Unreachable, "record 01")
	must.Succeed(t, a.l.Append(a.options.Identity, hidden, objects.ID{}))
	a.publishes(b)
	if b.Status(b.l).Members[0].Stale {
		t.Error("still stale")
	}
}
