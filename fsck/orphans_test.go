package fsck_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/tree"
)

// orphaned returns a view without b, who made the directories that hold a's file.
func orphaned(t *testing.T) (a, c *home, shelf string) {
	a, b, c := trio(t)
	b.mkdir("/top/dir", 0o2750)
	b.put("/top/theirs", "untrusted")
	a.pull(b)
	a.put("/top/dir/sub/f", "mine")
	shelf = "/lost+found/" + a.get("/top/dir").Ino.String()
	b.pull(a)
	b.mv("/top", "/scrambled")
	meet(a, b, c)
	exclude(b, a, c)
	return a, c, shelf
}

func TestOrphansGoToLostAndFoundAndHintsNameThemLater(t *testing.T) {
	a, c, shelf := orphaned(t)
	found := fmt.Sprintf("orphan:%s,%[1]s/sub,%[1]s/sub/f", shelf)
	must.Equal(t, a.check(), found)
	must.Equal(t, a.show(), "")
	must.Equal(t, a.fix(), "+"+found)
	must.Equal(t, c.fix(), "+"+found)
	agree(a, c)
	must.Equal(t, a.text(tree.Path(shelf+"/sub/f")), "mine")
	must.Equal(t, a.fix(), "")

	for _, h := range []*home{a, c} {
		must.Equal(t, h.fix(hints), "+unnamed:/top/dir,/top/dir/sub,/top/dir/sub/f")
	}
	agree(a, c)
	must.Equal(t, a.show(), "top/ top/dir/ top/dir/sub/ top/dir/sub/f=mine")
	must.Equal(t, a.get("/top/dir").Mode, 0o750)
	must.Equal(t, a.fix(hints), "")
}

func TestHintsNeverDisplaceWhatIsThere(t *testing.T) {
	a, c, shelf := orphaned(t)
	a.put("/top/dir", "a file now")
	a.fix(hints)
	agree(a, c)
	must.Equal(t, a.text("/top/dir"), "a file now")
	must.Equal(t, a.text(tree.Path(strings.Replace(shelf, "found/", "found/dir-", 1)+"/sub/f")), "mine")
	must.Equal(t, a.fix(hints), "")
}

func TestLostAndFoundMakesWayForUsers(t *testing.T) {
	for existing, dir := range map[tree.Path]string{"/lost+found/own": "/lost+found/", "/lost+found": "/lost+found.1/"} {
		a, c, shelf := orphaned(t)
		a.put(existing, "own")
		a.fix()
		agree(a, c)
		must.Equal(t, a.text(existing), "own")
		must.Equal(t, a.text(tree.Path(dir+tree.Path(shelf).Name()+"/sub/f")), "mine")
	}
}

func TestANewcomerFetchesHints(t *testing.T) {
	a, _, _ := orphaned(t)
	fresh := newHome(t, 2, 1, "")
	fresh.join(a.Lineage())
	fresh.peers = []*home{a}
	_, heads := a.Lineage().Heads()
	must.Do(fresh.store.Put(must.Get(a.store.Get(heads[0].Tip.Record))))
	must.Get(fresh.Lineage().AddHead(heads[0]))
	fresh.fix(hints)
	must.Equal(t, fresh.show(), "top/ top/dir/ top/dir/sub/ top/dir/sub/f=mine")
}

func TestFilesOfAnExcludedMember(t *testing.T) {
	a, b, c := trio(t)
	b.put("/edited", "theirs")
	b.put("/moved", "theirs")
	b.put("/both", "theirs")
	b.put("/removed", "theirs")
	b.change(func(tx *tree.Txn) { must.Get(tx.Symlink(tree.New{Dir: must.Get(tx.Root()), Name: "link"}, "target")) })
	a.pull(b)
	a.put("/edited", "mine")
	a.mv("/moved", "/moved2")
	a.mv("/link", "/link2")
	a.mv("/both", "/both2")
	a.put("/both2", "mine too")
	a.rm("/removed")
	mtime := a.get("/both2").Mtime
	meet(a, b, c)
	exclude(b, a, c)
	for _, h := range []*home{a, c} {
		must.Equal(t, h.fix(hints), "+missing-inode:/both2 +missing-inode:/link2 +missing-inode:/moved2 +orphan-write:/edited")
	}
	agree(a, c)
	must.Equal(t, a.show(), "both2=mine too edited=mine moved2=")
	must.Equal(t, a.get("/both2").Mtime, mtime)
}

