package placement

import (
	"cmp"
	"context"
	"slices"

	"example.org/ivy/internal/peer/storagenode"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// Naming returns the manifests of a view that name a block which matches, whoever signed
// them. It asks the anchors.
func (s *Service) Naming(ctx context.Context, l *refs.Lineage, matches func(objects.ID) bool) ([]*storagenode.Manifest, error) {
	var signers []refs.Key
	for _, m := range l.View().Members {
		signers = append(signers, m.Key)
	}
	// An anchor of the first release tells only of manifests whose blocks are named to it.
	s.Storage.Locate(ctx, l, slices.DeleteFunc(s.Keeper.AllWithheld(), func(id objects.ID) bool { return !matches(id) }), 0, 0)
	_ = s.view(l).publishManifests(ctx) // this brings releases, and SignedBy reports that nobody answers
	all, err := s.Storage.SignedBy(ctx, l, signers)
	return slices.DeleteFunc(all, func(m *storagenode.Manifest) bool {
		return !slices.ContainsFunc(m.Blocks, func(e storagenode.Entry) bool { return matches(e.ID) })
	}), err
}

// Erase takes purged blocks out of this member's manifests and, with others set, out of
// everyone's, which only one who manages the view can do. It counts the manifests that it ended.
func (s *Service) Erase(ctx context.Context, l *refs.Lineage, goes func(objects.ID) bool, others bool) (ended int, err error) {
	manifests, err := s.Naming(ctx, l, goes)
	if err != nil {
		return 0, err
	}
	v := s.view(l)
	if err := v.pushing.Acquire(ctx); err != nil {
		return 0, err
	}
	defer v.pushing.Release()
	v.complete = false
	for _, m := range manifests {
		if m.Signer != s.self && !others {
			continue
		}
		failure := v.regroup(ctx, m, false, func(e storagenode.Entry) (storagenode.Terms, bool) { return m.Terms, !goes(e.ID) })
		if failure == nil {
			failure = s.Storage.Purge(ctx, l.ID(), m)
		}
		if failure == nil {
			ended++
		}
		err = cmp.Or(err, failure)
	}
	return ended, err
}
