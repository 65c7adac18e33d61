package storage

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"github.com/libp2p/go-libp2p/core/peer"
)

// job is one group while its copies are looked into.
type job struct {
	*group
	order     []candidate
	copies    int
	standings map[peer.ID]standing // guarded by the service's lock, as is refusal
	refusal   error
}

// round looks into groups together, so that each node gets one request for all.
type round struct {
	*Service
	jobs []*job
	// waits leaves a node that is briefly away its place. A writer does not: its
	// blocks have no other copies yet.
	waits   bool
	absence time.Duration
}

func (s *Service) newRound(groups []*group, waits bool) *round {
	r, nodes, uptime := &round{Service: s, waits: waits, absence: s.cfg.Absence()}, s.roster(), s.Uptime()
	for _, g := range groups {
		r.jobs = append(r.jobs, &job{group: g, order: nodes.from(g.key), copies: g.Terms.Needs(uptime), standings: map[peer.ID]standing{}})
	}
	return r
}

// targets takes a node that has not been asked to be willing. It needs the lock.
func (r *round) targets(j *job, extra int) []candidate {
	present := 0
	for _, c := range j.order {
		if c.away == 0 && (j.holders[c.id] || c.id == r.self && j.Held) {
			present++
		}
	}
	return plan(j.order, j.copies+extra, int(j.Terms.Zones), func(c candidate) bool {
		if c.away > 0 {
			// The last copy that answers is not left alone for long.
			return r.waits && c.trusted && (c.away < r.absence || c.away < c.patience && j.holders[c.id] && present > 1)
		}
		return c.trusted && j.standings[c.id] != refuses
	})
}

// canvass asks the targets of each group, and those that take the place of any that
// refuse or do not answer, until all targets have been asked.
func (r *round) canvass(ctx context.Context) {
	for extra := 0; ctx.Err() == nil; extra = 2*extra + 1 {
		due := map[peer.ID][]*job{}
		r.mu.Lock()
		for _, j := range r.jobs {
			open := func(c candidate) bool { return c.away == 0 && j.standings[c.id] == unasked }
			if r.isReleased(j.id) || !slices.ContainsFunc(r.targets(j, 0), open) {
				continue
			}
			for _, c := range r.targets(j, min(extra, maxNodes)) {
				if open(c) {
					due[c.id] = append(due[c.id], j)
				}
			}
		}
		r.mu.Unlock()
		if len(due) == 0 {
			return
		}
		each(ctx, 32, slices.Collect(maps.Keys(due)), func(id peer.ID) {
			r.ask(ctx, id, due[id])
			r.spotCheck(ctx, id, due[id], false)
		})
	}
}

func (r *round) ask(ctx context.Context, id peer.ID, jobs []*job) {
	questions := make([]question, len(jobs))
	for i, j := range jobs {
		questions[i] = question{Manifest: j.id, Signer: j.Signer, Size: j.Size()}
	}
	answer, err := r.call(ctx, id, &request{Ask: questions}, brief, nil)
	r.mu.Lock()
	defer r.mu.Unlock()
	if err == nil && len(answer.Standings) != len(jobs) {
		err = errBadAnswer
	} else if err == nil {
		err = r.takeReleases(answer.Releases)
	}
	for i, j := range jobs {
		if err != nil {
			r.fail(j, id, err)
		} else if st := answer.Standings[i]; st == accepts || st.holds() {
			j.standings[id] = st
		} else {
			j.standings[id] = refuses
		}
		if err == nil && !j.standings[id].holds() {
			delete(j.holders, id)
		}
	}
}

// fail takes a node out of a job. It needs the lock.
func (r *round) fail(j *job, id peer.ID, err error) {
	i := slices.IndexFunc(j.order, func(c candidate) bool { return c.id == id })
	if j.standings[id] = refuses; !r.nodes[id].present() && id != r.self {
		j.order[i].away = 1
	}
	j.refusal = cmp.Or(j.refusal, fmt.Errorf("%s: %w", j.order[i].name, err))
}

// spotCheck tests a random block of each group that a node newly claims, and of a
// few others, or of all. A node that fails has had its loss pointed out. If it
// still claims the group, and still cannot show it, it is not believed any more.
func (r *round) spotCheck(ctx context.Context, id peer.ID, jobs []*job, all bool) {
	if id == r.self {
		return
	}
	const routine = 2
	samples := map[*job]objects.ID{}
	r.mu.Lock()
	for _, j := range jobs {
		if j.standings[id].holds() && (all || !j.holders[id] || pick(len(jobs)) < routine) {
			samples[j] = j.Blocks[pick(len(j.Blocks))].ID
		}
	}
	r.mu.Unlock()
	for second := false; len(samples) > 0; second = true {
		failed, err := r.Shows(ctx, id, slices.Collect(maps.Values(samples)))
		r.mu.Lock()
		for j, block := range samples {
			if err == nil && !failed[block] {
				j.holders[id] = true
				delete(samples, j)
			} else if delete(j.holders, id); err != nil {
				r.fail(j, id, err)
				delete(samples, j)
			}
		}
		r.mu.Unlock()
		if len(samples) == 0 {
			return
		}
		r.ask(ctx, id, slices.Collect(maps.Keys(samples)))
		r.mu.Lock()
		maps.DeleteFunc(samples, func(j *job, _ objects.ID) bool { return !j.standings[id].holds() })
		if second && len(samples) > 0 {
			r.distrust(id)
			clear(samples)
		}
		r.mu.Unlock()
	}
}

