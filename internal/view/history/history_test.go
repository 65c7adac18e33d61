package history_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/testing/must"
	. "example.org/ivy/internal/testing/testview"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

var ctx = context.Background()

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s:\n got %v\nwant %v", what, got, want)
	}
}

func pair() (a, b *Member) {
	m := New(2)
	return m[0], m[1]
}

func describe(changes []history.Change) string {
	var words []string
	for _, c := range changes {
		words = append(words, strings.Join(strings.Fields(fmt.Sprint(c.Action, " ", c.From, " ", c.Path, " ", c.Name)), " "))
	}
	return strings.Join(words, ", ")
}

func logOf(m *Member, filter history.Filter) string {
	var lines []string
	for rec, err := range history.Log(ctx, m.Now(), filter) {
		must.Do(err)
		lines = append(lines, describe(rec.Changes))
	}
	return strings.Join(lines, "; ")
}

func when(m *Member, text string) (refs.Vector, error) {
	return history.New(m.Tree).When(ctx, m.Now(), text, m.Clock.Add(time.Hour))
}

func filesAt(m *Member, text string) string {
	return m.Files(must.Get(m.At(ctx, must.Get(when(m, text)))))
}

// wander has members make random changes, and meet now and then.
func wander(r *rand.Rand, members []*Member, steps int) (tips []refs.Tip) {
	for range steps {
		if m := members[r.IntN(len(members))]; r.IntN(5) == 0 {
			m.Pull(members[r.IntN(len(members))])
		} else if tip := m.Random(r); tip.Seq > 0 {
			tips = append(tips, tip)
		}
	}
	Meet(members...)
	return tips
}

func TestWhen(t *testing.T) {
	a, _ := pair()
	first := a.Do("put f 1")
	a.Do("put f 2")
	must.Get(a.Update(ctx, "", func(tx *tree.Txn) error { return history.SetTag(tx, "v1.0", tx.Tips(), false) }))
	a.Do("put f 3")
	key := must.Get(history.New(a.Tree).Key(refs.Historic{Lineage: a.Lineage().ID(), Tips: refs.Vector{first}}))
	for text, want := range map[string]string{
		first.Record.String(): "f=1", first.Record.Short(): "f=1", " " + strings.ToUpper(first.Record.String()[:7]) + "\r\n": "f=1",
		key.String(): "f=1", "v1.0": "f=2", "2026-03-02 12:02": "f=2", "2026-03-02": "", "now": "f=3", "63m ago": "f=1", "2099-01-01": "f=3",
	} {
		expect(t, text, filesAt(a, text), want)
	}
	for text, want := range map[string]fault.Kind{"03/04/2026": fault.Usage, "": fault.Usage, "v2": fault.Missing, "0123456789ab": fault.Missing} {
		_, err := when(a, text)
		expect(t, text, fault.KindOf(err), want)
	}
	for _, name := range []string{"yesterday", "2026-03-02", "deadbeef00", "-x", "a\nb", ""} {
		expect(t, name, fault.KindOf(history.CheckTag(name)), fault.Usage)
	}
}

func TestAmbiguousPrefixIsRefused(t *testing.T) {
	a, _ := pair()
	h, seen := history.New(a.Tree), map[string]bool{}
	for i := 0; ; i++ {
		prefix := a.Do(fmt.Sprint("put f ", i)).Record.String()[:4]
		_, err := h.Record(ctx, a.Now(), prefix)
		if seen[prefix] {
			expect(t, "error", fault.KindOf(err), fault.Usage)
			return
		}
		must.Succeed(t, err)
		seen[prefix] = true
	}
}

func TestTimesWithAWrongClock(t *testing.T) {
	for _, skew := range []time.Duration{-25 * 8766 * time.Hour, 73 * 8766 * time.Hour} {
		a, b := pair()
		b.Skew = skew
		for i := range 6 { // at 12:01, 12:02 and so on
			m := []*Member{a, b}[i%2]
			m.Do(fmt.Sprint("put f ", i+1))
			Meet(a, b)
		}
		expect(t, "before all", filesAt(a, "2026-03-02 11:00"), "")
		if got := filesAt(a, "2026-03-02 12:03"); got != "f=3" && got != "f=4" { // nothing dates b's record
			t.Errorf("skew %v: %s", skew, got)
		}
		expect(t, "log", logOf(a, history.Filter{}), strings.Repeat("modify /f; ", 5)+"add /f")
	}
}

func TestLogHasPathsAsTheyWere(t *testing.T) {
	a, b := pair()
	a.Do("put d/f 1; put other 1")
	b.Pull(a)
	a.Do("mv d e; mv e/f e/g")
	b.Do("put d/f 2")
	Meet(a, b)
	a.Do("save e/g 3; mv e/g h; chmod h 600; rm e")
	file := "attrs /h; rename /e/g /h; modify /e/g; modify /d/f; rename /e/f /e/g; add /d/f"
	expect(t, "file", logOf(a, history.Filter{Path: "/h"}), file)
	expect(t, "by b", logOf(a, history.Filter{Path: "/h", Authors: []refs.Key{b.Key}}), "modify /d/f")
	expect(t, "since", logOf(a, history.Filter{Since: b.Now().Tips()}), "delete /e; attrs /h; rename /e/g /h; modify /e/g")
	expect(t, "removed directory", logOf(a, history.Filter{Path: "/e"}),
		"delete /e; rename /e/g /h; modify /e/g; modify /d/f; rename /e/f /e/g; rename /d /e; add /d, add /d/f")
}

