package cache

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/fetch"
	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/kv"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

const (
	keyRates = "I" // + lineage, in the index; if it is lost, they are learnt again
	maxRates = 4096
)

// Interest says how often a file must be read for its new versions to be fetched unasked.
type Interest struct {
	// Interest starts at High recent reads, and ends below Low. With High zero it never starts.
	High, Low float64
	// HalfLife is the time after which a read counts half.
	HalfLife time.Duration
}

// accessRate is how often one path is read.
type accessRate struct {
	Path       []byte  `cbor:"1,keyasint"`
	Reads      float64 `cbor:"2,keyasint"` // as of At
	At         int64   `cbor:"3,keyasint"`
	Interested bool    `cbor:"4,keyasint"`
	// Had is the version that was last read or fetched.
	Had string `cbor:"5,keyasint"`
}

// aged returns h as it is at now, having lost interest below the low mark.
func (h accessRate) aged(now time.Time, m Interest) accessRate {
	if passed := now.UnixNano() - h.At; passed > 0 {
		h.Reads *= math.Exp2(-float64(passed) / float64(m.HalfLife))
	}
	h.At = now.UnixNano()
	h.Interested = h.Interested && h.Reads >= m.Low && m.High > 0
	return h
}

// read rounds, so that as many reads in a row as the high mark reach it.
func (h accessRate) read(now time.Time, m Interest) accessRate {
	h = h.aged(now, m)
	h.Reads++
	h.Interested = m.High > 0 && (h.Interested || math.Round(h.Reads) >= m.High)
	return h
}

// accessRates are those of the paths of one view.
type accessRates struct {
	index *kv.DB
	key   string

	mu     sync.Mutex
	byPath map[tree.Path]accessRate
}

func loadAccessRates(store *objects.Store, lineage objects.ID) *accessRates {
	h := &accessRates{index: store.Index(), key: keyRates + string(lineage[:]), byPath: map[tree.Path]accessRate{}}
	if raw, _ := h.index.Get(h.key); raw != nil { // see keyRates
		list, _ := codec.Decode[[]accessRate](raw)
		for _, one := range list {
			h.byPath[tree.Path(one.Path)] = one
		}
	}
	return h
}

func (h *accessRates) save() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.byPath) > 0 {
		h.index.Apply(kv.Pair{Key: h.key, Value: codec.Encode(slices.Collect(maps.Values(h.byPath)))})
	}
}

func (h *accessRates) anyInterest() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.ContainsFunc(slices.Collect(maps.Values(h.byPath)), func(one accessRate) bool { return one.Interested })
}

// ranked returns all rates as they are at now, the most read first. It needs h.mu.
func (h *accessRates) ranked(now time.Time, m Interest, keep func(accessRate) bool) (list []accessRate) {
	for _, one := range h.byPath {
		one = one.aged(now, m)
		if keep(one) {
			list = append(list, one)
		}
	}
	slices.SortFunc(list, func(a, b accessRate) int { return cmp.Compare(b.Reads, a.Reads) })
	return list
}

func (h *accessRates) interests(m Interest) []accessRate {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.ranked(time.Now(), m, func(one accessRate) bool { return one.Interested })
}

func (h *accessRates) read(e tree.Entry, now time.Time, m Interest) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.byPath) >= maxRates {
		for _, rare := range h.ranked(now, m, func(accessRate) bool { return true })[maxRates*3/4:] {
			delete(h.byPath, tree.Path(rare.Path))
		}
	}
	one := h.byPath[e.Path].read(now, m)
	one.Path, one.Had = []byte(e.Path), e.Version()
	h.byPath[e.Path] = one
}

func (h *accessRates) fetched(path tree.Path, version string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if one, ok := h.byPath[path]; ok {
		one.Had = version
		h.byPath[path] = one
	}
}

// NoteRead counts that the user has read the newest version of a file.
func (s *Service) NoteRead(l *refs.Lineage, e tree.Entry) {
	r, err := s.view(l)
	if err != nil {
		return // each command that acts on pins reports that
	}
	if o := r.intent(); o.Dropped || o.Demoted || r.lazy() {
		r.rates.read(e, time.Now(), s.Settings().Interest)
	}
}

// prefetch caches the new versions of the files that are read most, as many as
// fit in half the cache.
func (r *view) prefetch(ctx context.Context, f *fetch.Fetcher, s *tree.State) error {
	var contents []objects.Content
	versions := map[tree.Path]string{}
	room := r.Settings().Size / 2
	for _, h := range r.rates.interests(r.Settings().Interest) {
		e, err := s.Lookup(tree.Path(h.Path))
		if err != nil && !fault.IsAbsent(err) {
			return err
		}
		if e.Type != tree.File || e.Size > room {
			continue
		}
		room -= e.Size
		if e.Version() != h.Had {
			contents = append(contents, blocks.ContentsOf(e)...)
			versions[tree.Path(h.Path)] = e.Version()
		}
	}
	if err := f.Ranges(ctx, fetch.Whole(contents...)); err != nil || len(versions) == 0 {
		return err
	}
	for path, version := range versions {
		r.rates.fetched(path, version)
	}
	r.rates.save()
	return nil
}
