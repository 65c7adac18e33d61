package remote

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"example.org/ivy/internal/blocks/remote/backend"
	"example.org/ivy/internal/blocks/remote/layout"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
)

const (
	// listTries bounds the listings of one refresh, while files go as others compact.
	listTries = 5
	listPause = 20 * time.Millisecond
	// parallel is how many requests one piece of work has in flight.
	parallel = 4
	// maxMachines and maxIndexBytes bound what a remote can make a home read and remember.
	maxMachines   = 4096
	maxIndexBytes = 2 << 30
	// fresh is how long a listing serves further reads.
	fresh = time.Second
)

// care says how much of what was read before is read again.
type care int

const (
	glance care = iota // nothing, so that an idle poll is one listing
	insist             // every head, and whatever could not be read
	afresh             // every head and index
)

// refresh brings the catalog up to date.
func (r *Remote) refresh(ctx context.Context, how care) error {
	if err := r.listing.Acquire(ctx); err != nil {
		return err
	}
	defer r.listing.Release()
	return r.refreshLocked(ctx, how)
}

// refreshIfOld spares a burst of reads one listing each.
func (r *Remote) refreshIfOld(ctx context.Context) error {
	if err := r.listing.Acquire(ctx); err != nil {
		return err
	}
	defer r.listing.Release()
	if time.Since(r.listedAt) < fresh {
		return nil
	}
	return r.refreshLocked(ctx, glance)
}

func (r *Remote) refreshLocked(ctx context.Context, how care) error {
	if r.set.Net.Offline() {
		return errOffline
	}
	if !r.greeted || how == afresh {
		if err := r.greet(ctx, false); err != nil {
			return err
		}
		r.greeted = true
	}
	s := r.newSurvey(how)
	for try := 1; ; try++ {
		s.last = try == listTries
		next, err := s.run(ctx)
		if err != nil {
			return err
		}
		if !s.unsettled || s.last {
			if !s.ownThere && s.own.Seq > 0 && (r.ownThere || r.listedAt.IsZero()) {
				r.damage.noteLoss()
			}
			r.own, r.ownThere, r.leftHeads = s.own, s.ownThere, s.leftHeads
			r.listedAt = time.Now()
			r.install(next)
			return nil
		}
		if !worker.Sleep(ctx, listPause<<try) {
			return ctx.Err()
		}
	}
}

// greet checks the format of the remote. With create it makes one where there is none.
func (r *Remote) greet(ctx context.Context, create bool) error {
	files, err := r.storage().List(ctx, "")
	if err != nil && (!create || !errors.Is(err, backend.ErrAbsent)) {
		return err
	}
	i := slices.IndexFunc(files, func(f backend.File) bool { return f.Name == backend.Marker })
	if i < 0 && create {
		return r.storage().Create(ctx, []byte(layout.Marker))
	}
	if i < 0 || files[i].Size <= 0 { // a bucket needs no marker to be there
		return nil
	}
	text, err := r.storage().Read(ctx, backend.Marker, 0, min(files[i].Size, 256))
	if err != nil && !isLost(err) {
		return err
	}
	return layout.CheckMarker(text)
}

// install needs r.listing.
func (r *Remote) install(next *catalog) {
	before := r.current.Swap(next)
	if before.loses(next) {
		r.damage.noteLoss()
	}
}

func sameHeads(a, b *catalog) bool {
	return maps.EqualFunc(a.heads, b.heads, func(x, y *head) bool { return x.file == y.file })
}

// survey is one refresh.
type survey struct {
	*Remote
	how    care
	before *catalog
	// indexes has those that need not be read, and nil for the ones that cannot be.
	indexes map[backend.Name]*index
	// last is set for the last try, which takes a missing file to be lost.
	last bool

	// The rest is the outcome of one try. Unsettled says that files came or went meanwhile.
	unsettled bool
	own       *head
	ownThere  bool
	leftHeads []layout.HeadFile
}

func (r *Remote) newSurvey(how care) *survey {
	s := &survey{Remote: r, how: how, before: r.catalog(), indexes: map[backend.Name]*index{}}
	for _, run := range s.before.runs {
		if how == glance || how == insist && run.index != nil {
			s.indexes[run.name()] = run.index
		}
	}
	return s
}

