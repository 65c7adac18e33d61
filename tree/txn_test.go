package tree_test

import (
	"errors"
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

func TestOneWriter(t *testing.T) {
	for steps, want := range map[string]string{
		"put d/e/f one; put g":                      "d/ d/e/ d/e/f=one g=",
		"put f one; put f two; put f three":         "f=three",
		"append f a; append f b; append f c":        "f=abc",
		"put f abcd; patch f 1 XY; patch f 6 Z":     "f=aXYd\x00\x00Z",
		"put f one; mv f d/g; mv d e":               "e/ e/g=one",
		"put f one; put g two; mv f g":              "g=one",
		"put f one; mv f g; mv g f; mv f f":         "f=one",
		"put d/f one; mkdir e; mv d e":              "e/ e/f=one",
		"put f one; ln f g; put g two":              "f=two g=two",
		"put f one; ln f g; rm f; append g s":       "g=ones",
		"put f one; ln f g; put f two; rm f; rm g":  "",
		"put f one; ln f g; mv f g":                 "f=one g=one",
		"put d/f one; symlink l d; put l/g two":     "d/ d/f=one d/g=two l->d",
		"put f one; chmod f 600; rm f; put f/g two": "f/ f/g=two",
		"put d/e/f one; put g two; rm-r d":          "g=two",
		"put d/e/f one; put g two; rm-r /":          "",
	} {
		t.Run(steps, func(t *testing.T) {
			together, apart := group(t, 2), group(t, 2)
			together[0].do(steps)
			for step := range strings.SplitSeq(steps, ";") {
				apart[0].do(step)
			}
			for _, homes := range [][]*home{together, apart} {
				must.Equal(t, homes[0].show(), want)
				must.Equal(t, homes[0].conflicts(), "")
				meet(homes...)
			}
		})
	}
}

func TestRefusalsAreThoseOfALocalDisk(t *testing.T) {
	h := group(t, 1)[0]
	h.do("put d/e/f one; put g two; mkdir empty; symlink loop loop")
	before := h.pairs()
	for steps, want := range map[string]syscall.Errno{
		"mkdir d": syscall.EEXIST, "ln g d": syscall.EEXIST, "ln d h": syscall.EPERM,
		"rm d": syscall.ENOTEMPTY, "mv empty d": syscall.ENOTEMPTY, "rm /": syscall.EBUSY,
		"mv g d": syscall.EISDIR, "put d x": syscall.EISDIR, "append d x": syscall.EISDIR,
		"mv d g": syscall.ENOTDIR, "rm g/x": syscall.ENOTDIR, "mv d d/e/x": syscall.EINVAL, "mv / d/x": syscall.EINVAL,
		"rm absent": syscall.ENOENT, "rm loop/x": syscall.ELOOP, "patch g -1 x": syscall.EFBIG,
	} {
		if _, err := h.try("put new x;" + steps); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", steps, err, want)
		}
	}
	for _, name := range []string{"", ".", "..", "a/b", "a\x00b", strings.Repeat("n", 256)} {
		h.update(func(tx *tree.Txn) {
			if _, err := tx.Mkdir(tree.New{Dir: must.Get(tx.Root()), Name: name}); err == nil {
				t.Errorf("the name %q was accepted", name)
			}
		})
	}
	must.Equal(t, h.pairs(), before)
}

func TestHardLinksHaveALimit(t *testing.T) {
	h := group(t, 1)[0]
	h.do("put f one")
	f := h.get("/f")
	h.update(func(tx *tree.Txn) {
		var err error
		for i := 0; err == nil; i++ {
			_, err = tx.Link(tree.New{Dir: must.Get(tx.Root()), Name: fmt.Sprint(i)}, f)
		}
		must.Equal(t, errors.Is(err, syscall.EMLINK), true)
	})
	must.Equal(t, h.get("/f").Nlink, 2048)
}

func TestOddNamesSurvive(t *testing.T) {
	homes := group(t, 2)
	for _, name := range []string{"a\nb", "-rf", "\xff\xfe", "\x1b[2J", strings.Repeat("\xff", 255), "é", "e\u0301", "Foo", "foo"} {
		homes[0].update(func(tx *tree.Txn) {
			must.Get(tx.Create(tree.New{Dir: must.Get(tx.Root()), Name: name}, homes[0].content(name)))
		})
		meet(homes...)
		must.Equal(t, homes[1].text(homes[1].state(), homes[1].get(tree.Path("/"+name))), name)
	}
}

func TestAttributes(t *testing.T) {
	homes := group(t, 2)
	a, b, then := homes[0], homes[1], time.Unix(1e9, 7)
	a.update(func(tx *tree.Txn) {
		attrs := tree.Attrs{Mode: new(uint32(0o4750)), Owner: &tree.Owner{UID: 1, GID: 2}, Mtime: then}
		must.Get(tx.Create(tree.New{Dir: must.Get(tx.Root()), Name: "f", Attrs: attrs}, a.content("one")))
	})
	a.do("ln f g")
	meet(a, b)
	e := b.get("/g")
	must.Equal(t, fmt.Sprintf("%o %d:%d %d %d", e.Mode, e.Owner.UID, e.Owner.GID, e.Nlink, e.Size), "4750 1:2 2 3")
	must.Equal(t, e.Mtime, then)
	must.Equal(t, e.Author, a.id.Key())
	must.Equal(t, b.do("chmod g 4750"), refs.Tip{})

	b.do("put g two")
	must.Equal(t, b.get("/f").Mtime, b.now)
	must.Equal(t, b.get("/f").Author, b.id.Key())
	must.Equal(t, b.get("/f").Version() == e.Version(), false)
	must.Equal(t, len(must.Get(b.state().Find(e.Ino))), 2)
}

