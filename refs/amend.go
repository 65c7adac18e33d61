package refs

import (
	"cmp"
	"slices"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
)

// Create makes a lineage that owner owns. The members must include the owner.
func (r *Registry) Create(owner *Identity, name string, members []Member) (*Lineage, error) {
	v := &View{Name: name, Owner: owner.Key()}
	return r.createLineage(owner, v, members, secrets{content: newSecret(), current: newSecret()})
}

// Derive makes a lineage with a new read key and new logs, on top of the records
// of l up to inherited. Any member may do so; the others adopt it by choice. It carries
// the keys of l, so l starts a new epoch if owner may sign that: see [Lineage.Merge].
func (l *Lineage) Derive(owner *Identity, name string, members []Member, inherited Vector) (*Lineage, error) {
	k, err := l.keysOf(owner)
	if err != nil {
		return nil, err
	}
	s := k.all.clone()
	s.rotate()
	derived, err := l.registry.createLineage(owner, &View{Name: name, Owner: owner.Key(), From: l.id, Inherited: inherited}, members, s)
	if err != nil {
		return nil, err
	}
	_, err = l.Merge(owner)
	return derived, err
}

// createLineage gives v its members, and publishes it as the first view of a lineage.
func (r *Registry) createLineage(owner *Identity, v *View, members []Member, s secrets) (*Lineage, error) {
	for _, m := range members {
		v.set(Member{Key: m.Key, Name: m.Name}.withRole(m.Role))
	}
	return r.publish(owner, v, s, nil)
}

// publish seals the keys into v, signs it and adds it to the registry.
func (r *Registry) publish(signer *Identity, v *View, s secrets, merged []objects.Link) (*Lineage, error) {
	if err := v.sealKeys(s, merged); err != nil {
		return nil, err
	}
	b, err := v.sign(signer)
	if err != nil {
		return nil, err
	}
	v.ID = b.ID()
	return r.AddView(b)
}

// set adds or replaces a member, numbering a name that another has already.
func (v *View) set(m Member) {
	v.Members = slices.DeleteFunc(v.Members, func(old Member) bool { return old.Key == m.Key })
	m.Name = freeName(m, func(name string) bool {
		return slices.ContainsFunc(v.Members, func(other Member) bool { return other.Name == name })
	})
	v.Members = append(v.Members, m)
	slices.SortFunc(v.Members, func(a, b Member) int { return a.Key.Compare(b.Key) })
}

// CheckOwner refuses anyone but the owner.
func (v *View) CheckOwner(k Key) error {
	if v.Owner != k {
		return fault.Denied.Errorf("only the owner of the view %q, %s, can change its members", v.Name, v.Member(v.Owner).Name).
			WithHint("ask them to, or make a view of your own with `ivy view new NAME --from VIEW`")
	}
	return nil
}

// CheckGrant refuses k if they may not give a member this role, or take it away.
func (v *View) CheckGrant(k Key, role Role) error {
	switch {
	case k == v.Owner, v.Manages(k) && role != Admin:
		return nil
	case v.Manages(k):
		return fault.Denied.Errorf("only the owner of the view %q, %s, can name and remove admins", v.Name, v.Member(v.Owner).Name).
			WithHint("ask them to")
	case v.Format() > 1:
		return fault.Denied.Errorf("only the owner of the view %q, %s, and its admins can change its members", v.Name, v.Member(v.Owner).Name).
			WithHint("ask one of them to, or make a view of your own with `ivy view new NAME --from VIEW`")
	}
	return v.CheckOwner(k)
}

// checkChange refuses k if they may not change the entry of target to role.
func (v *View) checkChange(k, target Key, role Role) error {
	if target == v.Owner && k != v.Owner {
		return fault.Denied.Errorf("%s owns the view %q, which no admin can change", v.Member(target).Name, v.Name)
	}
	return cmp.Or(v.CheckGrant(k, v.Member(target).Rank()), v.CheckGrant(k, role))
}

func (m Member) withRole(role Role) Member {
	m.Role = role
	m.Admin = role == Admin
	if m.Admin {
		m.Role = Writer
	}
	if m.Role == Writer {
		m.Cut = nil
	}
	return m
}

// amend signs a successor of the newest view, unless change reports nothing to do.
// Rivals are merged first, so that the change is known to come after them all.
func (l *Lineage) amend(id *Identity, change func(v *View, s *secrets) (bool, error)) error {
	l.amending.Lock()
	defer l.amending.Unlock()
	k, err := l.soleLeaf(id)
	if err != nil {
		return err
	}
	old := k.verdict.leaves[0].View
	next := old.successor(old, id.Key())
	s := k.shared.clone()
	if changed, err := change(next, &s); !changed || err != nil {
		return err
	}
	if _, err := l.registry.publish(id, next, s, nil); err != nil {
		return err
	}
	if l.holds() {
		return l.Hold(l.judged().view.ID) // one does follow one's own changes
	}
	return nil
}

