package gc_test

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/gc"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testhome"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/internal/view/policy"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// keptIn says how many versions of a path each directory keeps. Zero is all of them.
var keptIn = map[tree.Path]int{"/all": 0, "/one": 1, "/two": 2}

// version is one write. Its file is an index into [model.paths].
type version struct {
	file    int
	content objects.Content
	blocks  []objects.ID
}

// model is a view's history, and the rules of docs/storage.md on it.
type model struct {
	versions []*version  // oldest first
	paths    []tree.Path // where each file is, or last was
	present  map[tree.Path]*version
	tags     map[string][]*version
	// conflicts holds the base and the sides of each open conflict.
	conflicts map[tree.Path][]*version
}

func (m model) clone() model {
	return model{slices.Clone(m.versions), slices.Clone(m.paths), maps.Clone(m.present), maps.Clone(m.tags), maps.Clone(m.conflicts)}
}

func (m model) shown() []*version { return slices.Collect(maps.Values(m.present)) }

// needed returns the versions that a collection has to keep.
func (m model) needed() []*version {
	needed := m.shown()
	for _, tagged := range m.tags {
		needed = append(needed, tagged...)
	}
	for _, sides := range m.conflicts {
		needed = append(needed, sides...)
	}
	counted := map[tree.Path]int{}
	newer := map[tree.Path]objects.Content{}
	for _, v := range slices.Backward(m.versions) {
		path := m.paths[v.file]
		if v.content != newer[path] {
			counted[path]++
		}
		newer[path] = v.content
		limit := keptIn[path.Dir()]
		if limit == 0 || counted[path] <= limit {
			needed = append(needed, v)
		}
	}
	return needed
}

// story makes a random history on a real home and in the model. The owner collects.
type story struct {
	model
	t            *testing.T
	random       *rand.Rand
	owner, other *testhome.Member
	store        *objects.Store

	derived []model
	// left is what the other member had when they went away. It is nil while they are here.
	left *model
	// reading holds the versions that are open, and how to close them.
	reading map[*version]func()
}

func newStory(t *testing.T, seed uint64) *story {
	members := testhome.Share(t, 2)
	s := &story{
		model:   model{present: map[tree.Path]*version{}, tags: map[string][]*version{}, conflicts: map[tree.Path][]*version{}},
		t:       t,
		random:  rand.New(rand.NewPCG(seed, 1)),
		owner:   members[0],
		other:   members[1],
		store:   members[0].Home.Blocks().Store,
		reading: map[*version]func(){},
	}
	for dir, limit := range keptIn {
		s.change(s.owner, func(tx *tree.Txn) error {
			must.Get(tx.MkdirAll(dir))
			if limit == 0 {
				return nil
			}
			return policy.Put(tx, dir, policy.Retention, fmt.Sprint("last=", limit))
		})
	}
	return s
}

func (s *story) change(by *testhome.Member, edit home.Edit) {
	s.t.Helper()
	_, err := by.Write(s.t.Context(), home.WriteOptions{Async: true}, edit)
	must.Succeed(s.t, err)
}

// newContent stores a few parts from a small stock, so that contents share chunks.
func (s *story) newContent(by *testhome.Member) objects.Content {
	w := by.Vault(s.t.Context(), 0).NewWriter(s.t.Context())
	for range 1 + s.random.IntN(2) {
		part := make([]byte, 200<<10)
		must.Get(rand.NewChaCha8([32]byte{byte(s.random.IntN(12))}).Read(part))
		must.Get(w.Write(part))
	}
	must.Get(fmt.Fprint(w, len(s.versions)))
	return must.Get(w.Close())
}

func blocksUnder(store *objects.Store, id objects.ID) []objects.ID {
	ids := []objects.ID{id}
	for _, link := range must.Get(store.Get(id)).Links() {
		ids = append(ids, blocksUnder(store, link.ID)...)
	}
	return ids
}

// wrote tells the model of a write.
func (s *story) wrote(by *testhome.Member, path tree.Path, c objects.Content) *version {
	v := &version{file: len(s.paths), content: c, blocks: blocksUnder(by.Home.Blocks().Store, c.Block)}
	if old := s.present[path]; old != nil {
		v.file = old.file
	} else {
		s.paths = append(s.paths, path)
	}
	s.versions = append(s.versions, v)
	s.present[path] = v
	return v
}

