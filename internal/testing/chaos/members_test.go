package chaos

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/rig"
	"example.org/ivy/refs"
)

// roster is what the test knows of the lists of members. The members whom it adds and
// removes are bystanders: keys with no machine, so that no work is lost with them.
type roster struct {
	// backup is the first owner's key and first lists. It is never online.
	backup *rig.Machine
	// handedOver is set once the backup's lists are void.
	handedOver bool
	admins     []*machine
	// roles has the role that each bystander must end with, or none if it must be unlisted.
	roles map[refs.Key]string
}

func (w *world) backUpOwner() {
	backup := w.lab.Machine("backup", rig.Current)
	identity := must.Get(os.ReadFile(filepath.Join(w.owner().Home(), "identity")))
	must.Succeed(w.t, os.Mkdir(backup.Home(), 0o700))
	must.Succeed(w.t, os.WriteFile(filepath.Join(backup.Home(), "identity"), identity, 0o600))
	w.owner().Run("bundle", "create", filepath.Join(backup.Dir, "first.ivy"))
	w.roster = roster{backup: backup, roles: map[refs.Key]string{}}
}

// signChanges has m add a bystander, and at times remove it, which starts a new epoch.
func (s step) signChanges(m *rig.Machine, counts bool) {
	key := refs.NewIdentity().Key()
	m.Run("view", "add", key.String(), "--read-only")
	role := "reader"
	if s.oneIn(2) {
		m.Run("view", "remove", key.String())
		role = "removed"
	}
	if !counts {
		role = ""
	}
	s.roster.roles[key] = role
}

// changeMembers has the owner and the admins each sign lists, whether online or not.
func changeMembers(s step) {
	for _, m := range s.runningMembers() {
		if m == s.owner() || slices.Contains(s.roster.admins, m) {
			s.signChanges(m.Machine, true)
		}
	}
}

// nameAdmin waits for rest, so that the admin knows of it.
func nameAdmin(s step) {
	admin := pick(s.random, s.members[1:])
	if s.comeToRest() {
		s.owner().Run("view", "role", string(admin.Name), "admin")
		s.roster.admins = append(s.roster.admins, admin)
		s.comeToRest()
	}
}

// handOver waits for rest too, or it would void lists that the test counts on.
func handOver(s step) {
	heir := 1 + s.random.IntN(len(s.members)-1)
	if !s.comeToRest() {
		return
	}
	s.owner().Run("view", "transfer", string(s.members[heir].Name))
	s.roster.admins = slices.DeleteFunc(s.roster.admins, func(m *machine) bool { return m == s.members[heir] })
	s.roster.handedOver = true
	s.members[0], s.members[heir] = s.members[heir], s.members[0]
	s.comeToRest()
}

// oldBackup has the first owner's key sign rivals to all later lists, and brings them to
// the actor. They merge, unless the view has been handed over.
func oldBackup(s step) {
	backup, bundle := s.roster.backup, filepath.Join(s.actor.Dir, s.newName("lists"))
	backup.Run("offline")
	backup.Run("bundle", "apply", "first.ivy")
	s.signChanges(backup, !s.roster.handedOver)
	backup.Run("bundle", "create", bundle)
	backup.Run("daemon", "stop")
	s.actor.Run("bundle", "apply", bundle)
}

// listing is the output of view show.
type listing struct {
	Members []struct {
		Key   refs.Key
		Name  rig.Name
		Role  string
		Owner bool
	}
}

// checkMembers compares the members that m shows with those that were signed.
func (w *world) checkMembers(m *machine) {
	w.eventually(func() (faults []fault) {
		listings, result := query[listing](w, m, "view", "show")
		if len(listings) != 1 {
			return []fault{{badExit, result.String()}}
		}
		got := map[refs.Key]string{}
		for _, member := range listings[0].Members {
			got[member.Key] = member.Role
			if member.Owner != (member.Name == w.owner().Name) {
				faults = append(faults, fault{wrongMembers, fmt.Sprintf("%s has the wrong owner: %s", m.Name, result.Stdout)})
			}
		}
		for _, key := range slices.SortedFunc(maps.Keys(w.roster.roles), refs.Key.Compare) {
			if want := w.roster.roles[key]; got[key] != want {
				faults = append(faults, fault{wrongMembers, fmt.Sprintf("%s has %s as %q, and not as %q", m.Name, key.Short(), got[key], want)})
			}
		}
		return faults
	})
}
