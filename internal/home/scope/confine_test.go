package scope_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"example.org/ivy/internal/home/scope"
	"example.org/ivy/internal/share"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testhome"
	"example.org/ivy/tree"
)

var seeds = flag.Int("seeds", 2, "how many histories of a link to try")

// A holder does the same in two homes that agree inside the link, and nowhere else. If any
// answer differs between them, it has told of the outside.
func TestNothingOutsideALinkShowsOrChanges(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			twins := newTwins(t, uint64(seed))
			for range 300 {
				if twins.rand.IntN(4) == 0 {
					twins.memberActs()
				} else {
					twins.holderActs()
				}
			}
			twins.compareEvents()
			if twins.changes < 20 {
				t.Errorf("only %d of the holder's changes went through", twins.changes)
			}
		})
	}
}

type twins struct {
	t    *testing.T
	rand *rand.Rand
	// rich has secrets around the link, and hard links into it. bare has neither.
	rich, bare *world
	first      map[*world]string
	serial     int
	changes    int
	linked     bool
}

func newTwins(t *testing.T, seed uint64) *twins {
	tw := &twins{t: t, rand: rand.New(rand.NewPCG(seed, 1)), first: map[*world]string{}, linked: seed%2 == 1}
	tw.rich = newWorld(t, testhome.Share(t, 1)[0], &scope.Quota{})
	tw.bare = newWorld(t, testhome.Share(t, 1)[0], &scope.Quota{})
	for _, p := range []share.Path{"/a", "/b/a", "/b/b/c", "/top/a", "/top/b/a", "/top/public/a", "/c/pub/a"} {
		must.Do(apply(tw.rich.whole, put(p, "SECRET")))
	}
	must.Do(apply(tw.rich.whole, share.Step{Op: share.Link, Path: "/top/c", Target: "pub"}))
	for _, w := range []*world{tw.rich, tw.bare} {
		steps := share.Steps(put("/away/first", ""))
		tw.first[w] = must.Get(w.whole.Apply(t.Context(), share.Change{}, steps)).Record
	}
	return tw
}

func (tw *twins) pick(words ...string) string { return words[tw.rand.IntN(len(words))] }

func (tw *twins) path(names ...string) share.Path {
	p := ""
	for range 1 + tw.rand.IntN(2) + tw.rand.IntN(2)*tw.rand.IntN(3) {
		p += "/" + tw.pick(names...)
	}
	return share.Path(p)
}

func (tw *twins) inside() share.Path { return tw.path("a", "b", "c") }

func (tw *twins) anywhere() share.Path {
	if tw.rand.IntN(3) > 0 {
		return tw.inside()
	}
	return tw.path("a", "b", "c", "..", "..", ".", "top", "pub", "public")
}

func (tw *twins) target() string {
	return tw.pick("", "", "/", "../", "../../", "/top/", root+"/", root+"/../", "/top/c/", "/top/public/") + string(tw.anywhere()[1:])
}

func (tw *twins) flip() bool { return tw.rand.IntN(2) == 0 }

// both makes the same change as the member of each home.
func (tw *twins) both(steps func() []share.Step) {
	for _, w := range []*world{tw.rich, tw.bare} {
		_ = apply(w.whole, steps()...) // a random one may well be refused
	}
}

// plainly reports whether a path of the link is reached without a symlink, which the
// member's own writes would follow to the outside.
func (tw *twins) plainly(p share.Path) bool {
	s := must.Get(tw.bare.member.Read(tw.t.Context()))
	for at := tree.Path(root + p); at != "/"; at = at.Dir() {
		if e, _ := s.Lookup(at); e.Type == tree.Symlink {
			return false
		}
	}
	return true
}

