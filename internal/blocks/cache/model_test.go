package cache_test

import (
	"fmt"
	"io"
	"iter"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testhome"
	"example.org/ivy/internal/view/policy"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
	"example.org/ivy/tree"
)

// copiesIn says how many other machines must hold a file of each directory.
var copiesIn = map[tree.Path]int{"/plain": 1, "/spare": 1, "/twice": 2}

var filePaths = []tree.Path{"/plain/f", "/plain/g", "/spare/f", "/spare/g", "/twice/f", "/twice/g"}

// version is one write.
type version struct {
	path    tree.Path
	content objects.Content
	blocks  []objects.ID
	lists   []objects.ID // those of its blocks that name others
	author  *testhome.Member
}

func (v *version) addBlocks(store *objects.Store, id objects.ID) {
	v.blocks = append(v.blocks, id)
	links := must.Get(store.Get(id)).Links()
	if len(links) > 0 {
		v.lists = append(v.lists, id)
	}
	for _, link := range links {
		v.addBlocks(store, link.ID)
	}
}

// story makes a random history on three real homes. It is the subject who frees blocks.
// The model takes what each home holds from its store, and predicts what the subject holds next.
type story struct {
	t       *testing.T
	random  *rand.Rand
	subject *testhome.Member
	lazy    bool
	holders []*testhome.Member
	away    map[*testhome.Member]bool

	files map[tree.Path][]version // oldest first
	pins  map[tree.Path]bool
	// derived holds the blocks that a view names which has no other member.
	derived blocks.Set
	// open holds the blocks that a write will build on.
	open    blocks.Set
	release func()
}

func newStory(t *testing.T, seed uint64, lazy bool) *story {
	s := &story{
		t:       t,
		random:  rand.New(rand.NewPCG(seed, 2)),
		lazy:    lazy,
		holders: testhome.Share(t, 2),
		away:    map[*testhome.Member]bool{},
		files:   map[tree.Path][]version{},
		pins:    map[tree.Path]bool{},
	}
	owner := s.holders[0]
	if lazy {
		s.subject = owner.InviteLazy("subject")
	} else {
		s.subject = owner.Invite(refs.NewIdentity(), "subject", refs.Writer)
	}
	must.Get(owner.Write(t.Context(), home.WriteOptions{}, func(tx *tree.Txn) error { return policy.Put(tx, "/twice", policy.Copies, "2") }))
	s.meet()
	for _, path := range filePaths {
		s.put(s.anyWriter(), path)
	}
	return s
}

func priority(m *testhome.Member, id objects.ID) objects.Priority {
	return m.Home.Blocks().Store.Priority(id)
}

func (s *story) has(id objects.ID) bool { return priority(s.subject, id) != objects.Absent }

// knows reports whether the subject can tell which chunks a version has.
func (s *story) knows(v version) bool {
	return !slices.ContainsFunc(v.lists, func(id objects.ID) bool { return !s.has(id) })
}

// present returns the subject and the holders who are not away.
func (s *story) present() []*testhome.Member {
	members := append([]*testhome.Member{s.subject}, s.holders...)
	return slices.DeleteFunc(members, func(m *testhome.Member) bool { return s.away[m] })
}

func (s *story) meet() {
	if members := s.present(); len(members) > 1 {
		testhome.Meet(members...)
	}
}

func (s *story) anyWriter() *testhome.Member {
	members := s.present()
	return members[s.random.IntN(len(members))]
}

func (s *story) anyFile() tree.Path { return filePaths[s.random.IntN(len(filePaths))] }

func (s *story) current(path tree.Path) version { return s.files[path][len(s.files[path])-1] }

func (s *story) versions() iter.Seq[version] {
	return slices.Values(slices.Concat(slices.Collect(maps.Values(s.files))...))
}

func (s *story) lookUp(m *testhome.Member, path tree.Path) (*tree.State, tree.Entry) {
	state := must.Get(m.Read(s.t.Context()))
	return state, must.Get(state.Lookup(path))
}

