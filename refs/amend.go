package refs

import (
	"fmt"
	"slices"
	"strings"

	"example.org/ivy/internal/fault"
)

// Create makes a lineage that owner owns. The members must include the owner.
func (r *Registry) Create(owner *Identity, name string, members []Member) (*Lineage, error) {
	v := &View{Name: name, Owner: owner.Key()}
	return r.createLineage(owner, v, members, secrets{content: newSecret(), current: newSecret()})
}

// Derive makes a lineage with a new read key and new logs, on top of the records
// of l up to inherited. Any member may do so; the others adopt it by choice.
func (l *Lineage) Derive(owner *Identity, name string, members []Member, inherited Vector) (*Lineage, error) {
	s, err := l.secrets(owner)
	if err != nil {
		return nil, err
	}
	s.rotate()
	return l.registry.createLineage(owner, &View{Name: name, Owner: owner.Key(), From: l.id, Inherited: inherited}, members, s)
}

// createLineage gives v its members, and publishes it as the first view of a lineage.
func (r *Registry) createLineage(owner *Identity, v *View, members []Member, s secrets) (*Lineage, error) {
	for _, m := range members {
		v.set(Member{Key: m.Key, Name: m.Name, Role: m.Role})
	}
	return r.publish(owner, v, s)
}

// publish seals the keys into v, signs it and adds it to the registry.
func (r *Registry) publish(signer *Identity, v *View, s secrets) (*Lineage, error) {
	if err := v.sealKeys(s); err != nil {
		return nil, err
	}
	b, err := v.sign(signer)
	if err != nil {
		return nil, err
	}
	return r.AddView(b)
}

// set adds or replaces a member, numbering a name that another has already.
func (v *View) set(m Member) {
	v.Members = slices.DeleteFunc(v.Members, func(old Member) bool { return old.Key == m.Key })
	if m.Name == "" {
		m.Name = m.Key.Short()
	}
	base := strings.ToValidUTF8(m.Name[:min(len(m.Name), MaxNameLength-5)], "")
	for n := 2; slices.ContainsFunc(v.Members, func(other Member) bool { return other.Name == m.Name }); n++ {
		m.Name = fmt.Sprintf("%s-%d", base, n)
	}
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

// amend signs a successor of the newest view, unless change reports nothing to do.
func (l *Lineage) amend(owner *Identity, change func(v *View, s *secrets) (bool, error)) error {
	l.amending.Lock()
	defer l.amending.Unlock()
	old := l.Latest()[0]
	if err := old.CheckOwner(owner.Key()); err != nil {
		return err
	}
	s, err := old.openKeys(owner)
	if err != nil {
		return err
	}
	if known, err := l.secrets(owner); err == nil {
		s.learn(known)
	}
	v := *old
	v.Number = old.Number + 1
	v.Prev = old.ID
	v.Members = slices.Clone(old.Members)
	if changed, err := change(&v, &s); !changed || err != nil {
		return err
	}
	_, err = l.registry.publish(owner, &v, s)
	if err != nil {
		return err
	}
	if newest := l.Latest()[0]; l.View() != newest {
		return l.Hold(newest.ID) // an owner does follow their own changes
	}
	return nil
}

// Admit adds a member as a [Writer] or [Reader], or gives one a new name or the
// right to write. An empty name keeps the old one. It never takes a right away.
func (l *Lineage) Admit(owner *Identity, key Key, name string, role Role) error {
	return l.amend(owner, func(v *View, _ *secrets) (bool, error) {
		old := v.Member(key)
		m := old
		if name != "" {
			m.Name = name
		}
		if old.Role != Writer {
			m.Role = role
		}
		if m.Role == Writer {
			m.Cut = nil
		}
		v.set(m)
		return m.Role != old.Role || v.Member(key).Name != old.Name, nil
	})
}

// Remove ends a member's logs at the records that this home holds, and moves the
// read key to a new epoch.
func (l *Lineage) Remove(owner *Identity, key Key) error {
	return l.amend(owner, func(v *View, s *secrets) (bool, error) {
		if key == v.Owner {
			return false, fault.Precondition.Errorf("the owner cannot be removed").
				WithHint("hand the view over first, with `ivy view transfer`")
		}
		if !v.Reads(key) {
			return false, nil
		}
		m := v.Member(key)
		if m.Role == Writer {
			m.Cut = slices.DeleteFunc(TipsOf(l.Held()), func(t Tip) bool {
				return t.Log.Member != key || len(v.Inherited.Of(t.Log)) > 0
			})
		}
		m.Role = Removed
		v.set(m)
		s.rotate()
		for i := range v.Members {
			v.Members[i].Wrapped = nil
		}
		return true, nil
	})
}

// Transfer makes another member the owner.
func (l *Lineage) Transfer(owner *Identity, to Key) error {
	return l.amend(owner, func(v *View, _ *secrets) (bool, error) {
		changed := v.Owner != to
		v.Owner = to
		return changed, nil
	})
}