func (tw *twins) memberActs() {
	tw.serial++
	p, text, target := tw.inside(), fmt.Sprint("v", tw.serial), tw.target()
	away := share.Path(fmt.Sprint("/away/SECRET", tw.serial))
	if !tw.plainly(p) {
		return
	}
	one := func(step share.Step) { tw.both(func() []share.Step { return []share.Step{step} }) }
	switch tw.rand.IntN(7) {
	case 0:
		one(share.Step{Op: share.Link, Path: root + p, Target: target, Parents: true})
	case 1:
		tw.both(func() []share.Step { return []share.Step{put(away+"/a", text)} })
		one(share.Step{Op: share.Move, Path: away + share.Path(tw.pick("", "/a")), To: root + p, Parents: true})
	case 2:
		one(share.Step{Op: share.Move, Path: root + p, To: away})
		_ = apply(tw.rich.whole, put(away+"/later", "SECRET")) // unless that is a file
	case 3:
		if tw.linked {
			_ = tw.rich.hardLink(string(root+p), string(away)) // unless there is no such file
		}
	case 4:
		// A symlink takes the place of the root, or of the directory above, for a while.
		moved, leadsTo := share.Path(tw.pick(root, "/top")), tw.pick("/b", "/c")
		one(share.Step{Op: share.Move, Path: moved, To: away})
		one(share.Step{Op: share.Link, Path: moved, Target: leadsTo})
		for range 5 {
			tw.holderActs()
		}
		one(share.Step{Op: share.Remove, Path: moved})
		one(share.Step{Op: share.Move, Path: away, To: moved})
	default:
		tw.both(func() []share.Step {
			return []share.Step{{Op: share.Remove, Path: root + p, Force: true}, put(root+p, text)}
		})
	}
}

func (tw *twins) step() share.Step {
	ops := []share.Op{share.Put, share.Put, share.Append, share.Mkdir, share.Link, share.Move, share.Copy, share.Remove, share.SetAttrs, share.Expect}
	step := share.Step{Op: ops[tw.rand.IntN(len(ops))], Path: tw.anywhere(), To: tw.anywhere(), Target: tw.target()}
	step.Parents, step.Replace, step.Recursive, step.Force = tw.flip(), tw.flip(), tw.flip(), tw.flip()
	step.IfVersion = share.Version(tw.pick("", "", "", "", "", "absent", "0"))
	if tw.flip() {
		step.Mode = new(uint32(0o700 + tw.rand.IntN(8)))
	}
	return step
}

func (tw *twins) holderActs() {
	tw.serial++
	steps := []share.Step{tw.step(), tw.step()}[:1+tw.rand.IntN(4)/3]
	query := share.Query{Path: tw.anywhere(), Depth: share.Depth(tw.rand.IntN(3)), Follow: tw.flip()}
	part := share.Part{Path: tw.anywhere(), Length: share.ToEnd}
	outside := func(w *world) string {
		return list(w.whole, share.Query{Path: "/", Depth: share.All}, func(p share.Path) bool { return !tree.Path(root).Contains(tree.Path(p)) })
	}
	act := func(w *world) string {
		before := outside(w)
		for i := range steps {
			steps[i].Data = strings.NewReader(fmt.Sprint("h", tw.serial))
		}
		applied, err := w.holder.Apply(tw.t.Context(), share.Change{}, share.Steps(steps...))
		if after := outside(w); after != before {
			tw.t.Fatalf("%+v changed the outside from\n%s\nto\n%s", steps, before, after)
		}
		if applied.Record != "" && w == tw.rich {
			tw.changes++
		}
		answers := []string{describe(err), fmt.Sprint(applied.Warnings), list(w.holder, query, nil), read(w.holder, part)}
		for _, outcome := range applied.Outcomes {
			answers = append(answers, string(outcome.Action))
		}
		return strings.Join(append(answers, list(w.holder, share.Query{Path: "/", Depth: share.All}, nil)), "\n")
	}
	tw.agree(fmt.Sprintf("%+v, %+v, %+v", steps, query, part), act(tw.rich), act(tw.bare))
}

func (tw *twins) agree(what, rich, bare string) {
	if rich != bare || strings.Contains(rich, "SECRET") {
		tw.t.Fatalf("%s gives\n%s\n\nin one home, and in the other\n%s", what, rich, bare)
	}
}

func (tw *twins) compareEvents() {
	rich, bare := tw.rich.events(tw.first[tw.rich]), tw.bare.events(tw.first[tw.bare])
	// The copy that a hard-linked file gets is a new file, so there the events may differ.
	if !tw.linked {
		tw.agree("watching", rich, bare)
	}
	if strings.Contains(rich, "SECRET") || strings.Contains(rich, "away") {
		tw.t.Fatalf("events name the outside:\n%s", rich)
	}
	for _, action := range []share.Action{share.Added, share.Deleted, share.Modified} {
		if !strings.Contains(rich, "{"+string(action)) {
			tw.t.Errorf("no event is a %s", action)
		}
	}
}
