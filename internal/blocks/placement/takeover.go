package placement

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/peer/storagenode"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"lukechampine.com/blake3"
)

// A view must not rest on manifests whose signers owe it nothing: those of the view that it
// was derived from, and those of removed members. Whoever manages it signs for those blocks
// anew. The nodes have them already, so no data travels and a lazy home can do it.

// enoughAnchors is a majority of the fewest that a view has.
const enoughAnchors = 3

var errMembersChanged = fault.Precondition.Errorf("the members have changed meanwhile")

// counted returns all the blocks that count in the view. It fetches the lists that the home
// lacks, and fails unless the home has every record that the members' cuts name.
func (v *view) counted(ctx context.Context) (*uploads, error) {
	view, heads := v.Heads()
	tips := refs.TipsOf(heads)
	for _, cut := range view.Cuts() {
		if reached, _ := tips.Covers(cut, v.s.Store.Get); !reached {
			return nil, fault.Unreachable.Errorf("the last changes of %s have not arrived", view.Member(cut.Log.Member).Name)
		}
	}
	r, err := v.rules(ctx)
	if err != nil {
		return nil, err
	}
	records, err := v.s.since(tips, nil)
	if err != nil {
		return nil, err
	}
	w := v.newUploads(r)
	w.every = true
	w.vault = w.vault.WithFetch(func(id objects.ID) error { return v.s.Fetch.FromNodes(ctx, v.Lineage, []objects.ID{id}) })
	return w, w.addRecords(ctx, r, records)
}

// inherit gives a derived view manifests of its own for what the nodes hold under the views
// before it. What they lack is sent by whoever has it. It needs the lock on pushing, as does
// retire.
func (v *view) inherit(ctx context.Context) error {
	s, view := v.s, v.View()
	if v.placed.Inherited || view.From.IsZero() || !view.Manages(s.self) {
		return nil
	}
	w, err := v.counted(ctx)
	if err != nil {
		return err
	}
	s.Storage.Locate(ctx, v.Lineage, v.uncovered(w, true), enoughAnchors, 0)
	for source := s.SourceOf(v.Lineage); source != nil; source = s.SourceOf(source) {
		err = cmp.Or(err, v.inheritFrom(ctx, source, w))
	}
	err = cmp.Or(ctx.Err(), err)
	if err != nil {
		return fmt.Errorf("take over the inherited files: %w", err)
	}
	v.placed.Inherited = true
	return v.save()
}

// inheritFrom fails if a block is left that the home cannot send instead.
func (v *view) inheritFrom(ctx context.Context, source *refs.Lineage, w *uploads) (err error) {
	s, view := v.s, v.View()
	ids := v.uncovered(w, true)
	s.Storage.Locate(ctx, source, ids, enoughAnchors, 0)
	open := func(e storagenode.Entry) (storagenode.Terms, bool) {
		t, wanted := w.terms[e.ID]
		return t, wanted && !s.Storage.Covered(view, e.ID, t)
	}
	for _, m := range s.Storage.Naming(source.ID(), ids) {
		failure := v.regroup(ctx, m, false, open)
		if failure != nil && slices.ContainsFunc(m.Blocks, func(e storagenode.Entry) bool { _, left := open(e); return left && s.Keeper.Lacks(e.ID) }) {
			err = cmp.Or(err, failure)
		}
	}
	if len(s.Storage.Naming(source.ID(), w.unread)) > 0 {
		err = cmp.Or(err, error(fault.Unreachable.Errorf("no storage node that answers has the lists of their blocks")))
	}
	return err
}

// retire takes over what counts of removed members' manifests, and only then releases them.
// With again set, it also looks for those that were placed after it last did so.
func (v *view) retire(ctx context.Context, again bool) error {
	s, view := v.s, v.View()
	var removed []refs.Key
	for _, m := range view.Members {
		if m.Role == refs.Removed {
			removed = append(removed, m.Key)
		}
	}
	if len(removed) == 0 || !view.Manages(s.self) {
		return nil
	}
	digest := objects.ID(blake3.Sum256(codec.Encode(removed)))
	if digest == v.placed.Retired && !again {
		return nil
	}
	old, err := s.Storage.SignedBy(ctx, v.Lineage, removed)
	if err == nil && (len(old) > 0 || digest != v.placed.Retired) {
		err = v.replace(ctx, view, removed)
	}
	if err != nil {
		return fmt.Errorf("take over what removed members stored: %w", err)
	}
	v.placed.Retired = digest
	return v.save()
}

// replace lets nothing go unless view is still in force once the anchors have been asked.
func (v *view) replace(ctx context.Context, view *refs.View, removed []refs.Key) error {
	s := v.s
	if err := v.pull(ctx, true); err != nil { // a change that is not here may build on their blocks
		return err
	}
	if v.View().ID != view.ID {
		return errMembersChanged
	}
	w, err := v.counted(ctx)
	if err != nil {
		return err
	}
	// An anchor of the first release tells only of manifests whose blocks are named to it.
	s.Storage.Locate(ctx, v.Lineage, v.uncovered(w, true), enoughAnchors, 0)
	old, err := s.Storage.SignedBy(ctx, v.Lineage, removed)
	if err != nil {
		return err
	}
	var replaced []*storagenode.Manifest
	for _, m := range old {
		failure := v.regroup(ctx, m, false, func(e storagenode.Entry) (storagenode.Terms, bool) {
			t, wanted := w.terms[e.ID]
			if !wanted && len(w.unread) > 0 && !e.Structure && !m.IsNotice() { // it may be a piece of a file that counts
				t, wanted = m.Terms, true
			}
			return t, wanted && !s.Storage.Signed(v.ID(), e.ID)
		})
		err = cmp.Or(err, failure)
		if failure == nil {
			replaced = append(replaced, m)
		}
	}
	if len(replaced) == 0 {
		return err
	}
	// An earlier try may have signed for blocks, and stopped before the anchors knew.
	own := slices.DeleteFunc(s.Storage.Manifests(v.ID()), func(m *storagenode.Manifest) bool { return m.Signer != s.self })
	if err := s.Storage.Publish(ctx, v.Lineage, own, nil); err != nil {
		return err
	}
	if v.View().ID != view.ID {
		return errMembersChanged
	}
	return cmp.Or(s.Storage.Release(ctx, v.ID(), replaced), err)
}
