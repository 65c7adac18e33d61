package fsck

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// strays are blocks that a ref should name, and none does. If the index was built
// from a damaged segment, they are the only trace of the refs that it lost.
type strays struct {
	views []objects.Block
	tips  map[refs.Log]refs.Tip // this member's newest records beyond their heads
}

// checkStrays looks for views and records that no ref leads to. It reads every block, so
// it runs only in a damaged store. In a sound one, a record with no head is a change
// that failed, and must stay so.
func (p *pass) checkStrays(ctx context.Context) error {
	if !p.unsound && !p.wasUnsound || p.Identity == nil {
		return nil
	}
	p.strays.tips = map[refs.Log]refs.Tip{}
	numbers := map[objects.ID]uint64{}
	ids, err := p.recordsAndViews(ctx)
	if err != nil {
		return err
	}
	for _, id := range ids {
		switch b, err := p.store.Get(id); {
		case err != nil:
		case b.Kind() == objects.KindRecord && p.Tree != nil:
			p.noteStrayRecord(id)
		case b.Kind() == objects.KindView:
			if v := p.strayView(b); v != nil {
				p.strays.views = append(p.strays.views, b)
				numbers[id] = v.Number
				p.add(Finding{Kind: RefDamaged, Detail: "the store holds the list of members " + id.Short() + ", and the home has forgotten it", Repair: "take it in again"})
			}
		}
	}
	slices.SortStableFunc(p.strays.views, func(a, b objects.Block) int { return cmp.Compare(numbers[a.ID()], numbers[b.ID()]) })
	for _, tip := range slices.SortedFunc(maps.Values(p.strays.tips), refs.Tip.Compare) {
		p.logs.sought = append(p.logs.sought, tip)
		p.add(Finding{
			Kind: LostHead, Detail: "the store holds " + p.describe(tip) + ", and no head leads to it", Paths: p.pathsChangedBy([]refs.Tip{tip}),
			Repair: "sign its head again", subject: "head " + tip.Record.String(),
		})
	}
	return nil
}

// recordsAndViews reads every block, on all processors, and returns those of these two
// kinds in order.
func (p *pass) recordsAndViews(ctx context.Context) (ids []objects.ID, err error) {
	p.meter.begin("blocks", p.store.Size())
	defer p.meter.end()
	crew, batch := worker.NewCrew(), make([]objects.ID, 0, 1024)
	sift := func() {
		crew.Each(len(batch), func(i int) {
			b, err := p.store.Get(batch[i])
			p.meter.add(int64(len(b.Bytes())))
			if err != nil || b.Kind() != objects.KindRecord && b.Kind() != objects.KindView {
				batch[i] = objects.ID{}
			}
		})
		ids = append(ids, slices.DeleteFunc(batch, objects.ID.IsZero)...)
		batch = batch[:0]
	}
	for id, err := range p.store.IDs() {
		if err := cmp.Or(err, context.Cause(ctx)); err != nil {
			return nil, err
		}
		batch = append(batch, id)
		if len(batch) == cap(batch) {
			sift()
		}
	}
	sift()
	return ids, nil
}

// strayView returns the view in b if it is one of this home's that the registry lacks,
// or nil.
func (p *pass) strayView(b objects.Block) *refs.View {
	v, err := refs.ParseView(b)
	if err != nil {
		return nil
	}
	l := p.Registry.Lineage(v.Lineage)
	foreign := l == nil && !v.Reads(p.Identity.Key()) || p.Registry.Forgotten(v.Lineage) != nil
	known := l != nil && l.ViewByID(v.ID) != nil
	if foreign || known {
		return nil
	}
	return v
}

func (p *pass) noteStrayRecord(id objects.ID) {
	rec, err := p.source.Get(id)
	if err != nil || rec.Log.Member != p.Identity.Key() {
		return
	}
	if rec.Seq <= p.strays.tips[rec.Log].Seq || p.logs.walked[rec.Tip()] {
		return
	}
	behind := func(head refs.Tip) bool { return head.Seq >= rec.Seq }
	underHead := slices.ContainsFunc(refs.TipsOf(p.lineage.Held()).Of(rec.Log), behind)
	if !underHead && p.isOwn(rec.Tip()) && p.lineage.View().CheckWriter(rec.Log) == nil {
		p.strays.tips[rec.Log] = rec.Tip()
	}
}

// adoptStrays takes the stray views and records in. It must run before the store is
// repaired, after which no check would look for them.
func (p *pass) adoptStrays() error {
	for _, b := range p.strays.views {
		// One that is refused stays out, and a failed write fails the next one too.
		_, _ = p.Registry.AddView(b)
	}
	for _, tip := range p.strays.tips {
		if err := p.restoreHead(tip); err != nil {
			return err
		}
	}
	return nil
}