// put writes a part from a small stock and an ending of its own, so that files share chunks.
func (s *story) put(by *testhome.Member, path tree.Path) {
	s.t.Log("put", path, "by the subject:", by == s.subject)
	ctx := s.t.Context()
	part := make([]byte, 300<<10)
	must.Get(rand.NewChaCha8([32]byte{byte(s.random.IntN(10))}).Read(part))
	w := by.Vault(ctx, 0).NewWriter(ctx)
	must.Get(w.Write(part))
	must.Get(fmt.Fprint(w, path, len(s.files[path])))
	v := version{path: path, content: must.Get(w.Close()), author: by}
	v.addBlocks(by.Home.Blocks().Store, v.content.Block)
	must.Get(by.Write(ctx, home.WriteOptions{}, func(tx *tree.Txn) error {
		e, err := tx.Lookup(path)
		if err == nil {
			_, err = tx.Write(e, v.content, tree.Attrs{})
			return err
		}
		_, err = tx.Create(tree.New{Dir: must.Get(tx.MkdirAll(path.Dir())), Name: path.Name()}, v.content)
		return err
	}))
	s.files[path] = append(s.files[path], v)
}

// unlessUnreachable ends the test for any error but that the holders are away.
func (s *story) unlessUnreachable(err error) {
	s.t.Helper()
	if !fault.IsUnreachable(err) {
		must.Succeed(s.t, err)
	}
}

// brief is the timeout for a fetch that may have nobody to answer it.
const brief = 300 * time.Millisecond

func (s *story) read(path tree.Path) {
	s.t.Log("read", path)
	ctx, c := s.t.Context(), s.current(path).content
	s.unlessUnreachable(s.subject.Vault(ctx, brief).Stream(ctx, c, 0, c.Size, objects.Dense(io.Discard)))
}

func (s *story) togglePin(path tree.Path) {
	s.t.Log("pin", path, !s.pins[path])
	state, e := s.lookUp(s.subject, path)
	if s.pins[path] {
		must.Succeed(s.t, s.subject.Unpin(s.t.Context(), state, path, 0))
		delete(s.pins, path)
		return
	}
	s.unlessUnreachable(s.subject.Pin(s.t.Context(), state, e, brief, nil))
	s.pins[path] = true
}

func (s *story) toggleAway(holder *testhome.Member) {
	s.away[holder] = !s.away[holder]
	s.t.Log("holder", slices.Index(s.holders, holder), "away:", s.away[holder])
	if !s.away[holder] {
		s.meet()
		return
	}
	holder.Leave()
	for _, m := range s.present() {
		must.Eventually(s.t, "the holder is seen to be away", func() bool {
			return !slices.ContainsFunc(m.Home.Blocks().Net.Peers(), func(p ivysync.Peer) bool {
				return p.Connected && p.Member == holder.Home.Key()
			})
		})
	}
}

func (s *story) toggleOpen(path tree.Path) {
	s.t.Log("open", path, s.open == nil)
	if s.open != nil {
		s.release()
		s.open = nil
		return
	}
	v := s.current(path)
	if s.knows(v) {
		s.release = s.subject.KeepForWriting(v.content)
		s.open = blocks.SetOf(v.blocks)
	}
}

func (s *story) dropOn(holder *testhome.Member, path tree.Path) {
	s.t.Log("holder", slices.Index(s.holders, holder), "drops", path)
	s.meet()
	state, e := s.lookUp(holder, path)
	must.Get(holder.Drop(s.t.Context(), state, e, 0))
}

// derive makes a view with all the files so far, and with the subject as its only member.
func (s *story) derive() {
	s.t.Log("derive")
	keep := map[refs.Key]refs.Vector{}
	for _, holder := range s.holders {
		key := holder.Home.Key()
		tips := must.Get(s.subject.Read(s.t.Context())).Tips()
		keep[key] = slices.DeleteFunc(tips, func(tip refs.Tip) bool { return tip.Log.Member != key })
	}
	_, _, err := s.subject.Derive(s.t.Context(), home.Derivation{Name: "alone", Keep: keep})
	must.Succeed(s.t, err)
	s.derived = blocks.Set{}
	for v := range s.versions() {
		maps.Copy(s.derived, blocks.SetOf(v.blocks))
	}
}

