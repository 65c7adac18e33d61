package fsck

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/snapshot"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// replay is a fold of the logs that starts from nothing and stays in memory.
type replay struct {
	*fold.State
	pairs *kv.Changes
}

func (p *pass) newReplay(view *refs.View) (*replay, error) {
	s, err := fold.Load(p.source, view, &kv.Changes{})
	return &replay{s, &kv.Changes{}}, err
}

// advance folds up to tips, and returns what that changed.
func (r *replay) advance(ctx context.Context, tips refs.Vector) (*kv.Changes, error) {
	f := fold.NewApplier(r.State)
	if _, err := f.Advance(ctx, tips); err != nil {
		return nil, err
	}
	changes := f.Changes()
	if r.pairs.Len() == 0 {
		r.pairs = changes.Clone()
	} else {
		for key, value := range changes.All() {
			r.pairs.Set(key, value)
		}
	}
	r.State = f.Moved(r.View, kv.Stack(r.pairs, &kv.Changes{}))
	return changes, nil
}

// checkFold compares the snapshots and the present state with a fresh fold of the logs.
func (p *pass) checkFold(ctx context.Context, keys *objects.Keyring) error {
	if p.present != nil && !p.logs.holes && len(p.present.Stalls()) > 0 {
		p.present, _ = p.Tree.Retry(ctx) // what held it up may have come since
	}
	view, tips := p.lineage.View(), p.logs.tips
	if p.present != nil {
		view = p.present.View()
		tips = p.present.Tips()
		p.state = p.present.Folded()
	}
	snapshots, err := p.Tree.Snapshots()
	if err != nil {
		return err
	}
	slices.Reverse(snapshots)
	snapshots, err = p.wholeSnapshots(ctx, snapshots)
	if err != nil || p.logs.holes {
		return err // with a record lost, a snapshot may be all that is left of it
	}
	r, err := p.checkSnapshots(ctx, keys, view, snapshots)
	if err != nil {
		return err
	}
	if within, _ := r.Within(tips); !within {
		r, err = p.newReplay(view)
		if err != nil {
			return err
		}
	}
	if _, err := r.advance(ctx, tips); err != nil {
		return err
	}
	p.state = r.State
	if p.refold && p.present == nil {
		return nil
	}
	f := Finding{Kind: IndexWrong, Detail: "the folded tree cannot be read", Paths: []tree.Path{"/"}, subject: "fold"}
	if p.present != nil {
		if p.tornSnapshot {
			return nil // reading it would only meet the same damage
		}
		differs, err := difference(p.present.Folded().Pairs(), r.Pairs())
		if errors.Is(err, kv.ErrDamaged) || err == nil && differs.Len() == 0 {
			return err
		}
		if err == nil {
			f.Detail = "the folded tree is not what the logs make"
			f.Paths = p.pathsAtKeys(differs, p.present.Folded(), r.State)
		}
	}
	p.addRefold(f)
	return nil
}

// addRefold adds a finding that folding the logs again would repair.
func (p *pass) addRefold(f Finding) {
	p.refold = true
	f.Repair = "fold the logs again from their first records"
	if p.logs.holes {
		f.Cure, f.Repair = curePeer, fetchCopy
	}
	p.add(f)
}

// wholeSnapshots reports the snapshots that lack blocks, and returns the others.
func (p *pass) wholeSnapshots(ctx context.Context, all []tree.Snapshot) (whole []tree.Snapshot, err error) {
	sound := map[objects.ID]bool{}
	var check func(id objects.ID, depth int) bool
	check = func(id objects.ID, depth int) bool {
		if ok, known := sound[id]; known || err != nil || depth > 64 {
			return ok
		}
		b, problem := p.get(id)
		if objects.IsLost(problem) {
			p.wanted[id] = true
			p.tornSnapshot = true
		} else if problem != nil && !isFault(problem) || ctx.Err() != nil {
			err = cmp.Or(problem, context.Cause(ctx))
		}
		ok := problem == nil
		if ok {
			for _, link := range b.Links() {
				ok = check(link.ID, depth+1) && ok
			}
		}
		sound[id] = ok
		return ok
	}
	for _, snap := range all {
		if snap.ID.IsZero() || check(snap.ID, 0) {
			whole = append(whole, snap)
		} else if err == nil {
			p.addRefold(Finding{Kind: SnapshotWrong, Detail: "snapshot " + snap.ID.Short() + " has lost blocks", Paths: []tree.Path{"/"}})
		}
	}
	return whole, err
}

