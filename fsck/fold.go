package fsck

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"

	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/snapshot"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// checkFold compares the snapshots and the present state with a fresh fold of the logs.
func (p *pass) checkFold(ctx context.Context, keys *objects.Keyring) error {
	if p.present != nil && !p.logs.holes && len(p.present.Stalls()) > 0 {
		p.present, _ = p.Tree.Retry(ctx) // what held it up may have come since
	}
	if p.present != nil {
		p.state = p.present.Folded()
	}
	r, err := p.replayed(ctx, keys)
	if err != nil || r == nil {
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
		if r.rooted && snapshot.IsMap(p.present.Folded().Pairs(), r.root) {
			return nil // it is a snapshot that has just been compared
		}
		p.meter.begin("index", r.pairs.Size())
		differs, err := difference(ctx, p.present.Folded().Pairs(), metered{r.Pairs(), p.meter.add})
		p.meter.end()
		if failed, ok := errors.AsType[replayError](err); ok {
			return failed.error
		}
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
func (j *replayJob) checkSnapshots(ctx context.Context, snapshots []tree.Snapshot) error {
	forest := snapshot.NewForest(j.source.Vault())
	for _, snap := range snapshots {
		stored, unreadable := fold.Load(j.source, j.view, forest.Map(snap.ID))
		if unreadable == nil {
			if hold, _ := stored.WaiversHold(); !hold || slices.ContainsFunc(snap.Tips, func(t refs.Tip) bool { return !j.counts(t) }) {
				continue // it is of members or cuts that no longer count, and nothing uses it
			}
		}
		foreseen := false
		err := j.advance(ctx, snap.Tips, func(changes *kv.Changes, ops int64) {
			foreseen = j.foresees(ctx, forest, snap.ID, changes, ops)
		})
		if err != nil {
			return err
		}
		r := j.result
		if foreseen || r.rooted && r.root == snap.ID {
			r.root, r.rooted = snap.ID, true
			continue
		}
		// Another key or compressor gives other blocks for the same tree.
		var differs *kv.Changes
		if unreadable == nil {
			differs, unreadable = difference(ctx, stored.Pairs(), r.Pairs())
		}
		if failed, ok := errors.AsType[replayError](unreadable); ok {
			return failed.error
		}
		r.root = snap.ID
		r.rooted = unreadable == nil && differs.Len() == 0
		if r.rooted {
			continue
		}
		f := Finding{Kind: SnapshotWrong, Detail: "snapshot " + snap.ID.Short() + " is not what the logs make", Paths: []tree.Path{"/"}}
		if unreadable == nil {
			f.Paths = j.pathsAtKeys(differs, stored, r.State)
		}
		j.addRefold(f)
	}
	return nil
}

// foresees reports whether changes make this snapshot out of the one before. That costs
// only as much as the changes, and stores nothing.
func (j *replayJob) foresees(ctx context.Context, forest *snapshot.Forest, id objects.ID, changes *kv.Changes, ops int64) bool {
	var passed, counted int64
	defer func() { j.worked(ops - counted) }()
	if !j.result.rooted {
		return false
	}
	size := float64(changes.Size())
	pairs := metered{changes, func(n int64) {
		passed += n
		if due := int64(float64(ops)*float64(passed)/size) - counted; due >= 64 {
			counted += due
			j.worked(due)
		}
	}}
	root, err := forest.RootAfter(ctx, j.keys, j.result.root, kv.Prefix(pairs, ""))
	return err == nil && root == id
}

// replayError is a failure to read the replay, which says nothing of what it is compared with.
type replayError struct{ error }

// difference returns the keys at which got is not want, in one pass over both.
func difference(ctx context.Context, got, want kv.Reader) (*kv.Changes, error) {
	differs := &kv.Changes{}
	next, stop := iter.Pull2(kv.Prefix(got, ""))
	defer stop()
	have, unreadable, more := next()
	for pair, err := range kv.Prefix(want, "") {
		if err := cmp.Or(err, context.Cause(ctx)); err != nil {
			return nil, replayError{err}
		}
		for more && unreadable == nil && have.Key < pair.Key {
			differs.Set(have.Key, nil)
			have, unreadable, more = next()
		}
		if unreadable != nil {
			return nil, unreadable
		}
		found := more && have.Key == pair.Key
		if !found || !bytes.Equal(have.Value, pair.Value) {
			differs.Set(pair.Key, nil)
		}
		if found {
			have, unreadable, more = next()
		}
	}
	for more && unreadable == nil {
		differs.Set(have.Key, nil)
		have, unreadable, more = next()
	}
	return differs, unreadable
}