func putFile(tx *tree.Txn, path tree.Path, c objects.Content) error {
	e, err := tx.Lookup(path)
	if err == nil {
		_, err = tx.Write(e, c, tree.Attrs{})
		return err
	}
	_, err = tx.Create(tree.New{Dir: must.Get(tx.MkdirAll(path.Dir())), Name: path.Name()}, c)
	return err
}

func (s *story) put(by *testhome.Member, path tree.Path, c objects.Content) *version {
	s.change(by, func(tx *tree.Txn) error { return putFile(tx, path, c) })
	return s.wrote(by, path, c)
}

func (s *story) anyPath() tree.Path {
	paths := []tree.Path{"/all/f", "/one/f", "/one/g", "/one/h", "/two/f", "/two/g"}
	return paths[s.random.IntN(len(paths))]
}

func (s *story) step() {
	path, target := s.anyPath(), s.anyPath()
	current := s.present[path]
	switch move := s.random.IntN(20); {
	case current == nil || move < 7:
		s.t.Log("put", path)
		s.put(s.owner, path, s.newContent(s.owner))
	case move < 9:
		s.t.Log("append to", path)
		s.appendTo(path)
	case move == 9 && s.present[target] == nil:
		s.t.Log("copy", path, target)
		s.put(s.owner, target, current.content)
	case move <= 11 && s.present[target] == nil:
		s.t.Log("move", path, target)
		s.move(path, target)
	case move <= 12:
		s.t.Log("remove", path)
		s.change(s.owner, func(tx *tree.Txn) error { return tx.Remove(must.Get(tx.Lookup(path))) })
		delete(s.present, path)
	case move == 13:
		s.toggleTag()
	case move == 14:
		s.toggleReader(current)
	case move == 15 && s.left == nil:
		s.makeConflict()
	case move == 16 && s.left == nil && len(s.derived) == 0:
		s.derive()
	case move == 17:
		s.toggleAway()
	default:
		s.collect()
	}
}

func (s *story) appendTo(path tree.Path) {
	tail := s.newContent(s.owner)
	var whole objects.Content
	s.change(s.owner, func(tx *tree.Txn) error {
		e := must.Get(tx.Append(must.Get(tx.Lookup(path)), tail, tree.Attrs{}))
		whole = must.Get(tx.Content(s.t.Context(), e))
		return nil
	})
	s.wrote(s.owner, path, whole)
}

func (s *story) move(from, to tree.Path) {
	s.change(s.owner, func(tx *tree.Txn) error {
		return tx.Rename(must.Get(tx.Lookup(from)), must.Get(tx.Lookup(to.Dir())), to.Name())
	})
	v := s.present[from]
	delete(s.present, from)
	s.present[to] = v
	s.paths[v.file] = to
}

func (s *story) toggleTag() {
	name := fmt.Sprint("tag", s.random.IntN(2))
	if s.tags[name] != nil {
		s.t.Log("delete", name)
		s.change(s.owner, func(tx *tree.Txn) error { return history.DeleteTag(tx, name) })
		delete(s.tags, name)
		return
	}
	s.t.Log("set", name)
	tips := must.Get(s.owner.Read(s.t.Context())).Tips()
	s.change(s.owner, func(tx *tree.Txn) error { return history.SetTag(tx, name, tips, false) })
	s.tags[name] = s.shown()
}

// toggleReader opens a version, or closes the one that is open.
func (s *story) toggleReader(v *version) {
	s.t.Log("readers:", len(s.reading))
	if len(s.reading) == 0 {
		s.reading[v] = s.owner.KeepForReading(v.content)
		return
	}
	for _, release := range s.reading {
		release()
	}
	clear(s.reading)
}

// makeConflict uses a path of its own, whose first version nothing needs.
func (s *story) makeConflict() {
	path := tree.Path(fmt.Sprint("/one/conflict", len(s.conflicts)))
	s.t.Log("conflict on", path)
	s.put(s.owner, path, s.newContent(s.owner))
	base := s.put(s.owner, path, s.newContent(s.owner))
	testhome.Meet(s.owner, s.other)
	s.other.Leave()
	ours := s.put(s.owner, path, s.newContent(s.owner))
	theirs := s.put(s.other, path, s.newContent(s.other))
	testhome.Meet(s.owner, s.other)
	s.conflicts[path] = []*version{base, ours, theirs}
}

