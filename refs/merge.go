package refs

import (
	"slices"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
)

// Merge signs what the lists call for, if id is the owner or an admin, and reports whether
// it signed anything. That is a list which merges rivals, and starts a new epoch. It also
// starts one if a derived view carries the present read key, or to take in the keys that
// another member reported as [Standing.StrayKeys].
func (l *Lineage) Merge(id *Identity, strayKeys ...objects.Secret) (bool, error) {
	l.amending.Lock()
	defer l.amending.Unlock()
	v := l.judged()
	if v.isDamaged() || !v.view.Manages(id.Key()) {
		return false, nil
	}
	k, err := l.keysOf(id)
	if err != nil {
		return false, err
	}
	// Only the key of a list is taken, so no member can make the lists grow at will.
	strayKeys = slices.DeleteFunc(slices.Clone(strayKeys), func(key objects.Secret) bool { return k.shared.has(key) || !v.hasEpoch(key) })
	isCarried := slices.ContainsFunc(l.registry.Lineages(), func(other *Lineage) bool { return other.Exposes(id, l) })
	if !v.merged || !k.opensLeaf || isCarried || len(k.stray)+len(strayKeys) > 0 {
		return true, l.signMerge(id, strayKeys)
	}
	return v.outnumber > 0, l.outnumber(id)
}

// signMerge signs the view in force as a successor of every leaf. It always starts a new
// epoch: each key so far may be with someone whom another of the rivals put out.
// It needs l.amending.
func (l *Lineage) signMerge(id *Identity, strayKeys []objects.Secret) error {
	k, err := l.keysOf(id)
	if err != nil {
		return err
	}
	v := k.verdict
	// Whoever checks the signature goes by the one list before, so that must name the signer.
	candidates := slices.DeleteFunc(slices.Clone(v.own), func(n *list) bool { return n.tenure != v.tenure || !n.Manages(id.Key()) })
	if len(candidates) == 0 {
		return fault.Denied.Errorf("no list of the view %q lets this home sign the next", v.view.Name)
	}
	next := v.view.successor(slices.MinFunc(candidates, v.bestFirst).View, id.Key())
	next.forgetWrappedKeys()
	s := k.shared.clone()
	s.learn(strayKeys...)
	s.rotate()
	var merged []objects.Link
	for _, leaf := range v.leaves {
		merged = append(merged, objects.Link{ID: leaf.ID})
	}
	if _, err := l.registry.publish(id, next, s, merged); err != nil {
		return err
	}
	return l.outnumber(id)
}

// outnumber repeats the list in force until its chain is the longest, since that is the one
// which the first release follows. It needs l.amending.
func (l *Lineage) outnumber(id *Identity) error {
	v := l.judged()
	if !v.merged || v.outnumber == 0 || v.view.Owner != id.Key() {
		return nil
	}
	s, err := v.leaves[0].open(id)
	if err != nil {
		return err
	}
	for last := v.leaves[0].View; last.Number <= v.outnumber; {
		next := last.successor(last, id.Key())
		if _, err := l.registry.publish(id, next, s, nil); err != nil {
			return err
		}
		last = next
	}
	return nil
}

// Exposes reports whether l, which derives from source at some remove, carries the read key
// under which source is written now. Its members can then open what source's members write.
func (l *Lineage) Exposes(id *Identity, source *Lineage) bool {
	if l == source || l.View().From.IsZero() {
		return false
	}
	derived, err := l.keysOf(id)
	if err != nil {
		return false
	}
	original, err := source.keysOf(id)
	if err != nil {
		return false
	}
	present := original.shared.current
	// A derived view has a key of its own, which tells it from its source.
	return present != derived.shared.current && derived.all.has(present)
}
