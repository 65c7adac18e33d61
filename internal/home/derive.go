package home

import (
	"context"
	"maps"
	"slices"
	"time"

	"example.org/ivy/refs"
)

// Derivation says how a new view differs from the one that it starts from.
type Derivation struct {
	Name string
	// Add are further members.
	Add []refs.Member
	// Keep holds, for each member who is taken out, the last of their records that
	// count. With none, it is as if they had never been there.
	Keep map[refs.Key]refs.Vector
	// DropFixes are the members whose repairs are left out.
	DropFixes []refs.Key
	// Timeout bounds the time to fetch what only those who are taken out hold.
	Timeout time.Duration

	naming naming
}

// Derive makes a view that this home owns, with the files of v, and makes it current.
// The warnings name its files that none of its machines is known to hold.
func (v *View) Derive(ctx context.Context, d Derivation) (derived *View, warnings []string, err error) {
	l, err := v.derive(ctx, d)
	if err != nil {
		return nil, nil, err
	}
	derived, err = v.Home.OpenView(l)
	if err != nil {
		return nil, nil, err
	}
	if slices.ContainsFunc(d.Add, func(m refs.Member) bool { return !v.Lineage.View().Reads(m.Key) }) {
		warnings = derived.sourceWarnings()
	}
	if len(d.Keep) > 0 {
		warnings = append(warnings, derived.rescue(ctx, v, slices.Collect(maps.Keys(d.Keep)), d.Timeout)...)
	}
	// The source's members must move to its new epoch before a newcomer can be let in.
	undelivered, err := v.Deliver(ctx, WriteOptions{Timeout: v.Home.Timeout(d.Timeout)})
	return derived, append(warnings, undelivered...), err
}

func (v *View) derive(ctx context.Context, d Derivation) (*refs.Lineage, error) {
	s, err := v.Read(ctx)
	if err != nil {
		return nil, err
	}
	inherited := slices.DeleteFunc(s.Tips(), func(t refs.Tip) bool {
		_, out := d.Keep[t.Log.Member]
		return out
	})
	for _, keep := range d.Keep {
		inherited = append(inherited, keep...)
	}
	inherited = slices.DeleteFunc(inherited, func(t refs.Tip) bool {
		return t.Log.Kind() == refs.FixLog && slices.Contains(d.DropFixes, t.Log.Member)
	})

	h, view := v.Home, v.Lineage.View()
	var members []refs.Member
	for _, m := range view.Members {
		keep, out := d.Keep[m.Key]
		switch {
		case m.Key == h.Key():
			m.Role = refs.Writer
		case out && len(keep) == 0:
			continue
		case out:
			m.Role = refs.Removed // so that the log still has their name
		}
		members = append(members, m)
	}
	for _, m := range d.Add {
		if old := view.Member(m.Key); old.Role != 0 {
			m.Name = old.Name
		}
		members = append(members, m)
	}

	h.naming.Lock()
	defer h.naming.Unlock()
	if err := h.checkNaming(v, d.Name, d.naming); err != nil {
		return nil, err
	}
	l, err := v.Lineage.Derive(h.identity, d.Name, members, refs.Sorted(inherited))
	if err != nil {
		return nil, err
	}
	return l, h.nameDerived(l, d.Name, d.naming)
}
