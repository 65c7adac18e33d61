package refs

import (
	"errors"
	"slices"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
)

var cat, dan = IdentityFrom(Seed{4}), IdentityFrom(Seed{5})

// copyOf returns another machine that has the lists of l.
func copyOf(l *Lineage) *Lineage {
	return sendTo(must.Get(OpenRegistry(objects.NewMemoryStore())), l)
}

func sendTo(r *Registry, from *Lineage) *Lineage {
	for _, b := range from.ViewBlocks() {
		must.Get(r.AddView(b))
	}
	return r.Lineage(from.id)
}

func seal(l *Lineage, id *Identity) objects.Block {
	return must.Get(must.Get(l.Unlock(id, nil)).Seal(objects.KindChunk, nil, []byte("text")))
}

func canOpen(l *Lineage, id *Identity, b objects.Block) bool {
	_, err := must.Get(l.Unlock(id, nil)).Open(b)
	return err == nil
}

// forge has id sign whatever edit makes of the view in force, as a modified client would.
func forge(l *Lineage, id *Identity, merged []objects.Link, edit func(*View)) error {
	next := l.View().successor(l.Latest()[0], id.Key())
	edit(next)
	_, err := l.registry.publish(id, next, must.Get(l.keysOf(id)).shared, merged)
	return err
}

func withAdmins(t *testing.T) *Lineage {
	l := newView(t)
	must.Succeed(t, l.SetRole(ann, bob.Key(), Admin))
	must.Succeed(t, l.Admit(ann, cat.Key(), "cat", Admin))
	must.Succeed(t, l.Admit(ann, eve.Key(), "eve", Writer))
	return l
}

func TestAdminsLeaveTheOwnerAndEachOtherAlone(t *testing.T) {
	l := withAdmins(t)
	denied(t, "remove an admin", l.Remove(bob, cat.Key()))
	denied(t, "lower an admin", l.SetRole(bob, cat.Key(), Reader))
	denied(t, "rename an admin", l.Admit(bob, cat.Key(), "dog", Writer))
	denied(t, "name an admin", l.Admit(bob, dan.Key(), "dan", Admin))
	denied(t, "remove the owner", l.Remove(bob, ann.Key()))
	denied(t, "hand over", l.Transfer(bob, bob.Key()))
	denied(t, "a writer", l.Remove(eve, bob.Key()))
	denied(t, "signed takeover", forge(l, bob, nil, func(v *View) {
		v.set(v.Member(bob.Key()).withRole(Writer))
		v.Owner = bob.Key()
	}))

	want := l.View().Members
	dropCat := func(v *View) { v.set(v.Member(cat.Key()).withRole(Removed)) }
	for what, lie := range map[string]func(*Lineage) error{
		"removal": func(l *Lineage) error { return forge(l, bob, nil, dropCat) },
		"naming": func(l *Lineage) error {
			return forge(l, bob, nil, func(v *View) { v.set(v.Member(eve.Key()).withRole(Admin)) })
		},
		"false merge": func(l *Lineage) error { return forge(l, bob, []objects.Link{{ID: l.View().ID}}, dropCat) },
		"removal after a false merge": func(l *Lineage) error {
			lower := func(v *View) { v.set(v.Member(cat.Key()).withRole(Writer)) }
			return errors.Join(forge(l, bob, []objects.Link{{ID: l.View().ID}}, lower), forge(l, bob, nil, dropCat))
		},
	} {
		other := copyOf(l)
		must.Succeed(t, lie(other))
		must.Equal(t, must.Get(other.Merge(ann)), true)
		if !sameMembers(other.View().Members, want) || other.Standing(ann).Unmerged {
			t.Errorf("an admin's %s gives %+v", what, other.View().Members)
		}
	}
}

func TestAnAdminCannotLockTheOwnerOut(t *testing.T) {
	l := withAdmins(t)
	must.Succeed(t, forge(l, bob, nil, func(v *View) {
		owner := v.Member(ann.Key())
		owner.Wrapped = make([]byte, len(owner.Wrapped))
		v.set(owner)
	}))
	must.Succeed(t, l.Remove(ann, bob.Key()))
	after := seal(l, ann)
	must.Equal(t, canOpen(l, eve, after), true)
	must.Equal(t, canOpen(l, bob, after), false)
}

func TestTwoWhoWereNamedApartAndRemoveEachOtherAreBothOut(t *testing.T) {
	here := newView(t)
	must.Succeed(t, here.Admit(ann, cat.Key(), "cat", Writer))
	there := copyOf(here)
	must.Succeed(t, here.SetRole(ann, bob.Key(), Admin))
	must.Succeed(t, here.Remove(bob, cat.Key()))
	must.Succeed(t, there.SetRole(ann, cat.Key(), Admin))
	must.Succeed(t, there.Remove(cat, bob.Key()))
	must.Succeed(t, there.Admit(cat, dan.Key(), "dan", Writer))
	for _, l := range []*Lineage{sendTo(here.registry, there), sendTo(there.registry, here)} {
		for _, id := range []*Identity{bob, cat, dan} {
			must.Equal(t, l.View().Reads(id.Key()), false)
		}
	}
}

func TestRivalRemovalsKeepTheLaterCut(t *testing.T) {
	here := newView(t)
	there := copyOf(here)
	one := extend(t, here, bob, Head{}, "1")
	two := extend(t, here, bob, one, "2")
	must.Get(here.AddHead(two))
	must.Get(there.AddHead(extend(t, there, bob, Head{}, "1")))
	must.Succeed(t, here.Remove(ann, bob.Key()))
	must.Succeed(t, there.Remove(ann, bob.Key()))
	expectHeads(t, sendTo(here.registry, there), two)
}

