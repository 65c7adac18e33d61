package cache

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/config"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

const (
	keyHabits = "I" // + lineage, in the index; if it is lost, they are learnt again
	maxHabits = 4096
)

// marks are the settings of interest.
type marks struct {
	high, low float64
	halfLife  time.Duration
}

func marksOf(c *config.Config) marks {
	high, _ := parseReads(c.Get(SettingHigh)) // the config has checked both
	low, _ := parseReads(c.Get(SettingLow))
	return marks{high, min(low, high), max(c.Duration(SettingHalfLife), time.Millisecond)}
}

// habit is how often one path is read.
type habit struct {
	Path  []byte  `cbor:"1,keyasint"`
	Reads float64 `cbor:"2,keyasint"` // as of At
	At    int64   `cbor:"3,keyasint"`
	Keen  bool    `cbor:"4,keyasint"`
	// Had is the version that was last read or fetched.
	Had string `cbor:"5,keyasint"`
}

// aged returns h as it is at now, having lost interest below the low mark.
func (h habit) aged(now time.Time, m marks) habit {
	if passed := now.UnixNano() - h.At; passed > 0 {
		h.Reads *= math.Exp2(-float64(passed) / float64(m.halfLife))
	}
	h.At = now.UnixNano()
	h.Keen = h.Keen && h.Reads >= m.low && m.high > 0
	return h
}

// read rounds, so that as many reads in a row as the high mark reach it.
func (h habit) read(now time.Time, m marks) habit {
	h = h.aged(now, m)
	h.Reads++
	h.Keen = m.high > 0 && (h.Keen || math.Round(h.Reads) >= m.high)
	return h
}

// habits are those of one view.
type habits struct {
	index *kv.DB
	key   string

	mu     sync.Mutex
	byPath map[tree.Path]habit
}

func loadHabits(store *objects.Store, lineage objects.ID) *habits {
	h := &habits{index: store.Index(), key: keyHabits + string(lineage[:]), byPath: map[tree.Path]habit{}}
	if raw, _ := h.index.Get(h.key); raw != nil { // see keyHabits
		list, _ := codec.Decode[[]habit](raw)
		for _, one := range list {
			h.byPath[tree.Path(one.Path)] = one
		}
	}
	return h
}

func (h *habits) save() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.byPath) > 0 {
		h.index.Apply(kv.Pair{Key: h.key, Value: codec.Encode(slices.Collect(maps.Values(h.byPath)))})
	}
}

func (h *habits) any() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.ContainsFunc(slices.Collect(maps.Values(h.byPath)), func(one habit) bool { return one.Keen })
}

// ranked returns all habits as they are at now, the most read first. It needs h.mu.
func (h *habits) ranked(now time.Time, m marks, keep func(habit) bool) (list []habit) {
	for _, one := range h.byPath {
		one = one.aged(now, m)
		if keep(one) {
			list = append(list, one)
		}
	}
	slices.SortFunc(list, func(a, b habit) int { return cmp.Compare(b.Reads, a.Reads) })
	return list
}

func (h *habits) interests(m marks) []habit {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.ranked(time.Now(), m, func(one habit) bool { return one.Keen })
}

func (h *habits) read(e tree.Entry, now time.Time, m marks) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.byPath) >= maxHabits {
		for _, rare := range h.ranked(now, m, func(habit) bool { return true })[maxHabits*3/4:] {
			delete(h.byPath, tree.Path(rare.Path))
		}
	}
	one := h.byPath[e.Path].read(now, m)
	one.Path, one.Had = []byte(e.Path), e.Version()
	h.byPath[e.Path] = one
}

func (h *habits) fetched(path tree.Path, version string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if one, ok := h.byPath[path]; ok {
		one.Had = version
		h.byPath[path] = one
	}
}

// Read implements [home.Observer].
func (s *Service) Read(v *home.View, e tree.Entry) {
	if v.Historic() || e.Type != tree.File {
		return
	}
	r, err := s.share(v)
	if err != nil {
		return // each command that acts on pins reports that
	}
	if _, stale := r.given.find(e); stale {
		if c, _ := fold.Plain(e); c.Block.IsZero() || r.store.Has(c.Block) { // else it was only opened
			s.complain(context.Background(), "cannot forget a stale read", r.given.forget(e))
		}
	}
	if o := r.ordered(); o.Dropped || o.Demoted || r.lazy() {
		r.habits.read(e, time.Now(), marksOf(s.node.Config))
	}
}

// anticipate caches the new versions of the files that are read most, as many as
// fit in half the cache.
func (r *share) anticipate(ctx context.Context, f *Fetcher, s *tree.State) error {
	var contents []objects.Content
	versions := map[tree.Path]string{}
	room := r.node.Config.Size(SettingCache) / 2
	for _, h := range r.habits.interests(marksOf(r.node.Config)) {
		e, err := s.Lookup(tree.Path(h.Path))
		if err != nil && !edit.IsAbsent(err) {
			return err
		}
		if e.Type != tree.File || e.Size > room {
			continue
		}
		room -= e.Size
		if e.Version() != h.Had {
			contents = append(contents, contentsOf(e)...)
			versions[tree.Path(h.Path)] = e.Version()
		}
	}
	if err := f.cache(ctx, wholes(contents), f.patient()); err != nil || len(versions) == 0 {
		return err
	}
	for path, version := range versions {
		r.habits.fetched(path, version)
	}
	r.habits.save()
	return nil
}