// step makes any move but a drop by the subject.
func (s *story) step() {
	path, holder := s.anyFile(), s.holders[s.random.IntN(len(s.holders))]
	switch move := s.random.IntN(20); {
	case move < 8:
		s.put(s.anyWriter(), path)
	case move < 11:
		s.read(path)
	case move < 13:
		s.togglePin(path)
	case move < 14:
		s.toggleOpen(path)
	case move < 16 && !s.away[holder]:
		s.dropOn(holder, path)
	case move < 18 || s.away[holder]:
		s.toggleAway(holder)
	case s.derived == nil && len(s.present()) == 3:
		s.derive()
	}
}

// copies counts the holders who answer, and have a block for good.
func (s *story) copies(id objects.ID) (n int) {
	for _, holder := range s.holders {
		if !s.away[holder] && priority(holder, id) == objects.Ordinary {
			n++
		}
	}
	return n
}

// outcome is what the model expects of the subject's blocks. Each has a reason.
type outcome struct {
	stay, gone map[objects.ID]string
}

// mustStay notes those of ids that the subject has.
func (s *story) mustStay(o outcome, reason string, ids ...objects.ID) {
	for _, id := range ids {
		if s.has(id) {
			o.stay[id] = reason
		}
	}
}

// predictCommon holds for any freeing.
func (s *story) predictCommon() outcome {
	o := outcome{stay: map[objects.ID]string{}, gone: map[objects.ID]string{}}
	s.mustStay(o, "a derived view has no other holder", slices.Collect(maps.Keys(s.derived))...)
	s.mustStay(o, "a write builds on it", slices.Collect(maps.Keys(s.open))...)
	for v := range s.versions() {
		for _, id := range v.blocks {
			if s.copies(id) == 0 {
				s.mustStay(o, "it may be the last copy", id)
			}
		}
	}
	for path := range s.pins {
		if v := s.current(path); s.knows(v) {
			s.mustStay(o, fmt.Sprint(path, " is pinned"), v.blocks...)
		}
	}
	return o
}

// predictDrop says what a drop of root does. Of a version whose lists the subject lacks,
// it expects nothing.
func (s *story) predictDrop(root tree.Path) outcome {
	o := s.predictCommon()
	var picked []version
	named := blocks.Set{}
	for v := range s.versions() {
		if root.Contains(v.path) && !s.pins[v.path] {
			picked = append(picked, v)
			maps.Copy(named, blocks.SetOf(v.blocks))
			continue
		}
		current := v.content == s.current(v.path).content
		held := s.knows(v) && priority(s.subject, v.content.Block) == objects.Ordinary
		if current && held && (!s.lazy || v.author == s.subject) {
			s.mustStay(o, fmt.Sprint(v.path, " is kept"), v.blocks...)
		}
	}

	// Versions go whole, so one that cannot go may keep the chunks that it shares.
	doubtful := s.pinnedBlocks()
	for _, v := range picked {
		for _, id := range v.blocks {
			if !s.has(id) || s.copies(id) >= copiesIn[v.path.Dir()] {
				continue
			}
			maps.Copy(doubtful, blocks.SetOf(v.blocks))
			if s.knows(v) {
				s.mustStay(o, fmt.Sprint(v.path, " has too few copies"), id)
			}
		}
	}
	for v := range s.versions() {
		if slices.ContainsFunc(v.blocks, func(id objects.ID) bool { return o.stay[id] != "" }) {
			maps.Copy(doubtful, blocks.SetOf(v.blocks))
		}
	}

	for v := range s.versions() {
		for _, id := range v.blocks {
			if !named[id] {
				s.mustStay(o, "it was not named", id)
			}
		}
	}
	for _, v := range picked {
		if !s.knows(v) || slices.ContainsFunc(v.blocks, func(id objects.ID) bool { return doubtful[id] }) {
			continue
		}
		for _, id := range v.blocks {
			o.gone[id] = fmt.Sprint(v.path, " has its copies")
		}
	}
	return o
}