// derive makes a view that stays as the first one is now, and has no other writer.
func (s *story) derive() {
	s.t.Log("derive")
	key := s.other.Home.Key()
	tips := must.Get(s.owner.Read(s.t.Context())).Tips()
	theirs := slices.DeleteFunc(tips, func(tip refs.Tip) bool { return tip.Log.Member != key })
	_, _, err := s.owner.Derive(s.t.Context(), home.Derivation{Name: "derived", Keep: map[refs.Key]refs.Vector{key: theirs}})
	must.Succeed(s.t, err)
	s.derived = append(s.derived, s.clone())
}

func (s *story) toggleAway() {
	testhome.Meet(s.owner, s.other)
	if s.left != nil {
		s.t.Log("the other member is back")
		s.left = nil
		return
	}
	s.t.Log("the other member leaves")
	s.other.Leave()
	s.left = new(s.clone())
}

// neededByAnything adds to the view's own needs those of the rest of the home.
func (s *story) neededByAnything() []*version {
	needed := slices.AppendSeq(s.needed(), maps.Keys(s.reading))
	for _, view := range s.derived {
		needed = append(needed, view.needed()...)
	}
	if s.left != nil {
		needed = append(needed, s.left.shown()...)
		needed = append(needed, s.versions[len(s.left.versions):]...)
	}
	return needed
}

func (s *story) lacks(id objects.ID) bool { return s.store.Priority(id) == objects.Absent }

func (s *story) collect() {
	s.t.Log("collect")
	if s.left == nil {
		testhome.Meet(s.owner, s.other)
	}
	// A move can bring a version under a laxer rule after it was pruned. What is left of
	// such a version may stay or go.
	var whole []*version
	mayStay := blocks.Set{}
	for _, v := range s.neededByAnything() {
		maps.Copy(mayStay, blocks.SetOf(v.blocks))
		if !slices.ContainsFunc(v.blocks, s.lacks) {
			whole = append(whole, v)
		}
	}
	_, err := s.owner.Home.Collect(s.t.Context(), home.CollectRequest{})
	must.Succeed(s.t, err)
	for _, v := range append(whole, s.shown()...) {
		if slices.ContainsFunc(v.blocks, s.lacks) {
			s.t.Fatalf("write %d, of %s, is needed and was freed", slices.Index(s.versions, v), s.paths[v.file])
		}
	}
	for i, v := range s.versions {
		for _, id := range v.blocks {
			if !mayStay[id] && !s.lacks(id) {
				s.t.Fatalf("write %d, of %s, is not needed and was kept", i, s.paths[v.file])
			}
		}
	}
}

func TestCollectionFreesExactlyWhatNothingNeeds(t *testing.T) {
	for seed := range uint64(6) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			s := newStory(t, seed)
			for range 70 {
				s.step()
			}
			s.collect()
		})
	}
}

// collectWhileRewritten has the owner choose an old version to free. Before it frees that,
// the other member writes the same bytes to a new file, and then is called.
func collectWhileRewritten(t *testing.T, then func(writer *testhome.Member, file tree.Path)) {
	t.Parallel()
	s := newStory(t, 0)
	old := s.put(s.owner, "/one/f", s.newContent(s.owner))
	s.put(s.owner, "/one/f", s.newContent(s.owner))
	testhome.Meet(s.owner, s.other)

	env := s.owner.Home.Blocks()
	_, err := gc.New(env.Registry, env.Keeper).Collect(t.Context(), gc.Options{
		Open:  func(l *refs.Lineage) *gc.View { return &gc.View{Tree: must.Get(env.Tree(l)), Self: env.Self()} },
		Holds: func(objects.ID) bool { return false },
		// Release is called between the choice and the sweep.
		Release: func(context.Context, func(objects.ID) bool) (int64, error) {
			s.put(s.other, "/all/f", old.content)
			testhome.Meet(s.owner, s.other)
			then(s.other, "/all/f")
			return 0, nil
		},
	})
	must.Succeed(t, err)
	must.Equal(t, slices.ContainsFunc(old.blocks, s.lacks), false)
}

func TestCollectionKeepsWhatTheHomeConfirmsMeanwhile(t *testing.T) {
	collectWhileRewritten(t, func(*testhome.Member, tree.Path) {})
}

func TestCollectionKeepsWhatTheHomeProvesMeanwhile(t *testing.T) {
	collectWhileRewritten(t, func(writer *testhome.Member, file tree.Path) {
		state := must.Get(writer.Read(t.Context()))
		dropped := must.Get(writer.Drop(t.Context(), state, must.Get(state.Lookup(file)), 0))
		must.Equal(t, dropped.Files, 1)
	})
}
