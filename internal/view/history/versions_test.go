package history_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"example.org/ivy/internal/testing/must"
	. "example.org/ivy/internal/testing/testview"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/tree"
)

func TestVersionsAtLeavesOtherFilesAlone(t *testing.T) {
	m := New(1)[0]
	m.Do("put /a one; put /b other; mv /a /key; put /key two; put /a later; put /tmp three; mv /tmp /key; rm /key")
	var texts []string
	for _, v := range must.Get(history.VersionsAt(ctx, m.Now(), []tree.Path{"/key"})) {
		texts = append(texts, string(v.Path)+"="+m.Read(v.Content))
	}
	expect(t, "versions", strings.Join(texts, " "), "/tmp=three /key=two /a=one")
}

// Whatever a file has ever shown, a purge of its last path finds.
func TestVersionsAtFindsAllThatAFileHasShown(t *testing.T) {
	checked := 0
	for seed := range uint64(30) {
		r, members := rand.New(rand.NewPCG(seed, 9)), New(2)
		m, tips := members[0], wander(r, members, 50)
		paths := map[tree.Ino]tree.Path{}
		for e, err := range m.Now().Walk(must.Get(m.Now().Root())) {
			must.Do(err)
			paths[e.Ino] = e.Path
		}
		must.Get(m.Update(ctx, "", func(tx *tree.Txn) error { return tx.RemoveAll(must.Get(tx.Root())) }))
		for _, tip := range tips {
			then := must.Get(m.At(ctx, must.Get(m.Now().Folded().Closure(tip))))
			for e, err := range then.Walk(must.Get(then.Root())) {
				must.Do(err)
				path, known := paths[e.Ino]
				if !known || e.Size == 0 || e.Type != tree.File || strings.Contains(string(path), ".conflict-") {
					continue
				}
				found := must.Get(history.VersionsAt(ctx, m.Now(), []tree.Path{path}))
				for _, b := range fold.BasisOf(e).Claims[0].Bodies {
					has := slices.ContainsFunc(found, func(v history.Version) bool { return v.Version() == b.Version() })
					expect(t, fmt.Sprint("seed ", seed, ": ", e.Path, " as ", path), has || b.Content.Block.IsZero(), true)
					checked++
				}
			}
		}
	}
	expect(t, "enough versions were checked", checked > 100, true)
}