func (s *survey) run(ctx context.Context) (*catalog, error) {
	s.unsettled = false
	listed, err := s.listHeads(ctx)
	if err != nil {
		return nil, err
	}
	next := &catalog{heads: map[layout.Writer]*head{}}
	if err := s.findOwn(ctx, listed[s.writer]); err != nil {
		return nil, err
	}
	next.heads[s.writer] = s.own
	delete(listed, s.writer)
	for w, files := range listed {
		if err := s.findOther(ctx, w, files, next); err != nil {
			return nil, err
		}
	}
	return next, s.loadRuns(ctx, next)
}

// listHeads has an entry for each machine that is listed or was known.
func (s *survey) listHeads(ctx context.Context) (map[layout.Writer][]layout.HeadFile, error) {
	files, err := s.storage().List(ctx, layout.Heads)
	if err != nil {
		return nil, err
	}
	listed := map[layout.Writer][]layout.HeadFile{}
	for w := range s.before.heads {
		listed[w] = nil
	}
	for _, f := range files {
		if h, ok := layout.ParseHeadFile(f); ok {
			listed[h.Writer] = append(listed[h.Writer], h)
		}
	}
	if len(listed) > maxMachines {
		return nil, fault.Failure.Errorf("it is past the limit of %d machines", maxMachines)
	}
	return listed, nil
}

// findOwn never forgets a run: after the remote was rolled back, those of the older head
// may have the only copies.
func (s *survey) findOwn(ctx context.Context, files []layout.HeadFile) error {
	known := s.Remote.own
	found, _, _, err := s.newest(ctx, files, known, s.how == glance && s.Remote.ownThere)
	if err != nil {
		return err
	}
	s.ownThere = found != nil && (found.file == known.file || found.Seq > known.Seq)
	switch {
	case s.ownThere:
		s.own = found
	case found != nil:
		s.own = &head{Head: known.Head, file: known.file}
		s.own.Runs = slices.Clone(known.Runs)
		for _, run := range found.Runs {
			if !slices.ContainsFunc(known.Runs, func(other layout.Run) bool { return other.Index == run.Index }) {
				s.own.Runs = append(s.own.Runs, run)
			}
		}
	default:
		s.own = known
	}
	s.leftHeads = slices.DeleteFunc(slices.Clone(files), func(f layout.HeadFile) bool { return s.ownThere && f == s.own.file })
	return nil
}

func (s *survey) findOther(ctx context.Context, w layout.Writer, files []layout.HeadFile, next *catalog) error {
	known := s.before.heads[w]
	found, damaged, stale, err := s.newest(ctx, files, known, s.how == glance)
	switch {
	case err != nil:
		return err
	case stale && s.last:
		return fault.Unreachable.Errorf("its listing is out of date: it names a head that is not there").WithHint("try again in a while")
	case stale, known != nil && (found == nil || found.Seq < known.Seq):
		s.unsettled = true // a listing can miss both the old head and the new one
	}
	if found != nil {
		next.heads[w] = found
	}
	next.damaged = append(next.damaged, damaged...)
	return nil
}

// newest returns a machine's newest head that can be read, and the damaged ones after it.
// Stale says that a later one was listed, and is not there. If trusted, known is not read again.
func (s *survey) newest(ctx context.Context, listed []layout.HeadFile, known *head, trusted bool) (_ *head, damaged []backend.Name, stale bool, _ error) {
	candidates := slices.Clone(listed)
	isListed := func(f layout.HeadFile) bool {
		return slices.ContainsFunc(listed, func(other layout.HeadFile) bool { return other.Name == f.Name })
	}
	if known != nil && known.Seq > 0 && !isListed(known.file) {
		candidates = append(candidates, known.file)
	}
	slices.SortFunc(candidates, func(a, b layout.HeadFile) int { return cmp.Or(cmp.Compare(b.Seq, a.Seq), cmp.Compare(a.Name, b.Name)) })
	for _, f := range candidates {
		if trusted && known != nil && f == known.file && isListed(f) {
			return known, damaged, stale, nil
		}
		if s.how == glance && slices.Contains(s.before.damaged, f.Name) {
			damaged = append(damaged, f.Name)
			continue
		}
		h, err := s.readHead(ctx, f)
		switch {
		case err == nil:
			return h, damaged, stale, nil
		case errors.Is(err, backend.ErrNotFound):
			stale = stale || isListed(f)
		case isLost(err):
			damaged = append(damaged, f.Name)
		default:
			return nil, nil, false, err
		}
	}
	return nil, damaged, stale, nil
}

