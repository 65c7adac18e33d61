package storagenode

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"example.org/ivy/objects"
	"github.com/libp2p/go-libp2p/core/peer"
)

// job is one group while its copies are looked into.
type job struct {
	*group
	order    []candidate
	copies   int
	statuses map[peer.ID]holdStatus // guarded by the service's lock, as is refusal
	refusal  error
}

// round looks into groups together, so that each node gets one request for all.
type round struct {
	*Service
	jobs []*job
	// waits lets a node that is briefly away keep its place as a target. A writer does
	// not wait, as its blocks have no other copies yet.
	waits   bool
	absence time.Duration
}

func (s *Service) newRound(groups []*group, waits bool) *round {
	r, nodes, uptime := &round{Service: s, waits: waits, absence: s.cfg.Absence()}, s.listNodes(), s.Uptime()
	for _, g := range groups {
		r.jobs = append(r.jobs, &job{group: g, order: nodes.from(g.key), copies: g.Terms.Needs(uptime), statuses: map[peer.ID]holdStatus{}})
	}
	return r
}

// targets returns the nodes that should hold a group, and extra more. It assumes that a
// node which has not been asked is willing. It needs the lock.
func (r *round) targets(j *job, extra int) []candidate {
	present := 0
	for _, c := range j.order {
		if c.away == 0 && (j.holders[c.id] || c.id == r.self && j.Held) {
			present++
		}
	}
	return plan(j.order, j.copies+extra, int(j.Terms.Zones), func(c candidate) bool {
		if c.away > 0 {
			if since, ok := j.failing[c.id]; ok {
				c.away = max(c.away, time.Since(since))
			}
			// The last copy that answers is not left alone for long.
			expectedBack := c.away < c.patience && j.holders[c.id] && present > 1
			return r.waits && c.trusted && (c.away < r.absence || expectedBack)
		}
		return c.trusted && j.statuses[c.id] != refuses
	})
}

// askTargets asks the targets of each group, and those that take the place of any that
// refuse or do not answer, until all targets have been asked.
func (r *round) askTargets(ctx context.Context) {
	for extra := 0; ctx.Err() == nil; extra = 2*extra + 1 {
		due := map[peer.ID][]*job{}
		r.mu.Lock()
		for _, j := range r.jobs {
			open := func(c candidate) bool { return c.away == 0 && j.statuses[c.id] == unasked }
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
		forEach(ctx, 32, slices.Collect(maps.Keys(due)), func(id peer.ID) {
			r.ask(ctx, id, due[id])
			r.spotCheck(ctx, id, due[id], false)
		})
	}
}

// ask asks one node about the groups of jobs, and notes its answers.
func (r *round) ask(ctx context.Context, id peer.ID, jobs []*job) {
	questions := make([]question, len(jobs))
	for i, j := range jobs {
		questions[i] = question{Manifest: j.id, Signer: j.Signer, Size: j.Size()}
	}
	answer, err := r.call(ctx, id, &request{Ask: questions}, shortTimeout, nil)
	r.mu.Lock()
	defer r.mu.Unlock()
	if err == nil && len(answer.Statuses) != len(jobs) {
		err = errBadAnswer
	} else if err == nil {
		err = r.takeReleases(answer.Releases)
	}
	for i, j := range jobs {
		if err != nil {
			r.fail(j, id, err)
		} else if st := answer.Statuses[i]; st == accepts || st.holds() {
			j.statuses[id] = st
		} else {
			j.statuses[id] = refuses
		}
		if err == nil && !j.statuses[id].holds() {
			delete(j.holders, id)
		}
	}
}

// fail takes a node out of a job. It needs the lock.
func (r *round) fail(j *job, id peer.ID, err error) {
	i := slices.IndexFunc(j.order, func(c candidate) bool { return c.id == id })
	j.statuses[id] = refuses
	if !r.nodes[id].present() && id != r.self {
		j.order[i].away = 1
		if j.failing[id].IsZero() {
			j.failing[id] = time.Now()
		}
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
		unproven := !j.holders[id] || !j.failing[id].IsZero()
		if j.statuses[id].holds() && (all || unproven || randomBelow(len(jobs)) < routine) {
			samples[j] = j.Blocks[randomBelow(len(j.Blocks))].ID
		}
	}
	r.mu.Unlock()
	for second := false; len(samples) > 0; second = true {
		failed, err := r.Shows(ctx, id, slices.Collect(maps.Values(samples)))
		r.mu.Lock()
		for j, block := range samples {
			if err == nil && !failed[block] {
				j.holders[id] = true
				delete(j.failing, id)
				delete(samples, j)
			} else {
				delete(j.holders, id)
				if err != nil {
					r.fail(j, id, err)
					delete(samples, j)
				}
			}
		}
		r.mu.Unlock()
		if len(samples) == 0 {
			return
		}
		r.ask(ctx, id, slices.Collect(maps.Keys(samples)))
		r.mu.Lock()
		maps.DeleteFunc(samples, func(j *job, _ objects.ID) bool { return !j.statuses[id].holds() })
		if second && len(samples) > 0 {
			r.distrust(id)
			clear(samples)
		}
		r.mu.Unlock()
	}
}

// distrust has a node count for nothing for a day. It needs the lock.
func (r *round) distrust(id peer.ID) {
	for _, j := range r.jobs {
		j.statuses[id] = refuses
	}
	for _, g := range r.groups {
		delete(g.holders, id)
	}
	if n := r.nodes[id]; n != nil && n.trusted() {
		r.cfg.Log.Warn("a storage node claims blocks that it cannot show", "node", n.name())
		n.Distrust = time.Now().Add(distrustFor).Unix()
		r.unsaved = true
		r.changed()
	}
}
