package fsck_test

import (
	"context"
	"strings"
	"testing"

	"example.org/ivy/fsck"
	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

func TestAForkIsReportedUntilItIsFixed(t *testing.T) {
	a, b, _ := trio(t)
	a.put("/shared", "0")
	copied, third := a.twin(1), a.twin(2)
	a.put("/one", "1")
	copied.put("/two", "2")
	meet(a, b, copied)
	must.Equal(t, b.check(), "fork:/one,/two")
	must.Equal(t, a.fix(), "+fork:/one,/two")
	must.Equal(t, copied.fix(), "+fork:/one,/two")
	a.put("/three", "3")
	copied.put("/four", "4")
	agree(a, b, copied)
	must.Equal(t, b.show(), "four=4 one=1 shared=0 three=3 two=2")
	must.Equal(t, len(must.Get(fsck.Forks(b.state()))), 0)

	third.put("/five", "5")
	b.pull(third)
	must.Equal(t, b.fix(), "+fork:/five,/one,/two")
	agree(a, b, copied, third)
}

func TestAReaderCannotFix(t *testing.T) {
	a, _, _ := trio(t)
	reader, copied := newHome(t, 9, 0, ""), a.twin(1)
	must.Do(a.Lineage().Admit(a.id, reader.id.Key(), "reader", refs.Reader))
	reader.join(a.Lineage())
	a.put("/one", "1")
	copied.put("/two", "2")
	reader.pull(a, copied)
	must.Equal(t, reader.fix(), "fork:/one,/two")
}

// notOf passes the heads of all members but h.
func notOf(h *home) func(refs.Head) bool {
	return func(head refs.Head) bool { return head.Tip.Log.Member != h.id.Key() }
}

func TestALostHeadIsFoundThroughVectors(t *testing.T) {
	a, b, c := trio(t)
	a.put("/old", "1")
	restored := a.twin(1)
	a.put("/new", "2")
	b.pull(a)
	theirs := b.put("/theirs", "3")
	must.Do(restored.store.Put(must.Get(b.store.Get(theirs.Record))))
	must.Do(restored.store.Put(must.Get(b.store.Get(b.content("3").Block))))
	must.Get(restored.Lineage().AddHead(refs.SignHead(b.id, b.Lineage().ID(), theirs, objects.ID{})))
	c.receive(b, notOf(a))
	must.Equal(t, c.fix(), "lost-head:/theirs") // only a can sign it
	must.Equal(t, restored.fix(), "lost-head:/theirs")

	restored.peers = []*home{c}
	must.Equal(t, restored.fix(), "+lost-head:/theirs")
	agree(restored, c)
	must.Equal(t, c.show(), "new=2 old=1 theirs=3")
}

func TestARewrittenPast(t *testing.T) {
	a, b, _ := trio(t)
	rewriter := a.twin(1)
	a.put("/first", "1")
	b.pull(a)
	b.put("/theirs", "2")
	rewriter.put("/instead", "3")
	rewriter.receive(b, notOf(a))
	must.Equal(t, rewriter.check(), "rewritten-past:/theirs")
	must.Equal(t, rewriter.fix(), "+fork:/first,/instead +rewritten-past:/theirs")
	agree(rewriter, b)
}

func TestAMadeUpRecordIsNeverSigned(t *testing.T) {
	a, b, _ := trio(t)
	log := refs.NewLog(a.id.Key(), refs.MainLog, a.Lineage().ID())
	forged := record.NewBuilder(b.Vault(), record.Record{Lineage: a.Lineage().ID(), Log: log, Seq: 1, Full: true})
	record.NewMarker(b.id).Mark(forged)
	must.Do(forged.Store())
	b.craft(func(r *record.Builder) { r.Seen = refs.Vector{forged.Tip()} })
	a.pull(b)
	findings := must.Get(fsck.Fix(t.Context(), a.options()))
	must.Equal(t, a.summary(findings), "lost-head")
	must.Equal(t, strings.Contains(findings[0].Cure, "--exclude b"), true)
	must.Equal(t, len(refs.TipsOf(a.Lineage().Held()).Of(log)), 0)
}

func TestAFalseClaimHidesNoLostHead(t *testing.T) {
	a, b, c := trio(t)
	restored := a.twin(1)
	lost := a.put("/mine", "1")
	b.pull(a)
	b.put("/theirs", "2")
	c.craft(func(r *record.Builder) { r.Seen = refs.Vector{{Log: lost.Log, Seq: 99, Record: objects.ID{1}}} })
	restored.receive(b, notOf(a))
	restored.pull(c)
	restored.fix()
	must.Equal(t, restored.show(), "mine=1 theirs=2")
}

func TestBadRecordsStayFindings(t *testing.T) {
	file := record.FirstIno(refs.Key{}, 1).Nth(1, record.File)
	named := func(name string) func(*home, *record.Builder) {
		return func(h *home, r *record.Builder) {
			must.Do(r.Add(record.Op{Kind: record.Link, Ino: file, At: tree.Slot{Dir: h.get("/dir").Ino, Name: name}}))
		}
	}
	for name, c := range map[string]struct {
		craft func(*home, *record.Builder)
		want  string
	}{
		"dots":     {named(".."), "invalid-name:/dir"},
		"nul":      {named("a\x00b"), "invalid-name:/dir"},
		"slash":    {named("a/b"), "invalid-name:/dir"},
		"number":   {func(_ *home, r *record.Builder) { r.Seq += 5 }, "broken-chain"},
		"lineage":  {func(_ *home, r *record.Builder) { r.Lineage[0]++ }, "broken-chain"},
		"i-number": {func(_ *home, r *record.Builder) { must.Do(r.Add(record.Op{Kind: record.Inode, Ino: file})) }, "invalid-record"},
		"newer":    {func(_ *home, r *record.Builder) { must.Do(r.Add(record.Op{Kind: 99})) }, "unreadable-record:/"},
		"content": {func(h *home, r *record.Builder) {
			c := h.content(noise(1, 1<<20))
			c.Size--
			must.Do(r.Add(record.Op{Kind: record.Write, Ino: h.get("/dir/f").Ino, Content: &c}))
		}, "bad-content:/dir/f"},
	} {
		t.Run(name, func(t *testing.T) {
			a, b, _ := trio(t)
			b.put("/dir/f", "1")
			b.craft(func(r *record.Builder) { c.craft(b, r) })
			a.pull(b)
			must.Equal(t, a.check(data), c.want)
			must.Equal(t, a.fix(data), c.want)
			exclude(b, a)
			must.Equal(t, a.check(data), "")
		})
	}
}

func TestAHeadWithAWrongSignature(t *testing.T) {
	a, b, _ := trio(t)
	tip := b.put("/f", "1")
	a.pull(b)
	stored := must.Get(a.store.Refs("head/"))
	wrong := []refs.Head{refs.SignHead(a.id, a.Lineage().ID(), tip, objects.ID{})}
	must.Do(a.store.SetRefs(objects.Ref{Name: stored[0].Name, Value: codec.Encode(wrong)}))
	a.restart(nil)
	must.Equal(t, a.fix(), "bad-signature")
}

func TestRecordsPastARemovalAreNoFault(t *testing.T) {
	a, b, c := trio(t)
	b.put("/kept", "1")
	a.pull(b)
	b.put("/late", "2")
	c.pull(b)
	c.put("/after", "3")
	must.Get(c.Snapshot(t.Context()))
	must.Do(a.Lineage().Remove(a.id, b.id.Key()))
	agree(a, c)
	must.Equal(t, c.show(), "after=3 kept=1")
}

func TestExtraChecksJoinIn(t *testing.T) {
	a, _, _ := trio(t)
	must.Equal(t, a.fix(func(o *fsck.Options) {
		o.Extra = append(o.Extra, func(context.Context, *tree.State) ([]fsck.Finding, error) {
			return []fsck.Finding{{Kind: "few-copies", Paths: []tree.Path{"/"}, Detail: "one copy", Cure: "add a node"}}, nil
		})
	}), "few-copies:/")
}
