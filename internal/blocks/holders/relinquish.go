package holders

import (
	"context"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// proofRate is the slowest that a holder may read blocks to prove that it has them.
const proofRate = 4 << 20 // bytes a second

// Release asks to give up the home's copies of blocks.
type Release struct {
	// Lineage is a view that has the blocks. The views related to it are weighed too.
	Lineage *refs.Lineage
	Blocks  []objects.ID
	// Versions, if set, groups them. A member then counts for a version only if it holds
	// all of its lists. Without those, its gc could not tell what the chunks belong to.
	Versions []Version
	// Bytes is about their size, which adds to the time that holders get.
	Bytes   int64
	Timeout time.Duration
	// Copies is how many other machines of each view must hold a block. It is at least 1.
	Copies int
	// Place is set if the copies are ordinary, and so may be what a write relied on. A
	// holder then counts only once it knows why it has to keep them: a member must have
	// the home's records, and storage nodes what Place gives them.
	Place func(context.Context, *refs.Lineage) error
}

// Version is the blocks of one version of a file, and the lists among them.
type Version struct{ Blocks, Lists []objects.ID }

// Kept says why blocks could not be given up. For each, it has the view whose other
// machines hold it too seldom.
type Kept map[objects.ID]blocks.View

// Relinquish calls free with the blocks that enough other machines prove to hold as
// ordinary data, and returns the rest. The home's copies count for nothing meanwhile, so
// two homes cannot each rely on the other. What the home holds as a storage node is
// neither freed nor returned.
func (s *Service) Relinquish(ctx context.Context, r Release, free func(safe []objects.ID) error) (Kept, error) {
	ctx, cancel := context.WithTimeout(ctx, s.Timeout(r.Timeout)+time.Duration(r.Bytes/proofRate)*time.Second)
	defer cancel()
	open := slices.DeleteFunc(slices.Clone(r.Blocks), func(id objects.ID) bool { return s.Storage.Holds(id) || s.Keeper.Lacks(id) })
	var safe []objects.ID
	var kept Kept
	for try := 0; try < 3 && len(open) > 0; try++ {
		// If two homes turned each other down, one of them gets through after this.
		if try > 0 && !worker.Sleep(ctx, time.Duration(try)*rand.N(300*time.Millisecond)) {
			break
		}
		stay := s.Keeper.Leave(open)
		verdict := s.prove(ctx, r, open)
		defer s.Keeper.Leave(verdict.safe)()
		stay()
		safe = append(safe, verdict.safe...)
		kept = verdict.kept
		open = slices.DeleteFunc(open, func(id objects.ID) bool { return kept[id].Lineage == nil })
		if !verdict.contended {
			break
		}
	}
	if len(safe) == 0 {
		return kept, nil
	}
	return kept, free(safe)
}

// verdict is the outcome of one round of proofs.
type verdict struct {
	safe []objects.ID
	kept Kept
	// contended is set if a block fell short only because a holder is giving it up too.
	contended bool
}

// prove finds a block safe if it has its copies in some view, and in each that names it.
func (s *Service) prove(ctx context.Context, r Release, ids []objects.ID) verdict {
	views := s.Related(r.Lineage)
	censuses := make([]Census, len(views))
	asked := blocks.SetOf(ids)
	for _, v := range r.Versions { // also those that an earlier round has found safe
		maps.Copy(asked, blocks.SetOf(v.Lists))
	}
	all := slices.Collect(maps.Keys(asked))
	var asking sync.WaitGroup
	for i, v := range views {
		asking.Go(func() {
			censuses[i] = s.poll(ctx, v.Lineage, all, s.proofFor(ctx, v.Lineage, r))
			censuses[i].discountUnlisted(r.Versions)
		})
	}
	asking.Wait()

	need := max(r.Copies, 1)
	out := verdict{kept: Kept{}}
	names := make([]func(objects.ID) bool, len(views))
	for _, id := range ids {
		var short []int
		for i, census := range censuses {
			ordinary, atAll := census.count(id)
			if ordinary < need {
				short = append(short, i)
				out.contended = out.contended || atAll >= need
			}
		}
		for _, i := range short {
			if len(short) < len(views) && names[i] == nil {
				names[i] = s.namedBy(context.WithoutCancel(ctx), views[i].Lineage)
			}
			blame := len(short) == len(views) && views[i].Lineage == r.Lineage
			if blame || len(short) < len(views) && names[i](id) {
				out.kept[id] = views[i]
			}
		}
		if out.kept[id].Lineage == nil && len(short) < len(views) {
			out.safe = append(out.safe, id)
		} else if out.kept[id].Lineage == nil {
			out.kept[id] = blocks.View{Lineage: r.Lineage}
		}
	}
	return out
}

// discountUnlisted takes a member to have no block of a version one of whose lists it does
// not hold for good.
func (c Census) discountUnlisted(versions []Version) {
	for _, m := range c.machines {
		if !m.Member || m.held == nil {
			continue
		}
		var doubtful []objects.ID
		for _, v := range versions {
			if slices.ContainsFunc(v.Lists, func(id objects.ID) bool { return m.held[id] != objects.Ordinary }) {
				doubtful = append(doubtful, v.Blocks...)
			}
		}
		for _, id := range doubtful {
			m.held[id] = min(m.held[id], objects.Cache)
		}
	}
}

// count returns how many machines hold a block as ordinary data, and in any way.
func (c Census) count(id objects.ID) (ordinary, atAll int) {
	for _, m := range c.machines {
		if m.held[id] == objects.Ordinary {
			ordinary++
		}
		if m.held[id] != objects.Absent {
			atAll++
		}
	}
	return ordinary, atAll
}

// namedBy reports which blocks any version in a view is made of. If that cannot be
// worked out, it is all of them.
func (s *Service) namedBy(ctx context.Context, l *refs.Lineage) func(objects.ID) bool {
	all := func(objects.ID) bool { return true }
	t, err := s.Tree(l)
	if err != nil {
		return all
	}
	state, err := t.State(ctx)
	if err != nil {
		return all
	}
	named, vault := blocks.Set{}, blocks.Local(t)
	for c, err := range blocks.Written(ctx, state) {
		if err != nil {
			return all
		}
		blocks.Known(vault, named, c)
	}
	return func(id objects.ID) bool { return named[id] }
}

// proofFor returns the question for the machines of a view. It may have to wait until they
// know of all that the home has there. Before that, their gc could take a block for an old
// version, and free it after the proof.
func (s *Service) proofFor(ctx context.Context, l *refs.Lineage, r Release) question {
	q := question{prove: true}
	if r.Place == nil {
		return q
	}
	q.last = true
	_, heads := l.Heads()
	tips := refs.TipsOf(heads)
	q.nodesReady = func() bool { return r.Place(ctx, l) == nil }
	q.memberReady = func(member refs.Key) bool {
		for !s.hasRecords(l, member, tips) {
			if !worker.Sleep(ctx, 5*time.Millisecond) {
				return false
			}
		}
		return true
	}
	return q
}

// hasRecords reports whether a member has confirmed the records up to tips. Nothing is
// known of this member's own other machines, so they pass.
func (s *Service) hasRecords(l *refs.Lineage, member refs.Key, tips refs.Vector) bool {
	for _, m := range s.Net.Status(l).Members {
		if m.Key != member {
			continue
		}
		return !slices.ContainsFunc(tips, func(tip refs.Tip) bool {
			return !slices.ContainsFunc(m.Holds.Of(tip.Log), func(held refs.Tip) bool { return held.Seq >= tip.Seq })
		})
	}
	return true
}
