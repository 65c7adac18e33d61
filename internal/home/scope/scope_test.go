package scope_test

import (
	"errors"
	"io"
	"strings"
	"syscall"
	"testing"
	"testing/iotest"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/scope"
	"example.org/ivy/internal/share"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testhome"
	"example.org/ivy/tree"
	"lukechampine.com/blake3"
)

func alone(t *testing.T, quota *scope.Quota) *world {
	return newWorld(t, testhome.Share(t, 1)[0], quota)
}

func TestSymlinksAreFollowedWhileTheyStayInside(t *testing.T) {
	w := alone(t, nil)
	must.Do(apply(w.whole, put(root+"/v1/app", "one"), put("/v1/app", "outside")))
	for target, inside := range map[string]bool{"v1": true, root + "/v1": true, "v1/../v1": true, "/v1": false, "../pub/v1": false, "../../v1": false} {
		must.Do(apply(w.whole, share.Step{Op: share.Link, Path: root + "/latest", Target: target, Replace: true}))
		if got := cat(w.holder, "/latest/app"); (got == "one") != inside || !inside && !strings.HasPrefix(got, "exit 3") {
			t.Errorf("through %s: %s", target, got)
		}
	}
}

func TestAHolderSetsNoSetuidBit(t *testing.T) {
	w := alone(t, &scope.Quota{})
	own, fresh := put(root+"/own", "the issuer's"), put("/fresh", "theirs")
	own.Mode, fresh.Mode = new(uint32(0o4755)), new(uint32(0o6755))
	must.Do(apply(w.whole, own))
	must.Do(apply(w.holder, share.Step{Op: share.Copy, Path: "/own", To: "/copy"}, put("/own", "theirs"), fresh))
	for _, name := range []share.Path{"/own", "/copy", "/fresh"} {
		must.Equal(t, must.Get(share.Stat(t.Context(), w.whole, share.Query{Path: root + name})).Mode, 0o755)
	}
}

func TestAHolderRemovesNoHiddenSide(t *testing.T) {
	members := testhome.Share(t, 2)
	w := newWorld(t, members[0], &scope.Quota{})
	must.Do(apply(w.whole, put(root+"/d/f", "base")))
	members[1].Leave()
	must.Do(apply(w.whole, put(root+"/d/f", "a")))
	must.Do(apply(scope.NewSet(members[1].Home).Whole(members[1].View, 0), put(root+"/d/f", "b")))
	testhome.Meet(members...)
	for _, p := range []share.Path{"/d/f", "/d"} {
		err := apply(w.holder, share.Step{Op: share.Remove, Path: p, Recursive: true})
		must.Equal(t, fault.KindOf(err), fault.Precondition)
	}
	_, err := w.holder.Apply(t.Context(), share.Change{Strict: true}, share.Steps(put("/d/f", "c")))
	must.Equal(t, describe(err)[:32], "exit 4: /d/f has an open conflic")
	applied := must.Get(w.holder.Apply(t.Context(), share.Change{}, share.Steps(put("/d/f", "c"))))
	must.Equal(t, len(applied.Warnings), 1)
	must.Equal(t, must.Get(share.Stat(t.Context(), w.holder, share.Query{Path: "/d/f"})).Conflict, true)
}

func TestAQuotaCountsUploadsCopiesAndNames(t *testing.T) {
	saves := 0
	quota := &scope.Quota{Max: new(int64(100)), Save: func() { saves++ }}
	w := alone(t, quota)
	refused := func(steps ...share.Step) {
		t.Helper()
		if err := apply(w.holder, steps...); !errors.Is(err, syscall.EDQUOT) {
			t.Fatalf("got %v", err)
		}
	}
	refused(put("/big", strings.Repeat("x", 101)))
	must.Do(apply(w.holder, put("/a", strings.Repeat("x", 60))))
	refused(share.Step{Op: share.Copy, Path: "/a", To: "/b"})
	must.Do(apply(w.holder, put("/b", strings.Repeat("x", 40))))
	refused(put("/c", "x"))
	var empty []share.Step
	for i := range 1001 {
		empty = append(empty, put(share.Path("/e/"+strings.Repeat("x", i%200+1)+string(rune('a'+i/200))), ""))
	}
	refused(empty...)
	must.Equal(t, quota.Used(), scope.Usage{Bytes: 100, Steps: 2})
	must.Equal(t, saves, 2)
}