// distrust needs the lock.
func (r *round) distrust(id peer.ID) {
	for _, j := range r.jobs {
		j.standings[id] = refuses
	}
	for _, g := range r.groups {
		delete(g.holders, id)
	}
	if n := r.nodes[id]; n != nil && n.trusted() {
		r.cfg.Log.Warn("a storage node claims blocks that it cannot show", "node", n.name())
		n.Distrust, r.unsaved = time.Now().Add(distrustFor).Unix(), true
		r.changed()
	}
}

// supply sends groups to the targets that lack them, as far as acts agrees, and
// goes on to the next nodes if some fail. Acts is called with the lock held.
func (r *round) supply(ctx context.Context, acts func(*job) bool) {
	type delivery struct {
		*job
		to peer.ID
	}
	for ctx.Err() == nil {
		r.canvass(ctx)
		var due []delivery
		r.mu.Lock()
		for _, j := range r.jobs {
			for _, c := range r.targets(j, 0) {
				if j.standings[c.id] == accepts && !r.isReleased(j.id) && acts(j) {
					due = append(due, delivery{j, c.id})
				}
			}
		}
		r.mu.Unlock()
		if len(due) == 0 {
			return
		}
		var mu sync.Mutex
		taken := map[peer.ID][]*job{}
		each(ctx, 6, due, func(d delivery) {
			st, err := r.deliver(ctx, d.group, d.to)
			r.mu.Lock()
			if d.standings[d.to] = st; err != nil {
				r.fail(d.job, d.to, err)
			}
			r.mu.Unlock()
			mu.Lock()
			defer mu.Unlock()
			taken[d.to] = append(taken[d.to], d.job)
		})
		each(ctx, 16, slices.Collect(maps.Keys(taken)), func(id peer.ID) {
			r.spotCheck(ctx, id, taken[id], true)
			r.mu.Lock()
			defer r.mu.Unlock()
			for _, j := range taken[id] {
				if !j.standings[id].holds() {
					r.fail(j, id, fault.Failure.Errorf("it lost the group at once"))
				}
			}
		})
	}
}

// deliver has one node hold a group.
func (s *Service) deliver(ctx context.Context, g *group, to peer.ID) (standing, error) {
	r, err := s.call(ctx, to, &request{Hold: g.Manifest}, patient, nil)
	if err != nil {
		return refuses, err
	}
	wanted := map[objects.ID]bool{}
	for _, id := range r.Wanted {
		wanted[id] = true
	}
	entries := slices.DeleteFunc(slices.Clone(g.Blocks), func(e Entry) bool { return !wanted[e.ID] })
	for _, batch := range batches(entries, func(e Entry) int64 { return int64(e.Size) }) {
		p := &put{Manifest: g.id}
		for _, e := range batch {
			b, err := s.read(e.ID)
			if err != nil {
				return refuses, err
			}
			p.Blocks = append(p.Blocks, b.Bytes())
			s.delivered.Add(int64(e.Size))
		}
		if r, err = s.call(ctx, to, &request{Put: p}, patient, nil); err != nil {
			return refuses, err
		}
	}
	if len(r.Standings) != 1 || !r.Standings[0].holds() {
		return refuses, fault.Failure.Errorf("it did not keep the group")
	}
	return r.Standings[0], nil
}

// Placement is how far a group got.
type Placement struct {
	Copies int
	// Refusal says why there is none.
	Refusal error
}

// Place sees to it that groups are on the nodes where they belong, as far as the
// home has their blocks. A manifest of this member's that gets a copy is kept.
// With fresh set, no node that is away is waited for.
func (s *Service) Place(ctx context.Context, manifests []*Manifest, fresh bool) (out []Placement) {
	for batch := range slices.Chunk(manifests, 256) {
		groups := make([]*group, len(batch))
		s.mu.Lock()
		for i, m := range batch {
			groups[i] = s.enter(m)
		}
		s.mu.Unlock()
		if fresh {
			each(ctx, 4, groups, func(g *group) { s.complete(ctx, g.key) })
		}
		r, whole := s.newRound(groups, !fresh), map[*job]bool{}
		r.supply(ctx, func(j *job) bool {
			if _, known := whole[j]; !known {
				whole[j] = !slices.ContainsFunc(j.Blocks, func(e Entry) bool { return s.depot.priority(e.ID) == objects.Absent })
			}
			return whole[j]
		})
		for _, j := range r.jobs {
			out = append(out, r.conclude(ctx, j, fresh))
		}
	}
	return out
}

func (r *round) conclude(ctx context.Context, j *job, fresh bool) (p Placement) {
	r.mu.Lock()
	for _, st := range j.standings {
		if st.holds() {
			p.Copies++
		}
	}
	if p.Refusal = j.refusal; p.Copies > 0 {
		p.Refusal = nil
		if j.Signer == r.cfg.Identity.Key() && !r.isReleased(j.id) {
			p.Refusal = r.assign(j.group, func(r *roles) { r.Signed = true })
		}
	} else if fresh && j.roles == (roles{}) {
		r.forget(j.group)
	}
	r.mu.Unlock()
	if i := slices.IndexFunc(j.order, candidate.usable); p.Copies == 0 && p.Refusal == nil && fresh && i >= 0 {
		if _, err := r.call(ctx, j.order[i].id, &request{Hold: j.Manifest}, brief, nil); err != nil { // only to learn why
			p.Refusal = fmt.Errorf("%s: %w", j.order[i].name, err)
		}
	}
	if p.Copies == 0 && p.Refusal == nil {
		p.Refusal = fault.Unreachable.Errorf("no storage node answers")
	}
	return p
}
