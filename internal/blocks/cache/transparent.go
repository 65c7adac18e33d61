package cache

import (
	"context"
	"slices"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/policy"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

const (
	// demoteAfter lets a run of writes end, since each demotion rewrites segments.
	demoteAfter = 2 * time.Second
	// authorsFirst is how much later a home gives up what others wrote. Not all
	// can, and it is the writer's disk that a transparent file should spare.
	authorsFirst = 2 * time.Minute
)

// priorities holds, for each path with a rule, whether it is transparent.
type priorities map[tree.Path]bool

func (p priorities) transparent(path tree.Path) bool {
	for ; len(p) > 0; path = path.Dir() {
		if transparent, ok := p[path]; ok || len(path) <= 1 {
			return transparent
		}
	}
	return false
}

// priorities takes a path for transparent only on this member's word or the
// owner's. Else any writer could make itself the only holder.
func (r *view) priorities(s *tree.State) (priorities, error) {
	set, err := policy.Load(s)
	if err != nil {
		return nil, err
	}
	rules := priorities{}
	for _, rule := range set.Rules() {
		if p := policy.Of([]policy.Rule{rule}); p.PriorityBy != (refs.Key{}) {
			rules[rule.Path] = p.Transparent && (p.PriorityBy == r.Self() || p.PriorityBy == s.View().Owner)
		}
	}
	return rules, nil
}

// demoted reports whether a policy has given up any block of contents.
func (r *view) demoted(contents []objects.Content) bool {
	return slices.ContainsFunc(blocks.Known(blocks.Local(r.tree), blocks.Set{}, contents...), func(id objects.ID) bool {
		return r.Keeper.MarkOf(id) == residency.Transparent
	})
}

// demotion is the timing of [view.demote].
type demotion struct {
	tips        refs.Vector
	pins        int
	own, others time.Time // when each is next due; zero if it is not
	cost        time.Duration
	retry       worker.Backoff
}

// demote turns the ordinary data on transparent paths into cache, where enough
// other machines hold it. It needs the turn, and returns when it is next due.
func (r *view) demote(ctx context.Context, s *tree.State) (time.Time, error) {
	rules, err := r.priorities(s)
	if err != nil || len(rules) == 0 {
		return time.Time{}, err
	}
	d, now := &r.demotion, time.Now()
	if pins := len(r.intent().Pins); !slices.Equal(d.tips, s.Tips()) || pins != d.pins {
		d.tips = s.Tips()
		d.pins = pins
		d.retry.Reset()
		d.own = worker.Sooner(d.own, now.Add(max(demoteAfter, 10*d.cost)))
		if !r.lazy() {
			d.others = worker.Sooner(d.others, now.Add(max(authorsFirst, 10*d.cost)))
		}
	}
	if due := worker.Sooner(d.own, d.others); due.IsZero() || due.After(now) {
		return due, nil
	}
	var roots []tree.Entry
	for path, transparent := range rules {
		if e, err := s.Lookup(path); err == nil && transparent {
			roots = append(roots, e)
		} else if err != nil && !fault.IsAbsent(err) {
			return d.retry.Next(time.Hour), err
		}
	}
	all := !d.others.IsZero() && !d.others.After(now)
	out, err := r.giveUp(ctx, roots, givingUp{toCache: true, mark: residency.Transparent, picks: func(e tree.Entry) bool {
		return rules.transparent(e.Path) && (all || r.own(e))
	}})
	var again time.Time
	d.cost = min(time.Since(now), time.Minute)
	if err != nil || len(out.Refused) > 0 {
		again = d.retry.Next(10 * time.Minute).Add(d.cost)
	}
	d.own = again
	if all {
		d.others = again
	}
	return worker.Sooner(d.own, d.others), err
}