func TestAnUploadThatIsCutOffStoresNothing(t *testing.T) {
	w := alone(t, &scope.Quota{})
	cut := put("/cut", "")
	cut.Data = io.MultiReader(strings.NewReader("half"), iotest.ErrReader(io.ErrUnexpectedEOF))
	if apply(w.holder, put("/whole", "x"), cut) == nil {
		t.Fatal("it was taken")
	}
	must.Equal(t, cat(w.holder, "/whole")[:6], "exit 3")
}

func TestAReadResumesOnlyAfterTheSameBytes(t *testing.T) {
	w := alone(t, nil)
	must.Do(apply(w.whole, put(root+"/f", "abcdef")))
	for have, want := range map[string]string{"abc": "def", "abd": "abcdef", "abcdef": "", "abcdefg": "abcdef"} {
		digest := share.Digest(blake3.Sum256([]byte(have)))
		must.Equal(t, read(w.holder, share.Part{Path: "/f", Offset: int64(len(have)), Length: share.ToEnd, Have: &digest}), want)
	}
}

func TestAMomentServesOnlyWhoHeldIt(t *testing.T) {
	w := alone(t, nil)
	set := scope.NewSet(w.member.Home)
	bounds := scope.Bounds{Holder: "one", Root: root, Type: tree.Dir}
	one := set.Confined(w.member.View, bounds)
	bounds.Holder = "other"
	other := set.Confined(w.member.View, bounds)
	must.Do(apply(w.whole, put(root+"/f", "x")))
	q := share.Query{At: must.Get(one.Hold(t.Context())), Path: "/f"}
	must.Do(apply(w.whole, share.Step{Op: share.Remove, Path: root + "/f"}))
	must.Get(share.Stat(t.Context(), one, q))
	_, err := share.Stat(t.Context(), other, q)
	must.Equal(t, errors.Is(err, share.ErrMomentGone), true)
}

func TestAWatchStartsNoEarlierThanItsLink(t *testing.T) {
	m := testhome.Share(t, 1)[0]
	whole := scope.NewSet(m.Home).Whole(m.View, 0)
	first := must.Get(whole.Apply(t.Context(), share.Change{}, share.Steps(put("/first", ""))))
	must.Do(apply(whole, put(root+"/old", "")))
	must.Equal(t, newWorld(t, m, nil).events(first.Record), " {add /end  file}\n")
}

func TestALinkToAFileWritesOnlyThatFile(t *testing.T) {
	w := alone(t, nil)
	must.Do(apply(w.whole, put(root+"/f", "old")))
	file := scope.NewSet(w.member.Home).Confined(w.member.View, scope.Bounds{Root: root + "/f", Type: tree.File, Quota: &scope.Quota{}})
	must.Do(apply(file, put("/", "new")))
	for _, step := range []share.Step{
		put("/g", "x"), {Op: share.Remove, Path: "/"}, {Op: share.Move, Path: "/", To: "/g"},
		{Op: share.Mkdir, Path: "/", Replace: true}, {Op: share.Link, Path: "/", Target: "/x", Replace: true},
	} {
		if apply(file, step) == nil {
			t.Errorf("%+v went through", step)
		}
	}
	must.Equal(t, cat(w.whole, root+"/f"), "new")
	must.Do(apply(w.whole, share.Step{Op: share.Remove, Path: root + "/f"}, put(root+"/f/secret", "x")))
	must.Equal(t, cat(file, "/secret")[:6], "exit 3")
}
