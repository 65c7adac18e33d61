package tree

import (
	"cmp"
	"context"
	"slices"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

const refSnapshot = "snapshot/" // + lineage + ID: its tips

// snapshotEvery bounds the records to fold for a read of the past.
const snapshotEvery = 512

// Snapshot is a folded state, kept as a Merkle tree of blocks. Members who hold
// the same records make the same snapshot.
type Snapshot struct {
	ID   objects.ID
	Tips refs.Vector
}

func countRecords(tips refs.Vector) (n uint64) {
	for _, tip := range tips {
		n += tip.Seq
	}
	return n
}

func (t *Tree) snapshotRef(id []byte) string {
	lineage := t.opts.Lineage.ID()
	return refSnapshot + string(lineage[:]) + string(id)
}

// Snapshots returns the snapshots that this home trusts, the latest first.
func (t *Tree) Snapshots() ([]Snapshot, error) {
	prefix := t.snapshotRef(nil)
	stored, err := t.opts.Store.Refs(prefix)
	var list []Snapshot
	for _, ref := range stored {
		var s Snapshot
		s.Tips, err = codec.Decode[refs.Vector](ref.Value)
		if err != nil {
			return nil, err
		}
		copy(s.ID[:], ref.Name[len(prefix):])
		list = append(list, s)
	}
	slices.SortStableFunc(list, func(a, b Snapshot) int { return cmp.Compare(countRecords(b.Tips), countRecords(a.Tips)) })
	return list, err
}

// startingPoint returns the latest state from which tips can be reached in view,
// and whether it had to go back for it.
func (t *Tree) startingPoint(view *refs.View, tips refs.Vector, old *State) (s *fold.State, reset bool, err error) {
	usable := func(r kv.Reader) bool {
		// What cannot be read is folded again.
		s, err = fold.Load(t.locked.source, view, r)
		if err != nil {
			return false
		}
		ok, _ := s.Within(tips)
		return ok
	}
	have := old != nil
	if !have {
		have, _ = t.stored.load()
	}
	if have && usable(t.stored.reader(t.locked.forest)) {
		return s, false, nil
	}
	list, err := t.Snapshots()
	if err != nil {
		return nil, false, err
	}
	for _, snap := range append(list, Snapshot{}) {
		if usable(t.locked.forest.Map(snap.ID)) {
			t.past.Purge()
			return s, true, t.stored.rebase(snap.ID, &kv.Changes{})
		}
	}
	return nil, false, err
}

// SnapshotDue reports whether enough has changed to call for [Tree.Snapshot].
func (t *Tree) SnapshotDue() bool {
	t.lock <- struct{}{}
	defer t.release()
	s := t.current.Load()
	if s != nil && t.stored.delta.Spilled() {
		return true
	}
	if s == nil || t.stored.delta.Len() < snapshotEvery {
		return false
	}
	last, err := fold.Load(t.locked.source, s.folded.View, t.locked.forest.Map(t.stored.Snapshot))
	return err == nil && (t.stored.delta.Len() >= maxDelta || countRecords(s.Tips()) >= countRecords(last.Tips())+snapshotEvery)
}

// Snapshot stores the present state, and names it in this member's head. It writes
// only what changed since the last one, and holds up neither reads nor writes.
func (t *Tree) Snapshot(ctx context.Context) (Snapshot, error) {
	t.building.Lock()
	defer t.building.Unlock()
	s, err := t.acquirePresent(ctx, false)
	if err != nil {
		return Snapshot{}, err
	}
	from, delta := t.stored.base, t.stored.delta.Clone()
	t.stored.since = &kv.Changes{}
	t.release()

	snap := Snapshot{Tips: s.Tips()}
	snap.ID, err = t.forest.Update(ctx, from.Snapshot, delta.Scan("", kv.End("")))

	t.lock <- struct{}{}
	defer t.release()
	since := t.stored.since
	t.stored.since = nil
	if err != nil || t.stored.base != from {
		return snap, err
	}
	if snap.ID != from.Snapshot {
		if err := t.install(snap, since); err != nil {
			return snap, err
		}
	}
	return snap, t.nameSnapshot()
}

// install makes snap the base of the present state, with the changes made since it.
func (t *Tree) install(snap Snapshot, since *kv.Changes) error {
	if err := t.opts.Store.SetRefs(objects.Ref{Name: t.snapshotRef(snap.ID[:]), Value: codec.Encode(snap.Tips)}); err != nil {
		return err
	}
	err := t.stored.rebase(snap.ID, since)
	if s := t.current.Load(); s != nil {
		t.current.Store(&State{folded: t.forReaders(s.folded), version: s.version, stalls: s.stalls})
	}
	return err
}

// nameSnapshot signs this home's head again, so that it names the newest snapshot.
func (t *Tree) nameSnapshot() error {
	view, heads := t.opts.Lineage.Heads()
	heads = slices.DeleteFunc(heads, func(h refs.Head) bool { return h.Tip.Log != t.own })
	if t.ownedBy != t.opts.Machine || len(heads) != 1 || heads[0].Snapshot == t.stored.Snapshot || view.CheckWriter(t.own) != nil {
		return nil
	}
	return t.opts.Lineage.Append(t.opts.Identity, heads[0].Tip, t.stored.Snapshot)
}

// Adopt starts from another member's snapshot instead of folding the records that
// it covers. That trusts them to have folded honestly.
func (t *Tree) Adopt(ctx context.Context, id objects.ID) error {
	view, tips := t.target()
	if err := t.acquire(ctx); err != nil {
		return err
	}
	err := t.unlock(view) // the snapshot may be sealed under a key that came after the last fold
	t.release()
	if err != nil {
		return err
	}
	s, err := fold.Load(t.source, view, t.forest.Map(id))
	if err != nil {
		return err
	}
	if ok, err := s.Within(tips); err != nil {
		return err
	} else if !ok {
		return fault.Precondition.Errorf("snapshot %s holds records that do not count here", id.Short())
	}
	if id.IsZero() {
		return nil
	}
	if err := t.skipTo(ctx, Snapshot{ID: id, Tips: s.Tips()}); err != nil {
		return err
	}
	_, err = t.State(ctx)
	return err
}

// skipTo makes snap the base of the present, unless the tree has come as far already.
func (t *Tree) skipTo(ctx context.Context, snap Snapshot) error {
	if err := t.acquire(ctx); err != nil {
		return err
	}
	defer t.release()
	if now := t.current.Load(); now != nil && countRecords(now.Tips()) >= countRecords(snap.Tips) {
		return nil
	}
	t.current.Store(nil)
	return t.install(snap, &kv.Changes{})
}

// Refold forgets every snapshot and folds the logs from their first records.
func (t *Tree) Refold(ctx context.Context) (*State, error) {
	if err := t.forgetSnapshots(ctx); err != nil {
		return nil, err
	}
	return t.Retry(ctx)
}

func (t *Tree) forgetSnapshots(ctx context.Context) error {
	if err := t.acquire(ctx); err != nil {
		return err
	}
	defer t.release()
	stored, err := t.opts.Store.Refs(t.snapshotRef(nil))
	if err != nil {
		return err
	}
	for _, ref := range stored {
		if err := t.opts.Store.SetRefs(objects.Ref{Name: ref.Name}); err != nil {
			return err
		}
	}
	if t.current.Swap(nil) == nil {
		_, _ = t.stored.load() // for the generation to drop, if it can be read
	}
	t.past.Purge()
	return t.stored.rebase(objects.ID{}, &kv.Changes{})
}
