package home

import (
	"context"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/refs"
)

// AddMember lets a member in by their key, or gives one a greater role.
func (v *View) AddMember(ctx context.Context, m refs.Member, timeout time.Duration) (warnings []string, err error) {
	undelivered, err := v.changeMembers(ctx, timeout, func() error {
		view := v.Lineage.View()
		if old := view.Member(m.Key); m.Role == refs.Reader && old.Role == refs.Writer {
			return fault.Precondition.Errorf("%s may write already", old.Name).
				WithHint("`ivy view role WHO reader` takes that away")
		}
		if m.Role == refs.Admin && m.Key == view.Owner {
			return fault.Precondition.Errorf("%s owns the view already", view.Member(m.Key).Name)
		}
		if !view.Reads(m.Key) || m.Role == refs.Admin {
			warnings = v.AdmissionWarnings(m.Role)
		}
		return v.Lineage.Admit(v.Home.identity, m.Key, m.Name, m.Role)
	})
	if err != nil {
		return nil, err
	}
	return append(warnings, undelivered...), nil
}

// SetRole makes a member an admin, a writer or a reader.
func (v *View) SetRole(ctx context.Context, who string, role refs.Role, timeout time.Duration) (warnings []string, err error) {
	undelivered, err := v.changeMembers(ctx, timeout, func() error {
		m, err := v.Lineage.View().Find(who)
		if err != nil {
			return err
		}
		if role == refs.Admin {
			warnings = v.formatWarnings()
		}
		return v.Lineage.SetRole(v.Home.identity, m.Key, role)
	})
	if err != nil {
		return nil, err
	}
	return append(warnings, undelivered...), nil
}

// RemoveMember is [View.Remove] by name or key, and tells the other members.
func (v *View) RemoveMember(ctx context.Context, who string, timeout time.Duration) (warnings []string, err error) {
	undelivered, err := v.changeMembers(ctx, timeout, func() error {
		m, err := v.Lineage.View().Find(who)
		if err != nil {
			return err
		}
		warnings, err = v.Remove(ctx, m.Key, timeout)
		return err
	})
	return append(warnings, undelivered...), err
}

// TransferOwnership makes another member the owner.
func (v *View) TransferOwnership(ctx context.Context, who string, timeout time.Duration) (warnings []string, err error) {
	return v.changeMembers(ctx, timeout, func() error {
		m, err := v.Lineage.View().Find(who)
		if err != nil {
			return err
		}
		return v.Lineage.Transfer(v.Home.identity, m.Key)
	})
}

// changeMembers takes in what connected members have written, calls change if this
// home is the owner or an admin, and tells them of the result.
func (v *View) changeMembers(ctx context.Context, timeout time.Duration, change func() error) (warnings []string, err error) {
	v.Freshen(ctx)
	if v.Historic() {
		return nil, v.CheckWritable()
	}
	if err := v.Lineage.View().CheckGrant(v.Home.Key(), refs.Reader); err != nil {
		return nil, err
	}
	if err := change(); err != nil {
		return nil, err
	}
	return v.Deliver(ctx, WriteOptions{Timeout: v.Home.Timeout(timeout)})
}

// findMembers looks members up by name or key.
func findMembers(view *refs.View, words []string) (keys []refs.Key, err error) {
	for _, who := range words {
		m, err := view.Find(who)
		if err != nil {
			return nil, err
		}
		keys = append(keys, m.Key)
	}
	return keys, nil
}