// pinnedBlocks includes those that the subject has yet to fetch.
func (s *story) pinnedBlocks() blocks.Set {
	pinned := blocks.Set{}
	for path := range s.pins {
		maps.Copy(pinned, blocks.SetOf(s.current(path).blocks))
	}
	return pinned
}

func (s *story) verify(o outcome) {
	s.t.Helper()
	for id, reason := range o.stay {
		if !s.has(id) {
			s.t.Fatalf("block %s was freed, although %s", id.Short(), reason)
		}
	}
	for id, reason := range o.gone {
		if s.has(id) {
			s.t.Fatalf("block %s was kept, although %s", id.Short(), reason)
		}
	}
	s.t.Logf("%d blocks had to stay, and %d to go", len(o.stay), len(o.gone))
}

// settle lets the work in the background end, so that the model sees what a freeing will.
func (s *story) settle() {
	s.meet()
	s.unlessUnreachable(s.subject.Home.AwaitPins(s.t.Context(), brief, nil))
}

func (s *story) drop() {
	file := s.anyFile()
	root := []tree.Path{file, file.Dir(), "/"}[s.random.IntN(3)]
	if s.random.IntN(3) == 0 {
		s.toggleOpen(file)
	}
	s.t.Log("drop", root)
	s.settle()
	want := s.predictDrop(root)
	state, e := s.lookUp(s.subject, root)
	dropped, err := s.subject.Drop(s.t.Context(), state, e, 0)
	s.t.Logf("%+v", dropped)
	if s.pins[root] {
		must.Equal(s.t, fault.KindOf(err), fault.Precondition)
	} else {
		must.Succeed(s.t, err)
	}
	s.verify(want)
}

func TestDropFreesWhatOthersHoldAndNothingKeeps(t *testing.T) {
	t.Parallel()
	for seed := range uint64(6) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			s := newStory(t, seed, seed%2 == 1)
			for range 10 {
				for range 3 {
					s.step()
				}
				s.drop()
			}
		})
	}
}

// predictEviction says what is left of a cache that may hold nothing.
func (s *story) predictEviction() outcome {
	o := s.predictCommon()
	pinned := s.pinnedBlocks()
	for v := range s.versions() {
		for _, id := range v.blocks {
			held := priority(s.subject, id)
			if held == objects.Ordinary {
				s.mustStay(o, "it is not in the cache", id)
			} else if held == objects.Cache && o.stay[id] == "" && !pinned[id] {
				o.gone[id] = "it is cached, and has a copy"
			}
		}
	}
	return o
}

func TestEvictionFreesCachedBlocksThatOthersHold(t *testing.T) {
	t.Parallel()
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			s := newStory(t, seed, true)
			for range 8 {
				s.step()
			}
			for _, holder := range s.holders {
				if s.away[holder] {
					s.toggleAway(holder)
				}
			}
			// The cache gets some files that only the holder who leaves has, and some others.
			for _, path := range filePaths {
				s.put(s.holders[0], path)
				s.read(path)
			}
			s.dropOn(s.holders[0], s.anyFile())
			s.toggleOpen(s.anyFile())
			s.toggleAway(s.holders[1])
			s.settle()

			want := s.predictEviction()
			must.Succeed(t, s.subject.Home.Internals().Config.Set(home.SettingCache, "0"))
			s.subject.Home.Blocks().Fetch.Fetched.Send()
			must.Eventually(t, "the cache is trimmed", func() bool {
				return !slices.ContainsFunc(slices.Collect(maps.Keys(want.gone)), s.has)
			})
			s.verify(want)
		})
	}
}