func TestLogAgreesWithThePast(t *testing.T) {
	for seed := range uint64(30) {
		m := New(3)
		m[1].Skew = -time.Hour
		tips, s := wander(rand.New(rand.NewPCG(seed, 1)), m, 50), m[0].Now()
		var order []refs.Tip
		for rec, err := range history.Log(ctx, s, history.Filter{}) {
			must.Do(err)
			for _, newer := range order {
				expect(t, "an older record saw a newer", must.Get(s.Folded().Saw(rec.Tip, newer)), false)
			}
			order = append(order, rec.Tip)
			then := must.Get(m[0].At(ctx, refs.Vector{rec.Tip}))
			for _, c := range rec.Changes {
				if _, err := then.Lookup(c.Path); err != nil && c.Action != history.Delete && must.Get(conflict.Count(then)) == 0 {
					t.Fatalf("seed %d: %v is not in %s", seed, c, m[0].Files(then))
				}
			}
			parents := must.Get(history.Parents(s, rec.Tip, nil))
			expect(t, "what the parents hold", fmt.Sprint(must.Get(s.Folded().Closure(parents...))), fmt.Sprint(must.Get(s.Folded().Before(rec.Tip))))
		}
		expect(t, "records", len(order), len(tips))
	}
}

// Applying the differences to one listing gives the other.
func TestDiffOfRandomStates(t *testing.T) {
	for seed := range uint64(40) {
		r, members := rand.New(rand.NewPCG(seed, 2)), New(3)
		m, tips := members[0], wander(r, members, 50)
		listing := func(s *tree.State) map[tree.Path]string {
			files := map[tree.Path]string{}
			for e, err := range s.Walk(must.Get(s.Root())) {
				must.Do(err)
				if e.Type == tree.File {
					e.Target = m.Read(must.Get(s.Content(ctx, e)))
				}
				files[e.Path] = fmt.Sprint(e.Type, e.Mode, e.Target)
			}
			return files
		}
		for range 10 {
			from, to := must.Get(m.At(ctx, refs.Vector{tips[r.IntN(len(tips))]})), must.Get(m.At(ctx, refs.Vector{tips[r.IntN(len(tips))]}))
			got, want := listing(from), listing(to)
			for d, err := range history.Diff(ctx, from, to) {
				must.Do(err)
				expect(t, "a difference that is none", got[d.Path] == want[d.Path], false)
				delete(got, d.Old.Path)
				if d.New.Exists() {
					got[d.Path] = want[d.Path]
				}
			}
			expect(t, fmt.Sprint("seed ", seed), fmt.Sprint(got), fmt.Sprint(want))
		}
	}
}

func TestRestoreOfRandomStates(t *testing.T) {
	for seed := range uint64(40) {
		r, members := rand.New(rand.NewPCG(seed, 3)), New(1)
		m, tips := members[0], wander(r, members, 50)
		then := must.Get(m.At(ctx, refs.Vector{tips[r.IntN(len(tips))]}))
		for _, wantRecord := range []bool{true, false} {
			tip := must.Get(m.Update(ctx, "", func(tx *tree.Txn) error {
				_, err := history.Restore(ctx, tx, then, "/", false)
				return err
			}))
			expect(t, fmt.Sprint("seed ", seed), m.Files(m.Now()), m.Files(then))
			expect(t, "a repeat appends", tip.Seq > 0 && !wantRecord, false)
		}
	}
}

func TestFeedResumesWithNoGap(t *testing.T) {
	a, b := pair()
	a.Do("put d/f 0")
	b.Pull(a)
	a.Do("put d/f A; put other 1; put d/g 1")
	b.Do("put d/f B")
	Meet(a, b)
	events := func(feed *history.Feed) (lines []string, tips []refs.Tip) {
		for e, err := range feed.Advance(ctx, a.Now()) {
			must.Do(err)
			lines = append(lines, fmt.Sprint(describe(e.Changes), " ", len(e.Conflicts), e.Record.Record.Short()))
			tips = append(tips, e.Tip)
		}
		return lines, tips
	}
	feed := history.NewFeed("/d", nil)
	all, tips := events(feed)
	expect(t, "events", len(all), 4)
	expect(t, "the conflict comes with its second side", strings.HasPrefix(all[2], "modify /d/f 1"), true)
	for i, tip := range tips {
		rest, _ := events(history.NewFeed("/d", must.Get(a.Now().Folded().Closure(tip))))
		for _, line := range all[i+1:] {
			expect(t, fmt.Sprint(line, " after ", i), slices.Contains(rest, line), true)
		}
	}
	tip := a.Do("put d/f further")
	more, _ := events(feed)
	expect(t, "a further edit", fmt.Sprint(more), "[modify /d/f 0"+tip.Record.Short()+"]")
}

func TestRecallNeedsNoPeer(t *testing.T) {
	a, b := pair()
	a.Do("put f A")
	b.Do("put f B")
	a.Pull(b)
	c := must.Get(conflict.List(a.Now(), "/"))[0]
	key := must.Get(c.Sides[1].View.Block()).ID()
	must.Get(a.Update(ctx, "", func(tx *tree.Txn) error { return c.Take(ctx, tx, 0) }))
	b.Pull(a)
	h := history.New(b.Tree)
	expect(t, "among open conflicts", must.Get(h.Recall(b.Now(), key)), false)
	expect(t, "among resolved ones", must.Get(h.RecallResolved(ctx, b.Now(), key)), true)
	expect(t, "stored", b.Vault().Store().Has(key), true)
}
