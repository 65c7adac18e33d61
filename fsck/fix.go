package fsck

import (
	"context"
	"errors"
	"slices"

	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/kv"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// Fix repairs what it can, and returns every fault that it met. Those that a last
// check no longer finds are marked as fixed. It hashes every stored byte, with or
// without [Options].Data. Its repairs are durable when it returns, and it may be
// stopped at any moment.
func Fix(ctx context.Context, opts Options) ([]Finding, error) {
	f := &fixer{damaged: map[objects.ID]bool{}, asked: map[objects.ID]bool{}, sought: map[refs.Tip]bool{}}
	var all []Finding
	at := map[string]int{}
	// One repair can uncover the next fault: a record that is found again may
	// name blocks that are missing.
	for first := true; ; first = false {
		f.pass = &pass{Options: opts, scrubData: first || opts.Data, wasUnsound: f.salvaged, mayFetch: true, damaged: f.damaged}
		if err := f.run(ctx); err != nil {
			return nil, err
		}
		for i := range all {
			all[i].Fixed = f.store.Healthy() // else the check stopped short
		}
		var extra []Finding // nothing here repairs these, so only the last pass counts
		for _, found := range f.findings {
			if found.extra {
				extra = append(extra, found)
			} else if i, known := at[found.subject]; known {
				all[i] = found
			} else {
				at[found.subject] = len(all)
				all = append(all, found)
			}
		}
		if !f.store.Healthy() {
			return append(all, extra...), nil
		}
		if again, err := f.repair(ctx); err != nil && !errors.Is(err, kv.ErrDamaged) {
			return nil, err
		} else if !again && err == nil {
			return append(all, extra...), f.store.Sync()
		}
	}
}

// fixer tries each repair once, so that it comes to an end.
type fixer struct {
	*pass
	damaged, asked                  map[objects.ID]bool // blocks that were found damaged, and those asked of peers
	sought                          map[refs.Tip]bool   // records that were asked of peers
	salvaged, refolded, fixAppended bool                // the repairs that have been tried
}

// repair takes the next step, and reports whether there was one. Nothing is derived
// from the logs before they are as whole as peers can make them.
func (f *fixer) repair(ctx context.Context) (bool, error) {
	if tried, err := f.restoreBlocks(ctx); tried || err != nil {
		if err == nil && f.Tree != nil {
			_, _ = f.Tree.Retry(ctx) // the next pass reports a tree that cannot be read
		}
		return true, err
	}
	if f.refold && !f.logs.holes && !f.refolded {
		f.refolded = true
		_, err := f.Tree.Refold(ctx)
		if err == nil && f.Tree.SnapshotDue() {
			_, err = f.Tree.Snapshot(ctx)
		}
		return true, err
	}
	if f.needsFixRecord && !f.NoFixRecord && !f.refold && !f.fixAppended {
		f.fixAppended = true
		if err := f.appendFix(ctx); err != nil && fault.KindOf(err) != fault.Denied {
			return false, err
		}
		return true, nil
	}
	return false, nil
}

// restoreBlocks mends the store, and gets from peers what it lacks.
func (f *fixer) restoreBlocks(ctx context.Context) (tried bool, err error) {
	if f.unsound && !f.salvaged {
		f.salvaged = true
		tried = true
		if err := f.adoptStrays(); err != nil {
			return true, err
		}
		if err := f.store.Repair(ctx); err != nil {
			return true, err
		}
	}
	ids := slices.DeleteFunc(append(sortedIDs(f.wanted), sortedIDs(f.damaged)...), func(id objects.ID) bool { return !f.firstAsk(id) })
	if len(ids) > 0 {
		tried = true
		err = f.fetch(ctx, ids)
		if err == nil && f.Tree != nil {
			err = f.restoreViews()
		}
	}
	for _, tip := range f.logs.sought {
		if f.sought[tip] || err != nil {
			continue
		}
		f.sought[tip] = true
		tried = true
		if f.Recover != nil {
			err = f.Recover(ctx, tip)
		}
		if err == nil {
			err = f.restoreHead(tip)
		}
	}
	return tried, err
}

// firstAsk notes that a block is asked of peers, and reports whether that is the first
// time.
func (f *fixer) firstAsk(id objects.ID) bool {
	first := !f.asked[id]
	f.asked[id] = true
	return first
}

// fetch gets blocks, and then what lies under them. It leaves the content that a
// record names to the next pass, which knows whether that was pruned.
func (f *fixer) fetch(ctx context.Context, ids []objects.ID) error {
	for len(ids) > 0 && f.Fetch != nil {
		if err := f.Fetch(ctx, ids); err != nil {
			return err
		}
		var below []objects.ID
		for _, id := range ids {
			b, err := f.store.Get(id)
			if err != nil {
				continue
			}
			for _, l := range b.Links() {
				wantedPiece := l.Content && b.Kind() == objects.KindList && !f.Lazy && !residency.GivenUp(f.store, l.ID)
				if (!l.Content || wantedPiece) && !f.store.Has(l.ID) && f.firstAsk(l.ID) {
					below = append(below, l.ID)
				}
			}
		}
		ids = below
	}
	return nil
}

func (p *pass) lacksStructure(l objects.Link) bool { return !l.Content && !p.store.Has(l.ID) }
