package placement

import (
	"context"
	"slices"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"lukechampine.com/blake3"
)

// listsDigest changes with every list that arrives, also with a rival that changes no member.
func (v *view) listsDigest() objects.ID {
	var ids []byte
	for _, b := range v.ViewBlocks() {
		id := b.ID()
		ids = append(ids, id[:]...)
	}
	return blake3.Sum256(ids)
}

// publishLists sends the anchors the member lists that they may lack. Every member does,
// since whoever signed one may have no say any more, or have gone off. It needs the lock on
// pushing, as does announce.
func (v *view) publishLists(ctx context.Context) error {
	digest := v.listsDigest()
	if digest == v.placed.Lists {
		return nil
	}
	if err := v.s.Storage.Publish(ctx, v.Lineage, nil, nil); err != nil {
		expected := len(v.placed.Tips) > 0 || fault.IsUnreachable(err)
		if expected && v.View().Manages(v.s.self) {
			return err
		}
		return nil // the view may have no anchors yet, and each push tries again
	}
	v.placed.Lists = digest
	return v.save()
}

// announce posts the view's notices, unless that is done.
func (v *view) announce(ctx context.Context) error {
	if v.placed.Announced || v.placed.Lists.IsZero() {
		return nil
	}
	done, err := v.postNotices(ctx)
	if done {
		v.placed.Announced = true
		return v.save()
	}
	return err
}

// postNotices lets other machines find a view that this home has adopted: this member's,
// and those of the view that it was derived from. A node need not allow a member who only
// reads, so it is an error only if the view's managers cannot offer it.
func (v *view) postNotices(ctx context.Context) (done bool, err error) {
	s, view := v.s, v.View()
	if !slices.ContainsFunc(s.Views(), func(named blocks.View) bool { return named.Lineage == v.Lineage && named.Adopted }) {
		return false, nil
	}
	if source := s.Registry.Lineage(view.From); source != nil && source.View().Reads(s.self) {
		err = s.Storage.Announce(ctx, source, v.ID())
	}
	done = s.Storage.Remember(ctx, v.ID()) == nil && err == nil
	if !view.Manages(s.self) {
		return done, nil
	}
	return done, err
}

// FindViews takes in the views that the storage nodes have for this member: those that were
// derived from its views and, in a home that has adopted none, those that its other
// machines had. They are only offered.
func (s *Service) FindViews(ctx context.Context) {
	if !s.Storage.InUse() || !s.NodesReachable() {
		return
	}
	if !slices.ContainsFunc(s.Views(), func(named blocks.View) bool { return named.Adopted }) {
		for _, lineage := range s.Storage.Remembered(ctx) {
			s.takeView(ctx, lineage, nil)
		}
	}
	for _, named := range s.Views() {
		if !named.View().Reads(s.self) { // the member may have been added again
			_, _ = s.Storage.Heads(ctx, named.ID()) // else a closed node refuses
		}
	}
	for _, v := range s.readable() {
		v.findDerived(ctx)
	}
}

// findDerived takes in the views that were derived from v and list this member, and those
// that were derived from them.
func (v *view) findDerived(ctx context.Context) {
	v.s.mu.Lock()
	v.searched = time.Now()
	v.s.mu.Unlock()
	for _, lineage := range v.s.Storage.Announced(ctx, v.Lineage) {
		if derived := v.s.takeView(ctx, lineage, v); derived != nil {
			derived.findDerived(ctx)
		}
	}
}

// takeView gets the lists and records of a view that is new to the home. It returns nil
// unless the view lists this member and, if source is set, was derived from that.
func (s *Service) takeView(ctx context.Context, lineage objects.ID, source *view) *view {
	if s.Registry.Lineage(lineage) != nil || s.Registry.Forgotten(lineage) != nil {
		return nil
	}
	members := s.Storage.Peek(ctx, lineage)
	if members == nil || !members.Reads(s.self) || source != nil && members.From != source.ID() {
		return nil
	}
	_, _ = s.Storage.Heads(ctx, lineage) // for the lists, which a refusal leaves out
	l := s.Registry.Lineage(lineage)
	if l == nil {
		return nil
	}
	v := s.view(l)
	if err := v.pull(ctx, true); err != nil { // its worker goes on with it
		s.Log.Debug("cannot catch up from the storage nodes", "view", lineage, "error", err)
	}
	return v
}
