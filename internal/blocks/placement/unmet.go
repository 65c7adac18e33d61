package placement

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"example.org/ivy/internal/blocks/holders"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/policy"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// File is where one file is.
type File struct {
	Path   tree.Path
	Policy policy.Policy
	// Copies and Zones are those of its least replicated block, and the wanted ones
	// what its policy comes to at the uptime that was measured.
	Copies, Zones         int
	WantCopies, WantZones int
	// Local says that the home can read all of it by itself.
	Local            bool
	Holders, Partial []holders.Holder

	blocks []objects.ID
	blind  bool // its lists cannot be had
}

// Met reports whether the file has what its policy asks for.
func (f File) Met() bool { return f.Copies >= f.WantCopies && f.Zones >= f.WantZones }

// Shortfall says what is missing.
func (f File) Shortfall() string {
	var parts []string
	if f.Copies < f.WantCopies {
		parts = append(parts, fmt.Sprintf("%d of %d copies", f.Copies, f.WantCopies))
	}
	if f.Zones < f.WantZones {
		parts = append(parts, fmt.Sprintf("%d of %d zones", f.Zones, f.WantZones))
	}
	return strings.Join(parts, ", ")
}

// Query says which files to look at.
type Query struct {
	State *tree.State
	Under tree.Entry
	// Sample asks about only some blocks of a large file.
	Sample bool
	// Timeout bounds the wait for each batch of answers.
	Timeout time.Duration

	onlyRuled bool
}

// Where calls show with each file under an entry, in order.
func (s *Service) Where(ctx context.Context, l *refs.Lineage, q Query, show func(File) error) error {
	t, err := s.Tree(l)
	if err != nil {
		return err
	}
	set, err := policy.Load(q.State)
	if err != nil {
		return err
	}
	var files []File
	var ids []objects.ID
	flush := func() error {
		asking, cancel := context.WithTimeout(ctx, q.Timeout)
		defer cancel()
		census := s.Holders.Census(asking, l, ids)
		for _, f := range files {
			f.Holders, f.Partial = census.Holders(f.blocks), census.Partial(f.blocks)
			f.Copies, f.Zones = census.Spread(f.blocks)
			if f.blind {
				f.Copies, f.Zones = 0, 0
			}
			if err := show(f); err != nil {
				return err
			}
		}
		files, ids = nil, nil
		return ctx.Err()
	}
	log, uptime := lastRecord(q.State), s.Storage.Uptime()
	for e, err := range q.State.Walk(q.Under) {
		if err != nil {
			return err
		}
		f := File{Path: e.Path, Policy: set.For(e.Path)}
		if e.IsDir() || q.onlyRuled && !f.Policy.Replicated() {
			continue
		}
		f.WantZones = f.Policy.Zones
		if f.Policy.Replicated() {
			terms := termsOf(f.Policy)
			terms.Copies = uint8(f.Policy.Copies)
			if terms.Copies == 0 && f.Policy.Within > 0 {
				terms.Copies = 2 // the limit on lost work means a copy elsewhere
			}
			f.WantCopies = terms.Needs(uptime)
		}
		if e.Type == tree.File && !q.State.Folded().Source.Purged.HidesEntry(e) {
			c, err := q.State.Content(ctx, e)
			if err == nil {
				f.blocks, err = s.Blocks(ctx, t, c)
			}
			f.blind = err != nil
			if f.blind && !objects.IsLost(err) && fault.KindOf(err) != fault.Unreachable {
				return err
			}
		}
		f.Local = !f.blind && !slices.ContainsFunc(f.blocks, func(id objects.ID) bool { return s.Store.Priority(id) == objects.Absent })
		if len(f.blocks) == 0 && !f.blind {
			f.blocks = log // all that there is of it is in the logs
		} else if q.Sample {
			f.blocks = s.Storage.Sample(f.blocks)
		}
		files = append(files, f)
		ids = append(ids, f.blocks...)
		if len(ids) > 1<<14 {
			if err := flush(); err != nil {
				return err
			}
		}
	}
	if len(files) == 0 {
		return nil
	}
	return flush()
}

func lastRecord(s *tree.State) (ids []objects.ID) {
	for _, tip := range s.Tips() {
		ids = append(ids, tip.Record)
	}
	return ids
}

// Unmet returns the files that lack what their policy asks for. A version that is
// still within its time is not among them.
func (s *Service) Unmet(ctx context.Context, l *refs.Lineage, q Query) (unmet []File, err error) {
	set, err := policy.Load(q.State)
	if err != nil || !slices.ContainsFunc(set.Rules(), func(r policy.Rule) bool { return set.For(r.Path).Replicated() }) {
		return nil, err
	}
	q.Under, err = q.State.Root()
	if err != nil {
		return nil, err
	}
	var waiting time.Time
	s.mu.Lock()
	if v := s.views[l.ID()]; v != nil {
		waiting = v.waiting
	}
	s.mu.Unlock()
	q.onlyRuled = true
	err = s.Where(ctx, l, q, func(f File) error {
		inTime := !waiting.IsZero() && time.Since(waiting) < f.Policy.Within && len(s.Storage.Unlisted(l.ID(), f.blocks)) > 0
		if !f.Met() && !inTime {
			unmet = append(unmet, f)
		}
		return nil
	})
	return unmet, err
}
