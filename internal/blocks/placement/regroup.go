package placement

import (
	"cmp"
	"context"
	"slices"

	"example.org/ivy/internal/peer/storagenode"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// adjust signs anew the groups whose blocks now call for other terms. Those of other
// members can only be added to.
func (v *view) adjust(ctx context.Context, w *uploads) (err error) {
	view := v.View()
	for _, m := range v.s.Storage.Manifests(v.ID()) {
		own := m.Signer == v.s.self
		failure := v.regroup(ctx, m, own, func(e storagenode.Entry) (storagenode.Terms, bool) {
			t, wanted := w.terms[e.ID]
			if own && !wanted {
				return m.Terms, true
			}
			return t, own || wanted && !v.s.Storage.Covered(view, e.ID, t)
		})
		if own { // for the others' groups, the home sends its own copies instead
			err = cmp.Or(err, failure)
		}
	}
	return cmp.Or(ctx.Err(), err)
}

// regroup splits a group by the terms that each block is to have, and drops those
// that are to have none. With replace set it then releases the old manifest.
func (v *view) regroup(ctx context.Context, m *storagenode.Manifest, replace bool, terms func(storagenode.Entry) (storagenode.Terms, bool)) error {
	s := v.s
	byTerms := map[storagenode.Terms][]storagenode.Entry{}
	for _, e := range m.Blocks {
		if t, keep := terms(e); keep {
			byTerms[t] = append(byTerms[t], e)
		}
	}
	if replace && len(byTerms[m.Terms]) == len(m.Blocks) {
		return nil
	}
	var parts []*storagenode.Manifest
	for t, entries := range byTerms {
		parts = append(parts, storagenode.Sign(s.Identity, v.ID(), t, entries))
	}
	if len(parts) > 0 {
		if err := s.Storage.Regroup(ctx, m, parts); err != nil {
			return err
		}
		if err := s.Storage.Publish(ctx, v.Lineage, parts, nil); err != nil {
			return err
		}
	}
	if replace {
		if err := s.Storage.Release(ctx, v.ID(), []*storagenode.Manifest{m}); err != nil {
			return err
		}
	}
	s.Storage.Place(ctx, parts, true) // the holders would get there too, only later
	return nil
}

// merge joins this member's small groups, so that what the nodes have to track
// grows with the data and not with the number of writes.
func (v *view) merge(ctx context.Context) error {
	const small, enough = 16, 32 // a part of a full group, and so many of them
	s := v.s
	w := &uploads{terms: map[objects.ID]storagenode.Terms{}, structure: map[objects.ID]bool{}}
	old := slices.DeleteFunc(s.Storage.Manifests(v.ID()), func(m *storagenode.Manifest) bool {
		return m.Signer != s.self || len(m.Blocks) > storagenode.MaxGroupBlocks/small || m.Size() > storagenode.MaxGroupBytes/small ||
			slices.ContainsFunc(m.Blocks, func(e storagenode.Entry) bool { _, err := s.Store.Get(e.ID); return err != nil })
	})
	if len(old) < enough {
		return nil
	}
	for _, structure := range []bool{true, false} {
		for _, m := range old {
			for _, e := range m.Blocks {
				if e.Structure == structure {
					w.add(e.ID, m.Terms)
					w.structure[e.ID] = w.structure[e.ID] || structure
				}
			}
		}
	}
	placed, err := v.send(ctx, w, w.order)
	if err == nil {
		err = s.Storage.Publish(ctx, v.Lineage, placed, nil)
	}
	if err != nil {
		return err
	}
	return s.Storage.Release(ctx, v.ID(), old)
}

// Release takes the content that keep turns down out of this member's manifests, so
// that storage nodes free it unless another member's name it. It returns its bytes.
func (s *Service) Release(ctx context.Context, l *refs.Lineage, keep func(objects.ID) bool) (bytes int64, err error) {
	if !s.Storage.InUse() {
		return 0, nil
	}
	v := s.view(l)
	if err := v.pushing.Acquire(ctx); err != nil {
		return 0, err
	}
	defer v.pushing.Release()
	v.complete = false
	for _, m := range s.Storage.Manifests(l.ID()) {
		if m.Signer != s.self {
			continue
		}
		var freed int64
		failure := v.regroup(ctx, m, true, func(e storagenode.Entry) (storagenode.Terms, bool) {
			stays := e.Structure || keep(e.ID)
			if !stays {
				freed += int64(e.Size)
			}
			return m.Terms, stays
		})
		err = cmp.Or(err, failure)
		if failure == nil {
			bytes += freed
		}
	}
	return bytes, err
}
