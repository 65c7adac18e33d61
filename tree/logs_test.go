package tree_test

import (
	"errors"
	"testing"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

func (h *home) header() record.Record {
	prev := refs.Tip{Log: refs.NewLog(h.id.Key(), refs.MainLog, h.Lineage().ID())}
	if tips := h.state().Tips().Of(prev.Log); len(tips) > 0 {
		prev = tips[0]
	}
	return must.Get(fold.NewApplier(h.state().Folded()).Draft(prev, 0))
}

// forge appends a record whose operations nobody has checked.
func (h *home) forge(header record.Record, ops ...record.Op) refs.Tip {
	b := record.NewBuilder(h.Vault(), header)
	for _, op := range ops {
		must.Do(b.Add(op))
	}
	must.Do(b.Store())
	must.Do(h.Lineage().Append(h.id, b.Tip(), objects.ID{}))
	return b.Tip()
}

func link(ino tree.Ino, name string) record.Op {
	return record.Op{Kind: record.Link, Ino: ino, Link: 1, At: tree.Slot{Dir: record.Root, Name: name}}
}

func TestInvalidRecordIsSkippedWhole(t *testing.T) {
	homes := group(t, 2)
	a, b := homes[0], homes[1]
	a.do("put f one; mkdir d")
	meet(a, b)
	f, d := a.get("/f").Ino, a.get("/d").Ino
	for name, bad := range map[string]record.Op{
		"dot-dot": link(f, ".."), "NUL": link(f, "a\x00b"), "slash": link(f, "../x"), "no name": link(f, ""),
		"linked directory": link(d, "e"), "linked root": link(record.Root, "r"),
		"forged i-number": {Kind: record.Inode, Ino: a.NewIno(tree.File)},
		"name in a file":  {Kind: record.Link, Ino: f, At: tree.Slot{Dir: f, Name: "x"}},
		"written dir":     {Kind: record.Write, Ino: d, Content: &objects.Content{}},
		"range outside":   {Kind: record.Write, Ino: f, Content: &objects.Content{}, Spans: []tree.Span{{Length: 1}}},
	} {
		for _, padding := range []int{0, 2000} { // in the record, and in a spilled block
			ops := []record.Op{link(f, "sound"), bad}
			for range padding {
				ops = append(ops, link(f, "sound"))
			}
			tip := b.forge(b.header(), ops...)
			meet(a, b)
			if !a.skipped(tip) || a.show() != "d/ f=one" {
				t.Fatalf("%s was applied: %s", name, a.show())
			}
		}
	}
	header := b.header()
	header.Lineage[0]++
	must.Equal(t, b.skipped(b.forge(header, link(f, "elsewhere"))), true)
	b.do("put f two")
	meet(a, b)
	must.Equal(t, a.show()+a.conflicts(), "d/ f=two")
}

func TestNewerRecordHaltsItsLog(t *testing.T) {
	for name, write := range map[string]func(*home){
		"operation": func(h *home) { h.forge(h.header(), link(record.Root, ".."), record.Op{Kind: 99}) },
		"field": func(h *home) {
			header := h.header()
			body := append(codec.Encode(header), 0x18, 99, 1)
			body[0]++ // one more pair in the map
			header.ID = must.Get(h.Vault().Put(objects.KindRecord, nil, body))
			must.Do(h.Lineage().Append(h.id, header.Tip(), objects.ID{}))
		},
	} {
		t.Run(name, func(t *testing.T) {
			homes := group(t, 2)
			a, b := homes[0], homes[1]
			write(b)
			a.pull(b)
			a.do("put f a")
			stalls := a.state().Stalls()
			must.Equal(t, len(stalls), 1)
			if _, ok := errors.AsType[*objects.NewerError](stalls[0].Err); !ok {
				t.Fatal(stalls[0].Err)
			}
			b.do("put g b") // must not fork the log that it cannot read
			meet(a, b)
			must.Equal(t, a.show(), "f=a g=b")
			must.Equal(t, len(a.Lineage().Held()), 3)
		})
	}
}

func TestRecordWaitsForWhatItSaw(t *testing.T) {
	homes := group(t, 3)
	a, b, c := homes[0], homes[1], homes[2]
	first := a.do("put f a")
	b.pull(a)
	second := b.do("put f b")
	must.Do(c.store.Put(must.Get(b.store.Get(second.Record))))
	must.Get(c.Lineage().AddHead(refs.SignHead(b.id, b.Lineage().ID(), second, objects.ID{})))
	must.Equal(t, c.show(), "")
	must.Equal(t, c.state().Stalls()[0], tree.Stall{Tip: second, Needs: first})
	meet(homes...)
	must.Equal(t, c.show()+c.conflicts(), "f=b")
}

func TestUnseenVersionIsNotSuperseded(t *testing.T) {
	homes := group(t, 2)
	a, b := homes[0], homes[1]
	a.do("put f 0")
	meet(a, b)
	tip := a.do("put f a")
	b.forge(b.header(), record.Op{
		Kind: record.Write, Ino: b.get("/f").Ino, Content: new(b.content("b")), Supersedes: []record.Version{{Record: tip.Record}},
	})
	meet(a, b)
	must.Equal(t, a.conflicts(), "f:edit-edit:2")
}

func TestEnd(t *testing.T) {
	homes := group(t, 2)
	a, b := homes[0], homes[1]
	a.do("put f a")
	a.update(func(tx *tree.Txn) { must.Do(tx.End()) })
	if _, err := a.try("put g a"); err == nil {
		t.Fatal("an ended log took a record")
	}
	tip := a.forge(a.header(), link(a.get("/f").Ino, "late"))
	meet(a, b)
	must.Equal(t, b.skipped(tip), true)
	must.Equal(t, must.Get(a.Reopen(t.Context())), true)
	a.restart()
	a.do("put f again")
	meet(a, b)
	must.Equal(t, b.show()+b.conflicts(), "f=again")
}

func TestForkLosesNothing(t *testing.T) {
	homes := group(t, 2)
	a, b := homes[0], homes[1]
	a.do("put f 0")
	twin := a.twin(1)
	a.do("put f a; put mine a")
	twin.do("put f t; put twin t")
	b.pull(twin)
	b.do("put twin b")
	meet(a, b, twin)
	must.Equal(t, b.conflicts(), "f:edit-edit:2")
	a.do("rm f")
	twin.do("put mine t")
	meet(a, b, twin)
	must.Equal(t, b.show()+b.conflicts(), "mine=t twin=b")
	must.Equal(t, len(b.state().Tips()), 5) // two ends of the fork, a new log for each, and b's
}

func TestCutTakesOutLaterWork(t *testing.T) {
	homes := group(t, 3)
	a, b, c := homes[0], homes[1], homes[2]
	b.do("put f b; put kept b")
	meet(homes...)
	b.do("put f late; put gone b; rm kept")
	c.pull(b)
	c.snapshot()
	c.do("put f c")
	must.Do(a.Lineage().Remove(a.id, b.id.Key()))
	a.do("put new a")
	meet(a, c)
	must.Equal(t, a.show(), "f=c kept=b new=a")
	must.Equal(t, a.conflicts(), "f:edit-edit:2")
	c.do("put kept c")
	c.restart()
	meet(a, c)

	must.Do(a.Lineage().Admit(a.id, b.id.Key(), "", refs.Writer))
	meet(a, c)
	meet(homes...)
	must.Equal(t, a.show(), "f=c gone=b kept=c new=a")
}

func TestCutChoosesOneBranchOfAFork(t *testing.T) {
	homes := group(t, 3)
	a, b, c := homes[0], homes[1], homes[2]
	twin := b.twin(1)
	twin.do("put other branch")
	c.pull(twin)
	b.do("put f 1")
	b.do("put f 2")
	a.pull(b)
	must.Do(a.Lineage().Remove(a.id, b.id.Key()))
	c.join(a.Lineage()) // the view comes before the records of its cut
	c.state()
	meet(a, c)
	must.Equal(t, c.show(), "f=2")
}

func TestDerivedView(t *testing.T) {
	homes := group(t, 3)
	a, b, c := homes[0], homes[1], homes[2]
	good := b.do("put d/f b")
	meet(homes...)
	b.do("put d/f scrambled; put junk b")
	a.pull(b)
	mine := a.do("put d/g a")
	members := []refs.Member{a.Lineage().View().Member(a.id.Key()), a.Lineage().View().Member(c.id.Key())}
	derived := must.Get(a.Lineage().Derive(a.id, "clean", members, refs.Sorted([]refs.Tip{good, mine})))
	a.join(derived)
	c.join(derived)
	must.Equal(t, a.show(), "d/ d/f=b d/g=a")
	a.do("put d/f new")
	meet(a, c)
	must.Equal(t, c.show()+c.conflicts(), "d/ d/f=new d/g=a")
	must.Equal(t, c.describe(must.Get(c.At(t.Context(), refs.Vector{mine}))), "d/ d/f=b d/g=a")
}

func TestInventedRecordsCannotUseUpAMembersLogs(t *testing.T) {
	homes := group(t, 2)
	a, b := homes[0], homes[1]
	logs := map[refs.Log]bool{}
	for i := range byte(24) {
		tip := a.do("put f " + string('a'+i))
		logs[tip.Log] = true
		tip.Seq++
		tip.Record = objects.ID{i + 1}
		lineage := b.Lineage().ID()
		b.forge(record.Record{Lineage: lineage, Log: refs.NewLog(b.id.Key(), refs.BranchLog, objects.ID{i}), Seq: 1, Full: true, Seen: refs.Vector{tip}})
		a.pull(b)
	}
	must.Equal(t, len(logs), 16)
	must.Equal(t, a.show(), "f=x")
}