func TestNamesThatWereGivenApartAreToldApart(t *testing.T) {
	here := newView(t)
	there := copyOf(here)
	must.Succeed(t, here.Admit(ann, cat.Key(), "desk", Writer))
	must.Succeed(t, there.Admit(ann, dan.Key(), "desk", Writer))
	must.Get(sendTo(here.registry, there).Merge(ann))
	names := []string{here.View().Member(cat.Key()).Name, here.View().Member(dan.Key()).Name}
	slices.Sort(names)
	must.Equal(t, [2]string(names), [2]string{"desk", "desk-2"})
}

func TestAVoidListVouchesForNoRecord(t *testing.T) {
	l := newView(t)
	backup := copyOf(l)
	must.Succeed(t, l.Transfer(ann, bob.Key()))
	invented := extend(t, l, bob, Head{}, "bob never wrote this").Tip
	must.Succeed(t, forge(backup, ann, nil, func(v *View) {
		v.set(Member{Key: bob.Key(), Name: "bob", Role: Removed, Cut: Vector{invented}})
	}))
	denied(t, "unsigned head", sendTo(l.registry, backup).CheckHead(Head{Lineage: l.id, Tip: invented}))
}

func TestOfRivalHandoversTheFirstSeenStays(t *testing.T) {
	l := newView(t)
	must.Succeed(t, l.Admit(ann, cat.Key(), "cat", Writer))
	backup := copyOf(l)
	must.Succeed(t, l.Admit(ann, dan.Key(), "dan", Writer))
	must.Succeed(t, l.Transfer(ann, bob.Key()))
	must.Succeed(t, backup.Transfer(ann, cat.Key()))
	for _, name := range []string{"x", "y", "z"} {
		must.Succeed(t, backup.Admit(cat, eve.Key(), name, Writer))
	}
	sendTo(l.registry, backup)
	restarted := must.Get(OpenRegistry(l.registry.store)).Lineage(l.id)
	for _, l := range []*Lineage{l, restarted, copyOf(l)} {
		must.Equal(t, l.View().Owner, bob.Key())
		must.Equal(t, l.Standing(nil).Contested, true)
	}
	must.Equal(t, sendTo(backup.registry, l).View().Owner, cat.Key())
}

func TestAMergeThatNobodySignedCanBeHeld(t *testing.T) {
	here := newView(t)
	there := copyOf(here)
	must.Succeed(t, here.Admit(ann, cat.Key(), "cat", Writer))
	must.Succeed(t, there.Admit(ann, dan.Key(), "dan", Writer))
	must.Succeed(t, here.Hold(sendTo(here.registry, there).View().ID))
	must.Succeed(t, there.Remove(ann, dan.Key()))
	sendTo(here.registry, there)
	restarted := must.Get(OpenRegistry(here.registry.store)).Lineage(here.id)
	must.Equal(t, restarted.View().Reads(cat.Key()) && restarted.View().Reads(dan.Key()), true)
	must.Equal(t, restarted.Standing(nil).Held, true)
	must.Succeed(t, restarted.Hold(objects.ID{}))
	must.Equal(t, restarted.View().Reads(dan.Key()), false)
}

func TestOnlyAnAdminTakesTheNewerFormat(t *testing.T) {
	here := newView(t)
	there := copyOf(here)
	must.Succeed(t, here.Remove(ann, bob.Key()))
	must.Succeed(t, there.Admit(ann, cat.Key(), "cat", Writer))
	must.Get(sendTo(here.registry, there).Merge(ann))
	must.Succeed(t, here.SetRole(ann, cat.Key(), Reader))
	must.Equal(t, here.Format(), 1)
	must.Succeed(t, here.SetRole(ann, cat.Key(), Admin))
	must.Equal(t, here.Format(), 2)
}

func TestOneWhomAVoidListLetBackInIsToldOtherwise(t *testing.T) {
	l := newView(t)
	must.Succeed(t, l.Admit(ann, eve.Key(), "eve", Writer))
	must.Succeed(t, l.Remove(ann, eve.Key()))
	backup := copyOf(l)
	must.Succeed(t, l.Transfer(ann, bob.Key()))
	must.Succeed(t, backup.Admit(ann, eve.Key(), "", Writer))
	must.Get(sendTo(l.registry, backup).Merge(bob))
	for _, b := range l.ViewBlocksFor(eve.Key()) {
		must.Get(backup.registry.AddView(b))
	}
	must.Equal(t, backup.View().Reads(eve.Key()), false)
}

func TestARemovalThatIsRepeatedOutlastsTheFirstSigner(t *testing.T) {
	l := withAdmins(t)
	owners := copyOf(l)
	must.Succeed(t, l.Remove(bob, eve.Key()))
	must.Succeed(t, l.Remove(cat, eve.Key()))
	lists := len(l.ViewBlocks())
	must.Succeed(t, l.Remove(cat, eve.Key()))
	must.Equal(t, len(l.ViewBlocks()), lists)
	must.Succeed(t, owners.SetRole(ann, bob.Key(), Writer))
	must.Equal(t, sendTo(l.registry, owners).View().Reads(eve.Key()), false)
	for _, b := range l.ViewBlocksFor(eve.Key()) {
		must.Get(owners.registry.AddView(b))
	}
	must.Equal(t, owners.View().Reads(eve.Key()), false)
}