// checkSnapshots folds from one snapshot to the next, the oldest first.
func (p *pass) checkSnapshots(ctx context.Context, keys *objects.Keyring, view *refs.View, snapshots []tree.Snapshot) (*replay, error) {
	r, err := p.newReplay(view)
	forest := snapshot.NewForest(p.source.Vault())
	var base objects.ID // holds just what r does, if based is set
	based := true
	for _, snap := range snapshots {
		if err != nil {
			return nil, err
		}
		stored, unreadable := fold.Load(p.source, view, forest.Map(snap.ID))
		if unreadable == nil {
			if hold, _ := stored.WaiversHold(); !hold || slices.ContainsFunc(snap.Tips, func(t refs.Tip) bool { return !p.logs.walked[t] }) {
				continue // it is of members or cuts that no longer count, and nothing uses it
			}
		}
		if within, _ := r.Within(snap.Tips); !within {
			r, err = p.newReplay(view)
			if err != nil {
				return nil, err
			}
			base, based = objects.ID{}, true
		}
		var changes, differs *kv.Changes
		changes, err = r.advance(ctx, snap.Tips)
		if err != nil {
			return nil, err
		}
		if based && p.rootAfter(ctx, keys, base, changes) == snap.ID {
			base = snap.ID
			continue
		}
		// Another key or compressor gives other blocks for the same tree.
		if unreadable == nil {
			differs, unreadable = difference(stored.Pairs(), r.Pairs())
		}
		f := Finding{Kind: SnapshotWrong, Detail: "snapshot " + snap.ID.Short() + " is not what the logs make", Paths: []tree.Path{"/"}}
		base = snap.ID
		based = unreadable == nil && differs.Len() == 0
		if based {
			continue
		}
		if unreadable == nil {
			f.Paths = p.pathsAtKeys(differs, stored, r.State)
		}
		p.addRefold(f)
	}
	return r, err
}

// rootAfter works out a snapshot from the one before, at the cost of the changes
// and without storing it. It returns the zero ID if it cannot.
func (p *pass) rootAfter(ctx context.Context, keys *objects.Keyring, base objects.ID, changes *kv.Changes) objects.ID {
	scratch := objects.NewMemoryStore()
	defer scratch.Close()
	root, err := snapshot.NewForest(objects.NewVault(scratch, keys, func(id objects.ID) error {
		b, err := p.store.Get(id)
		if err != nil {
			return err
		}
		return scratch.Put(b)
	})).Update(ctx, base, changes.Scan("", kv.End("")))
	if err != nil {
		return objects.ID{}
	}
	return root
}

// difference returns the keys at which got is not want. It looks keys up in want,
// which should be in memory.
func difference(got, want kv.Reader) (*kv.Changes, error) {
	differs, equal := &kv.Changes{}, 0
	for pair, err := range kv.Prefix(got, "") {
		if err != nil {
			return nil, err
		}
		if value, _ := want.Get(pair.Key); bytes.Equal(value, pair.Value) {
			equal++
		} else {
			differs.Set(pair.Key, nil)
		}
	}
	for range kv.Prefix(want, "") {
		equal--
	}
	if equal == 0 {
		return differs, nil
	}
	for pair := range kv.Prefix(want, "") {
		if value, err := got.Get(pair.Key); err != nil {
			return nil, err
		} else if value == nil {
			differs.Set(pair.Key, nil)
		}
	}
	return differs, nil
}