func TestAnInodeWithNoLink(t *testing.T) {
	a, _, _ := trio(t)
	ino := record.FirstIno(a.id.Key(), 7).Nth(1, record.File)
	a.craft(func(b *record.Builder) { must.Do(b.Add(record.Op{Kind: record.Inode, Ino: ino, Nonce: 7})) })
	must.Equal(t, a.fix(), "+orphan:/lost+found/"+ino.String())
	must.Equal(t, a.check(), "")
}

func TestTheFixLogCanBeLeftOut(t *testing.T) {
	a, c, shelf := orphaned(t)
	c.fix()
	a.pull(c)
	exclude(c, a)
	must.Equal(t, a.show(), "")
	a.fix()
	must.Equal(t, a.text(tree.Path(shelf+"/sub/f")), "mine")
}

// Whatever three members did in turn, the two who exclude the third and fix at once
// agree, keep every byte that they wrote, and find nothing more.
func TestRandomHistories(t *testing.T) {
	for seed := range uint64(45) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r := rand.New(rand.NewPCG(seed, 0))
			a, b, c := trio(t)
			homes := []*home{a, b, b, c}
			for step := range 25 {
				h := homes[r.IntN(len(homes))]
				h.pull(a, b, c)
				h.changeAtRandom(r, step)
			}
			meet(a, b, c)
			var kept []string
			for e, err := range a.state().Walk(a.get("/")) {
				must.Do(err)
				if e.Type == tree.File && e.Author != b.id.Key() {
					kept = append(kept, "="+a.text(e.Path))
				}
			}
			exclude(b, a, c)
			for _, options := range [][][]option{{nil}, {{hints}}, {nil, {hints}}}[seed%3] {
				a.fix(options...)
				c.fix(options...)
				alone, shown := len(must.Get(a.state().Conflicted())), a.show()
				must.Equal(t, c.show(), shown)
				meet(a, c)
				must.Equal(t, a.show(), shown)
				must.Equal(t, len(must.Get(a.state().Conflicted())), alone)
				must.Equal(t, a.check(append(options, data)...), "")
			}
			// Without b's records, an earlier version of a's may come to rival a later one.
			if len(must.Get(a.state().Conflicted())) == 0 {
				shown := a.show()
				must.Equal(t, slices.IndexFunc(kept, func(text string) bool { return !strings.Contains(shown, text) }), -1)
			}
		})
	}
}

func (h *home) changeAtRandom(r *rand.Rand, step int) {
	var all, dirs []tree.Entry
	for e, err := range h.state().Walk(h.get("/")) {
		must.Do(err)
		if e.IsDir() {
			dirs = append(dirs, e)
		}
		all = append(all, e)
	}
	e, to := all[r.IntN(len(all))], dirs[r.IntN(len(dirs))].Path.Join(string(rune('k'+r.IntN(6))))
	_, taken := h.state().Lookup(to)
	switch free, n := taken != nil, r.IntN(10); {
	case n < 3 && free:
		h.mkdir(to, 0o700)
	case n < 5 && free:
		h.put(to, fmt.Sprintf("<%d>", step))
	case n < 7 && e.Type == tree.File:
		h.put(e.Path, fmt.Sprintf("<%d>", step))
	case n < 9 && free && !e.Path.Contains(to):
		h.mv(e.Path, to)
	case n == 9 && e.Path != "/":
		h.rm(e.Path)
	}
}
