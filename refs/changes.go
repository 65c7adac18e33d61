package refs

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// change is what one list did to one member.
type change struct {
	in *list
	// to is the new entry. It has no role if the list dropped the member altogether.
	to Member
	// role says that the role or the cut was set, and name that the name was.
	role bool
	name bool
}

// changesOf compares a list with the one that it succeeds. A merge has no changes of its
// own, so whatever its signer put in it counts for nothing.
func changesOf(n *list) (changes []change) {
	handover := n.isHandover()
	if n.isMerge() && !handover {
		return nil
	}
	before := &View{}
	if n.prev != nil {
		before = n.prev.View
	}
	for _, m := range n.Members {
		old, listed := before.find(m.Key)
		c := change{in: n, to: m, name: !listed || old.Name != m.Name}
		c.role = old.Rank() != m.Rank() || !slices.Equal(old.Cut, m.Cut)
		// The new owner is a writer, whatever becomes of the lists that made them one.
		if handover && m.Key == n.Owner {
			c.role = true
		}
		if n.Restates != nil && m.Key == *n.Restates {
			c.role = true
		}
		if c.role || c.name {
			changes = append(changes, c)
		}
	}
	for _, old := range before.Members {
		if _, listed := n.find(old.Key); !listed {
			changes = append(changes, change{in: n, to: Member{Key: old.Key}, role: true})
		}
	}
	return changes
}

// rights orders the roles, so that the lesser of two can win.
var rights = map[Role]int{Removed: 1, Reader: 2, Writer: 3, Admin: 4}

// register holds the changes to one member that no later one has replaced.
type register struct {
	roles []change
	name  change
}

// mergeChanges returns the members that lists add up to. Each list must come after those
// that it follows.
func mergeChanges(lists []*list) []Member {
	registers := map[Key]*register{}
	for _, n := range lists {
		for _, c := range n.changes {
			r := registers[c.to.Key]
			if r == nil {
				r = &register{}
				registers[c.to.Key] = r
			}
			r.take(c)
		}
	}
	// Of two who were given one name apart, the one who had it earlier keeps it.
	sorted := slices.SortedFunc(maps.Values(registers), func(a, b *register) int {
		return cmp.Or(byNumber(a.name.in, b.name.in), a.name.to.Key.Compare(b.name.to.Key))
	})
	var members []Member
	taken := map[string]bool{}
	for _, r := range sorted {
		m := r.member()
		if m.Role == 0 {
			continue
		}
		m.Name = freeName(m, func(name string) bool { return taken[name] })
		taken[m.Name] = true
		members = append(members, m)
	}
	slices.SortFunc(members, func(a, b Member) int { return a.Key.Compare(b.Key) })
	return members
}

func (r *register) take(c change) {
	if c.role {
		r.roles = slices.DeleteFunc(r.roles, func(old change) bool { return c.in.knows(old.in) })
		r.roles = append(r.roles, c)
	}
	// The list that named a member may have fallen. Then the other changes supply the name.
	switch {
	case r.name.in == nil, c.name && !r.name.name:
		r.name = c
	case c.name == r.name.name && byNumber(c.in, r.name.in) > 0:
		r.name = c
	}
}

func (r *register) member() Member {
	if len(r.roles) == 0 {
		return Member{}
	}
	least := slices.MinFunc(r.roles, func(a, b change) int { return cmp.Compare(rights[a.to.Rank()], rights[b.to.Rank()]) })
	m := Member{Key: least.to.Key, Name: r.name.to.Name, Role: least.to.Role, Admin: least.to.Admin}
	for _, c := range r.roles {
		m.Cut = laterCut(m.Cut, c.to.Cut)
	}
	return m
}

// laterCut keeps, of each log, the end that leaves more of it: what any signer had taken
// in stays.
func laterCut(a, b Vector) Vector {
	if len(a) == 0 {
		return b
	}
	reach := func(v Vector, log Log) (seq uint64) {
		for _, t := range v.Of(log) {
			seq = max(seq, t.Seq)
		}
		return seq
	}
	fromA := slices.DeleteFunc(slices.Clone(a), func(t Tip) bool { return reach(a, t.Log) < reach(b, t.Log) })
	fromB := slices.DeleteFunc(slices.Clone(b), func(t Tip) bool { return reach(b, t.Log) < reach(a, t.Log) })
	return Sorted(append(fromA, fromB...))
}

// freeName returns m's name, numbered if it is taken.
func freeName(m Member, taken func(string) bool) string {
	name := cmp.Or(m.Name, m.Key.Short())
	base := strings.ToValidUTF8(name[:min(len(name), MaxNameLength-5)], "")
	for n := 2; taken(name); n++ {
		name = fmt.Sprintf("%s-%d", base, n)
	}
	return name
}

// sameMembers compares two lists of members, apart from their wrapped keys.
func sameMembers(a, b []Member) bool {
	return slices.EqualFunc(a, b, func(a, b Member) bool {
		return a.Key == b.Key && a.Name == b.Name && a.Rank() == b.Rank() && slices.Equal(a.Cut, b.Cut)
	})
}