// soleLeaf merges until one list that id can open follows all others, and returns id's keys
// as of then. It needs l.amending.
func (l *Lineage) soleLeaf(id *Identity) (*memberKeys, error) {
	const tries = 8 // a further one is needed only if another rival arrives meanwhile
	for range tries {
		v := l.judged()
		if v.isDamaged() {
			return nil, fault.Failure.Errorf("a list of the members of %q is missing", v.view.Name).WithHint("run `ivy check --fix`")
		}
		if err := v.view.CheckGrant(id.Key(), Reader); err != nil {
			return nil, err
		}
		k, err := l.keysOf(id)
		switch {
		case err != nil:
		case k.verdict != v:
		case !v.merged || len(v.leaves) > 1 || !k.opensLeaf:
			err = l.signMerge(id, nil)
		case v.outnumber > 0:
			err = l.outnumber(id)
		default:
			return k, nil
		}
		if err != nil {
			return nil, err
		}
	}
	return nil, fault.Precondition.Errorf("rival lists of members keep arriving").WithHint("try again")
}

// Admit adds a member as a [Writer], [Reader] or [Admin], or gives one a new name or a
// greater role. An empty name keeps the old one. It never takes a right away.
func (l *Lineage) Admit(id *Identity, key Key, name string, role Role) error {
	return l.amend(id, func(v *View, _ *secrets) (bool, error) {
		old := v.Member(key)
		m := old
		if name != "" {
			m.Name = name
		}
		if rights[role] > rights[old.Rank()] && key != v.Owner {
			m = m.withRole(role)
		}
		if m.Rank() == old.Rank() && m.Name == old.Name && old.Role != 0 {
			return false, nil
		}
		if err := v.checkChange(id.Key(), key, m.Rank()); err != nil {
			return false, err
		}
		v.set(m)
		return m.Rank() != old.Rank() || v.Member(key).Name != old.Name || old.Role == 0, nil
	})
}

// SetRole makes a member a [Writer], [Reader] or [Admin]. A writer who becomes a reader
// keeps the records that this home holds.
func (l *Lineage) SetRole(id *Identity, key Key, role Role) error {
	return l.amend(id, func(v *View, _ *secrets) (bool, error) {
		m := v.Member(key)
		switch err := v.checkChange(id.Key(), key, role); {
		case role != Writer && role != Reader && role != Admin:
			return false, fault.Usage.Errorf("a member is an admin, a writer or a reader")
		case err != nil:
			return false, err
		case key == v.Owner:
			return false, fault.Precondition.Errorf("the owner has no other role").
				WithHint("hand the view over first, with `ivy view transfer`")
		case !v.Reads(key):
			return false, fault.Precondition.Errorf("%s is no member of the view %q", m.Name, v.Name).
				WithHint("let them in with `ivy view add` or `ivy invite`")
		}
		v.set(l.withCut(v, m).withRole(role))
		return m.Rank() != role || l.restate(v, id.Key(), key), nil
	})
}

// restate has v set the role of member again, if an admin other than signer set it last, and
// reports whether it did. Otherwise the signer's wish would fall with that admin's list.
func (l *Lineage) restate(v *View, signer, member Key) bool {
	verdict := l.judged()
	for _, n := range slices.Backward(verdict.own) {
		if verdict.counts[n] && slices.ContainsFunc(n.changes, func(c change) bool { return c.role && c.to.Key == member }) {
			if n.Signer != nil && n.signer != signer {
				v.Restates = &member
			}
			break
		}
	}
	return v.Restates != nil
}

// withCut ends a writer's logs at the records that this home holds.
func (l *Lineage) withCut(v *View, m Member) Member {
	if m.Role == Writer {
		m.Cut = slices.DeleteFunc(TipsOf(l.Held()), func(t Tip) bool {
			return t.Log.Member != m.Key || len(v.Inherited.Of(t.Log)) > 0
		})
	}
	return m
}

// Remove ends a member's logs at the records that this home holds, and moves the
// read key to a new epoch.
func (l *Lineage) Remove(id *Identity, key Key) error {
	return l.amend(id, func(v *View, s *secrets) (bool, error) {
		if err := v.checkChange(id.Key(), key, Removed); err != nil {
			return false, err
		}
		if key == v.Owner {
			return false, fault.Precondition.Errorf("the owner cannot be removed").
				WithHint("hand the view over first, with `ivy view transfer`")
		}
		if !v.Reads(key) && !l.restate(v, id.Key(), key) {
			return false, nil
		}
		v.set(l.withCut(v, v.Member(key)).withRole(Removed))
		s.rotate()
		v.forgetWrappedKeys()
		return true, nil
	})
}

// Transfer makes another member the owner. The old one stays a writer.
func (l *Lineage) Transfer(owner *Identity, to Key) error {
	return l.amend(owner, func(v *View, _ *secrets) (bool, error) {
		if v.Owner != owner.Key() {
			return false, fault.Denied.Errorf("only the owner of the view %q, %s, can hand it over", v.Name, v.Member(v.Owner).Name)
		}
		m := v.Member(to)
		if m.Role != Writer {
			return false, fault.Usage.Errorf("the owner of a view must be a member who may write, and %s is not", m.Name)
		}
		if m.Admin {
			v.set(m.withRole(Writer))
		}
		changed := v.Owner != to
		v.Owner = to
		return changed, nil
	})
}