func TestTxnIsPrivateUntilCommitted(t *testing.T) {
	h := group(t, 1)[0]
	before, tx := h.state(), must.Get(h.Begin(t.Context()))
	empty := must.Get(tx.Digest(t.Context()))
	must.Get(tx.MkdirAll("/d"))
	must.Equal(t, must.Get(tx.Digest(t.Context())) == empty, false)
	must.Equal(t, h.describe(tx.State), "d/")
	must.Equal(t, h.show(), "")
	must.Get(tx.Commit(""))
	h.do("mkdir e")
	must.Equal(t, h.describe(before), "")
	must.Equal(t, h.describe(tx.State), "d/")
	if _, err := tx.MkdirAll("/late"); err == nil {
		t.Error("a committed transaction took a change")
	}
}

func TestEntryOutlivesItsTxn(t *testing.T) {
	h := group(t, 1)[0]
	var e tree.Entry
	h.update(func(tx *tree.Txn) {
		e = must.Get(tx.Create(tree.New{Dir: must.Get(tx.Root()), Name: "f"}, h.content("one")))
	})
	h.update(func(tx *tree.Txn) { e = must.Get(tx.Append(e, h.content("two"), tree.Attrs{})) })
	must.Equal(t, h.show()+h.conflicts(), "f=onetwo")
	h.update(func(tx *tree.Txn) { must.Do(tx.Remove(e)) })
	must.Equal(t, h.show(), "")
}

func TestStaleEntryHidesNothing(t *testing.T) {
	h := group(t, 1)[0]
	h.do("put f one; put g one; put log 1")
	f, g, log := h.get("/f"), h.get("/g"), h.get("/log")
	h.do("put f two; put g two; append log 2")
	h.update(func(tx *tree.Txn) {
		must.Get(tx.Write(f, h.content("late"), tree.Attrs{}))
		must.Do(tx.Remove(g))
		must.Get(tx.Append(log, h.content("3"), tree.Attrs{}))
	})
	must.Equal(t, h.show(), "f=late g=two log=123")
	must.Equal(t, h.conflicts(), "f:edit-edit:2 g:delete-edit:2")
}

// fill makes n empty files in dir, in one record.
func (h *home) fill(dir tree.Path, n int) refs.Tip {
	return h.update(func(tx *tree.Txn) {
		d := must.Get(tx.MkdirAll(dir))
		for i := range n {
			must.Get(tx.Create(tree.New{Dir: d, Name: fmt.Sprintf("f%07d", i)}, objects.Content{}))
		}
	})
}

func TestLargeRecordSpills(t *testing.T) {
	homes := group(t, 2)
	tip := homes[0].fill("/d", 3000)
	if rec := must.Get(homes[0].state().Folded().Source.Get(tip.Record)); len(rec.Blocks()) == 0 {
		t.Fatal("nothing was spilled")
	}
	meet(homes...)
	must.Equal(t, strings.Count(homes[1].show(), "="), 3000)
	homes[1].do("rm-r d")
	meet(homes...)
	must.Equal(t, homes[0].show(), "")
}

func TestLargeRecordReturnsToItsFirstFiles(t *testing.T) {
	homes := group(t, 2)
	a := homes[0]
	var early tree.Entry
	a.update(func(tx *tree.Txn) {
		for i := range 3000 {
			must.Get(tx.MkdirAll(tree.Path(fmt.Sprint("/d/", i))))
			if i < 2 {
				must.Do(a.step(tx, "put", tree.Path(fmt.Sprint("/f", i)), []string{"one"}))
			}
		}
		must.Do(a.step(tx, "append", "/f0", []string{"two"}))
		early = must.Get(tx.Lookup("/f1"))
		must.Do(tx.RemoveAll(must.Get(tx.Lookup("/d"))))
	})
	a.update(func(tx *tree.Txn) { must.Get(tx.Write(early, a.content("later"), tree.Attrs{})) })
	meet(homes...)
	must.Equal(t, a.show()+a.conflicts(), "f0=onetwo f1=later")
}

func TestSharedValues(t *testing.T) {
	homes := group(t, 2)
	set := func(h *home, data string) {
		h.update(func(tx *tree.Txn) {
			must.Do(tx.Set(record.Tags, "v1", []byte("first")))
			must.Do(tx.Set(record.Tags, "v1", []byte(data)))
		})
	}
	count := func() int { meet(homes...); return len(must.Get(homes[0].state().Folded().AllValues(record.Tags))) }
	set(homes[0], "a")
	set(homes[1], "b")
	must.Equal(t, count(), 2)
	set(homes[1], "c")
	must.Equal(t, count(), 1)
	set(homes[0], "")
	must.Equal(t, count(), 0)
}

func TestWatch(t *testing.T) {
	homes := group(t, 2)
	a, b := homes[0], homes[1]
	a.state()
	var names []string
	stop := a.Watch(func(u tree.Update) {
		for _, slot := range u.Slots {
			names = append(names, u.By+slot.Name)
		}
	})
	a.update(func(tx *tree.Txn) { tx.By = "me:"; must.Get(tx.MkdirAll("/d")) })
	b.do("put f one")
	a.pull(b)
	stop()
	a.do("put g one")
	must.Equal(t, strings.Join(names, " "), "me:d f")
}