func (r *Remote) readHead(ctx context.Context, f layout.HeadFile) (*head, error) {
	if f.Size <= 0 || f.Size > layout.MaxHeadSize {
		return nil, layout.ErrDamaged
	}
	data, err := r.storage().Read(ctx, f.Name, 0, f.Size)
	if err != nil {
		return nil, err
	}
	h, file, err := layout.ParseHead(data)
	if err == nil && file != f {
		err = layout.ErrDamaged
	}
	return &head{Head: h, file: file}, err
}

// loadRuns reads the indexes of the machines that share a view with the home.
func (s *survey) loadRuns(ctx context.Context, next *catalog) error {
	related := s.related(next)
	var total int64
	for _, w := range slices.Sorted(maps.Keys(next.heads)) {
		h := next.heads[w]
		// A first push lists its runs before it can name a view.
		if w != s.writer && len(h.Views) > 0 && !slices.ContainsFunc(h.Views, func(v layout.View) bool { return related(v.Lineage) }) {
			continue
		}
		for _, listed := range h.Runs {
			next.runs = append(next.runs, run{Run: listed, writer: w})
			total += listed.Size
		}
	}
	if total > maxIndexBytes {
		return fault.Failure.Errorf("its indexes are past the limit of %d bytes", int64(maxIndexBytes))
	}
	missing := make([]bool, len(next.runs))
	loading, ctx := errgroup.WithContext(ctx)
	loading.SetLimit(parallel)
	for i := range next.runs {
		run := &next.runs[i]
		var known bool
		run.index, known = s.indexes[run.name()]
		if known {
			continue
		}
		loading.Go(func() (err error) {
			run.index, err = s.readIndex(ctx, *run)
			missing[i] = errors.Is(err, backend.ErrNotFound) && run.writer != s.writer
			if isLost(err) {
				return nil
			}
			return err
		})
	}
	if err := loading.Wait(); err != nil {
		return err
	}
	for i, run := range next.runs {
		s.unsettled = s.unsettled || missing[i]
		if !missing[i] {
			s.indexes[run.name()] = run.index
		}
	}
	return nil
}

func (r *Remote) readIndex(ctx context.Context, run run) (*index, error) {
	data, err := r.storage().Read(ctx, run.name(), 0, run.Size)
	if err != nil {
		return nil, err
	}
	packs, err := layout.ParseIndex(run.Run, data)
	if err != nil {
		return nil, err
	}
	return newIndex(run.writer, packs), nil
}

// related reports which views can share blocks with those that the remote carries, since
// one was derived from the other. While the home looks for views, that is all of them.
func (r *Remote) related(c *catalog) func(objects.ID) bool {
	state := r.saved()
	if r.seeking.Load() || len(state.Views) == 0 {
		return func(objects.ID) bool { return true }
	}
	found := map[objects.ID]bool{}
	for _, id := range state.Views {
		found[id] = true
		for l := r.set.Registry.Lineage(id); l != nil && !l.View().From.IsZero(); l = r.set.SourceOf(l) {
			found[l.View().From] = true
		}
	}
	for _, v := range c.heads[r.writer].Views {
		found[v.Lineage] = true
	}
	for grown := true; grown; {
		grown = false
		for _, v := range c.states(objects.ID{}) {
			if !v.From.IsZero() && found[v.Lineage] != found[v.From] {
				found[v.Lineage], found[v.From] = true, true
				grown = true
			}
		}
	}
	return func(id objects.ID) bool { return found[id] }
}
