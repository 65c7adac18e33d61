package home

import (
	"context"
	"slices"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Leave ends this home's log in v. It can go on reading until it is removed.
func (v *View) Leave(ctx context.Context, timeout time.Duration) (Written, error) {
	view := v.Lineage.View()
	hasOthers := slices.ContainsFunc(view.Members, func(m refs.Member) bool { return m.Key != view.Owner && view.Reads(m.Key) })
	if view.Owner == v.Home.Key() && hasOthers {
		return Written{}, fault.Precondition.Errorf("the owner cannot leave while the view has other members").
			WithHint("hand it over first, with `ivy view transfer`")
	}
	return v.Write(ctx, WriteOptions{Message: "left the view", Timeout: timeout}, (*tree.Txn).End)
}
