package home

import (
	"context"
	"fmt"
	"slices"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
)

// Check refuses options that no change could be made with.
func (o WriteOptions) Check() error {
	if len(o.Message) > record.MaxMessage {
		return fault.Usage.Errorf("a message has at most %d bytes", record.MaxMessage)
	}
	return nil
}

// CheckWritable explains why v cannot be changed, if that is so.
func (v *View) CheckWritable() error {
	if v.Historic() {
		return fault.Denied.Errorf("the past is read-only").WithHint("`ivy restore` brings an old version into the present")
	}
	if err := v.checkKept(); err != nil {
		return err
	}
	return v.Lineage.View().CheckWriter(refs.NewLog(v.Home.Key(), refs.MainLog, v.Key()))
}

// Deliver puts all changes so far on disk, and waits until connected members have them.
// The warnings name those who turn out not to.
func (v *View) Deliver(ctx context.Context, opts WriteOptions) (warnings []string, err error) {
	return v.deliver(ctx, opts, v.awaited(opts))
}

// Publish waits until connected members have the records of the view with this key,
// which need not be open. The warnings name those who turn out not to.
func (h *Home) Publish(ctx context.Context, view objects.ID) (warnings []string) {
	l := h.registry.Lineage(view)
	if l == nil {
		return nil
	}
	awaited := h.net.Connected(l)
	return unconfirmed(l.View(), awaited, h.net.Publish(ctx, l).Missed)
}

// Connected takes in what connected members have written, and reports whether there is any
// such member.
func (v *View) Connected(ctx context.Context) bool {
	v.Home.net.Freshen(ctx, v.Lineage)
	return len(v.Home.net.Connected(v.Lineage)) > 0
}

// awaited returns the machines that a change is expected to reach.
func (v *View) awaited(opts WriteOptions) []ivysync.Peer {
	if opts.Async {
		return nil
	}
	return v.Home.net.Connected(v.Lineage)
}

func (v *View) deliver(ctx context.Context, opts WriteOptions, awaited []ivysync.Peer) (warnings []string, err error) {
	if err := v.Home.store.Sync(); err != nil || opts.Async {
		return nil, err
	}
	if opts.Timeout > 0 { // else only a member who makes no progress is given up on
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, opts.Timeout)
		defer cancel()
	}
	publish := v.Home.net.Publish
	if opts.Visible {
		publish = v.Home.net.Show
	}
	return unconfirmed(v.Lineage.View(), awaited, publish(ctx, v.Lineage).Missed), nil
}

// unconfirmed warns of the awaited members who missed a change.
func unconfirmed(view *refs.View, awaited []ivysync.Peer, missed []refs.Key) (warnings []string) {
	var members []refs.Member
	for _, key := range missed {
		if slices.ContainsFunc(awaited, func(p ivysync.Peer) bool { return p.Member == key }) {
			members = append(members, view.Member(key))
		}
	}
	if len(members) == 0 {
		return nil
	}
	return []string{fmt.Sprintf("%s did not confirm the change; `ivy sync` tries again, and says why", Names(members))}
}
