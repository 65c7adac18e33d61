package remote

import (
	"context"
	"maps"
	"slices"
	"sync"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/remote/backend"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// Lack is what keeps a remote from restoring a view by itself.
type Lack struct {
	// Lists and Records count those that are missing or damaged, or that no head there names.
	Lists, Records int
	// Contents are the top blocks of the versions that are not whole.
	Contents []objects.ID
	// Heads are the damaged heads of other machines.
	Heads []backend.Name
	// Untaken is set if a head there names what neither the remote nor the home has.
	Untaken error
}

// Checking adjusts [Remote.Check].
type Checking struct {
	// Data reads every block back. Without it, that is all records and lists, and one block of each pack.
	Data     bool
	Progress func(done, total int64)
}

// Check compares the remote with the view as the home has it, and believes nothing that was
// read before. With fix it then sends what is lacking, and also returns what is left.
func (r *Remote) Check(ctx context.Context, l *refs.Lineage, how Checking, fix bool) (found, left Lack, err error) {
	if err := r.writing.Acquire(ctx); err != nil {
		return found, left, err
	}
	defer r.writing.Release()
	found, err = r.check(ctx, l, how)
	hasLostRun := slices.ContainsFunc(r.ownRuns(), func(run run) bool { return run.index == nil })
	if err != nil || !fix || found.none() && !hasLostRun {
		return found, found, r.explain(err)
	}
	err = r.mend(ctx, found)
	if err == nil {
		how.Data = false // what is damaged is known by now
		left, err = r.check(ctx, l, how)
	}
	if err == nil && left.none() {
		err = r.forgetLostRuns(ctx)
		r.noteOutcome(err)
	}
	return found, left, r.explain(err)
}

func (l Lack) none() bool {
	return l.Lists+l.Records+len(l.Contents)+len(l.Heads) == 0 && l.Untaken == nil
}

// mend deletes damaged heads, which nobody can read. Their machines write them anew.
func (r *Remote) mend(ctx context.Context, found Lack) error {
	if len(found.Heads) > 0 {
		if err := r.storage().Remove(ctx, found.Heads...); err != nil {
			return err
		}
	}
	r.damage.noteLoss()
	if err := r.refresh(ctx, insist); err != nil {
		return err
	}
	return r.pushLocked(ctx, insist)
}

// forgetLostRuns stops naming the indexes that cannot be read, once nothing depends on them.
func (r *Remote) forgetLostRuns(ctx context.Context) error {
	runs := slices.DeleteFunc(r.ownRuns(), func(run run) bool { return run.index == nil })
	allWalked := len(r.ownViews()) == len(r.carried())
	if len(runs) == len(r.ownRuns()) || r.lacking.Load() > 0 || !allWalked {
		return nil
	}
	return r.publish(ctx, r.ownViews(), runs)
}

// needs is all that it takes to restore a view.
type needs struct {
	lists   []objects.ID
	records [][]objects.ID
	tops    []objects.ID
	content blocks.Set
	pieces  map[objects.ID][]objects.Link
}

func (r *Remote) check(ctx context.Context, l *refs.Lineage, how Checking) (lack Lack, err error) {
	if err := r.inspect(ctx, afresh); err != nil {
		return lack, err
	}
	pullErr := r.pull(ctx, insist)
	if pullErr != nil && !isDamage(pullErr) {
		return lack, pullErr
	}
	_, heads := l.Heads()
	n, err := r.needsOf(ctx, l, heads)
	if err == nil {
		err = r.readNeeds(ctx, n, how)
	}
	if err != nil {
		return lack, err
	}
	lack = r.lackOf(ctx, l, n)
	unnamed, err := r.countUnnamed(ctx, l, heads)
	lack.Lists = max(lack.Lists, unnamed.Lists)
	lack.Records = max(lack.Records, unnamed.Records)
	if lack.none() {
		lack.Untaken = pullErr
	}
	return lack, err
}

func (r *Remote) needsOf(ctx context.Context, l *refs.Lineage, heads []refs.Head) (*needs, error) {
	n := &needs{content: blocks.Set{}, pieces: map[objects.ID][]objects.Link{}}
	for _, b := range l.ViewBlocks() {
		n.lists = append(n.lists, b.ID())
	}
	w := r.newWalker(ctx)
	for _, h := range heads {
		err := records(h.Tip, nil, w.get, func(_ refs.Tip, structure, tops []objects.ID) error {
			n.records = append(n.records, structure)
			n.tops = append(n.tops, tops...)
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return n, w.expand(n.tops, n.content, func(list objects.Block) { n.pieces[list.ID()] = list.Links() })
}

// readNeeds reads back from the remote, which notes whatever is damaged.
func (r *Remote) readNeeds(ctx context.Context, n *needs, how Checking) error {
	ids := slices.Concat(n.lists, slices.Concat(n.records...))
	var chunks []place
	c := r.catalog()
	for id := range n.content {
		p, found := c.find(id, r.damage.sound)
		if found && !how.Data && p.Kind == objects.KindChunk {
			chunks = append(chunks, p)
		} else {
			ids = append(ids, id)
		}
	}
	for _, p := range oneOfEachPack(chunks) {
		ids = append(ids, p.ID)
	}
	var mu sync.Mutex
	var done int64
	_, err := r.read(ctx, ids, longSpan, func(objects.Block) error {
		mu.Lock()
		defer mu.Unlock()
		done++
		how.Progress(done, int64(len(ids)))
		return nil
	})
	return err
}

func (r *Remote) lackOf(ctx context.Context, l *refs.Lineage, n *needs) Lack {
	c := r.catalog()
	lack := Lack{Heads: c.damaged}
	lacks := func(id objects.ID) bool { return !c.has(id, r.damage.sound) }
	for _, id := range n.lists {
		if lacks(id) {
			lack.Lists++
		}
	}
	for _, structure := range n.records {
		if slices.ContainsFunc(structure, lacks) {
			lack.Records++
		}
	}
	judged := map[objects.ID]bool{}
	var broken func(objects.Link) bool
	broken = func(l objects.Link) bool {
		is, known := judged[l.ID]
		if !known {
			is = lacks(l.ID) || slices.ContainsFunc(n.pieces[l.ID], broken)
		}
		if !known && len(n.pieces[l.ID]) > 0 {
			judged[l.ID] = is
		}
		return is
	}
	tops := blocks.Set{}
	for _, top := range n.tops {
		if broken(objects.Link{ID: top}) {
			tops[top] = true
		}
	}
	if len(tops) > 0 {
		lack.Contents = slices.DeleteFunc(slices.Collect(maps.Keys(tops)), r.set.Excused(ctx, l))
	}
	return lack
}

// countUnnamed counts what the home has, and no head that is really on the remote names.
func (r *Remote) countUnnamed(ctx context.Context, l *refs.Lineage, heads []refs.Head) (lack Lack, err error) {
	unpublished, err := r.unpublished(ctx)
	var claimed refs.Vector
	lists := blocks.Set{}
	for h, v := range r.catalog().states(l.ID()) {
		if unpublished && h.Writer() == r.writer {
			continue
		}
		maps.Copy(lists, blocks.SetOf(v.Lists))
		for _, named := range v.Heads {
			if l.CheckHead(named) == nil {
				claimed = append(claimed, named.Tip)
			}
		}
	}
	for _, b := range l.ViewBlocks() {
		if !lists[b.ID()] {
			lack.Lists++
		}
	}
	lack.Records = blocks.CountBeyond(refs.Sorted(claimed), refs.TipsOf(heads))
	return lack, err
}
