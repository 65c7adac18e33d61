package cache

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testview"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// Whatever has come to lie under a root, or was written there, is among the changes.
func TestChangesMissNothing(t *testing.T) {
	v, random := testview.New(1)[0], rand.New(rand.NewPCG(3, 4))
	write := func(change func(*tree.Txn) error) *tree.State {
		_, _ = v.Update(t.Context(), "", change) // some random moves are refused
		return must.Get(v.State(t.Context()))
	}
	under := func(s *tree.State, c changes) map[tree.Path]string {
		files := map[tree.Path]string{}
		for e, err := range c.entries(s, []tree.Entry{must.Get(s.Lookup("/pin"))}) {
			must.Get(0, err)
			if e.Type == tree.File {
				files[e.Path] = e.Version()
			}
		}
		return files
	}
	s := write(func(tx *tree.Txn) error { must.Get(tx.MkdirAll("/pin")); return nil })
	var n changeLog
	seen, arrivals := under(s, n.take(v.Tree)), 0
	for i := range 400 {
		var all, dirs []tree.Entry
		for e, err := range s.Walk(must.Get(s.Root())) {
			must.Get(0, err)
			if e.IsDir() {
				dirs = append(dirs, e)
			}
			if e.Path != "/" && e.Path != "/pin" {
				all = append(all, e)
			}
		}
		name := tree.New{Dir: dirs[random.IntN(len(dirs))], Name: fmt.Sprint(i)}
		s = write(func(tx *tree.Txn) (err error) {
			switch kind := random.IntN(5); {
			case kind == 0 || len(all) == 0:
				_, err = tx.Create(name, objects.Content{})
			case kind == 1:
				_, err = tx.Mkdir(name)
			case kind == 2:
				err = tx.Rename(all[random.IntN(len(all))], name.Dir, name.Name)
			case kind == 3:
				_, err = tx.Link(name, all[random.IntN(len(all))])
			default:
				_, err = tx.Write(all[random.IntN(len(all))], objects.Content{}, tree.Attrs{})
			}
			return err
		})
		if random.IntN(3) > 0 {
			continue
		}
		changed, whole := under(s, n.take(v.Tree)), under(s, changes{all: true})
		maps.Copy(seen, changed)
		for path, version := range whole {
			if seen[path] != version {
				t.Fatalf("step %d missed %s", i, path)
			}
		}
		for path := range changed {
			arrivals++
			if whole[path] == "" {
				t.Fatalf("step %d went outside, to %s", i, path)
			}
		}
	}
	if arrivals < 20 {
		t.Fatalf("only %d files arrived", arrivals)
	}
}

func TestInterestHasTwoMarks(t *testing.T) {
	m, now := Interest{High: 4, Low: 1, HalfLife: time.Hour}, time.Unix(1e9, 0)
	var h accessRate
	for i := range 4 {
		if h.Interested {
			t.Fatalf("interested after %d reads", i)
		}
		h = h.read(now.Add(time.Duration(i)*time.Second), m)
	}
	if !h.aged(now.Add(90*time.Minute), m).Interested {
		t.Error("lost interest between the marks")
	}
	if h.aged(now.Add(3*time.Hour), m).Interested || h.read(now.Add(3*time.Hour), m).Interested {
		t.Error("kept interest below the low mark, or regained it below the high one")
	}
}

func TestVersionsGoWholeOrNotAtAll(t *testing.T) {
	ids := func(names ...byte) (list []objects.ID) {
		for _, name := range names {
			list = append(list, objects.ID{name})
		}
		return list
	}
	versions := []version{{blocks: ids(1, 2)}, {blocks: ids(2, 3, 4)}, {blocks: ids(5, 6)}}
	if got := wholeVersions(versions, ids(1, 2, 3, 5, 6)); !slices.Equal(got, ids(1, 5, 6)) {
		t.Errorf("got %v", got)
	}
}
