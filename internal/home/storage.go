package home

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"example.org/ivy/fsck"
	"example.org/ivy/internal/blocks/placement"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/config"
	"example.org/ivy/internal/peer/storagenode"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// SettingAbsence is how long a storage node may be away before it is replaced.
const SettingAbsence = "storage.absence"

func storageSettings() []config.Setting {
	return []config.Setting{{
		Name: SettingAbsence, Default: "15m", Help: "how long a storage node may be away before its blocks are copied elsewhere",
		Check: atLeast(time.Second),
	}}
}

func (n *Home) openStorage() (err error) {
	absence := func() time.Duration { return n.Config.Duration(SettingAbsence) }
	n.Storage, err = storagenode.Open(storagenode.Config{
		Identity: n.Identity, Registry: n.Registry, Dir: n.Dir, Log: n.Log, Name: n.Name, Absence: absence, Attach: n.Net.Attach,
		Replica: func(id objects.ID) *refs.Lineage {
			if l := n.Registry.Lineage(id); l != nil && l.View().Reads(n.Key()) && !n.Net.Lazy(l) {
				return l
			}
			return nil
		},
	})
	if err != nil {
		return err
	}
	n.Storage.SetBandwidth(func() int64 {
		limits := n.network()
		return min(cmp.Or(limits.Upload, limits.Download), cmp.Or(limits.Download, limits.Upload))
	})
	n.Net.RelayFor(n.Storage.Allows)
	n.Placement = placement.Open(placement.Config{
		Identity: n.Identity, Registry: n.Registry, Net: n.Net, Storage: n.Storage, Log: n.Log,
		Timeout: func() time.Duration { return n.Timeout(0) }, Absence: absence,
		Tree: func(l *refs.Lineage) (*tree.Tree, error) {
			v, err := n.OpenView(l)
			if err != nil {
				return nil, err
			}
			return v.Tree, nil
		},
	})
	return nil
}

// Freshen takes in what other members wrote: from them or, if they are away, from
// the storage nodes.
func (v *View) Freshen(ctx context.Context) {
	v.Home.Net.Freshen(ctx, v.Lineage)
	v.Home.Placement.Freshen(ctx, v.Lineage)
}

// Unmet is the kind of finding for files that lack what their policy asks for.
const Unmet fsck.Kind = "policy-unmet"

func (v *View) checkPolicies(timeout time.Duration) func(context.Context, *tree.State) ([]fsck.Finding, error) {
	return func(ctx context.Context, s *tree.State) (findings []fsck.Finding, err error) {
		files, err := v.Home.Placement.Unmet(ctx, v.Lineage, placement.Query{State: s, Timeout: v.Home.Timeout(timeout)})
		for _, f := range files {
			detail := "only " + f.Shortfall() + " can be reached"
			i := slices.IndexFunc(findings, func(found fsck.Finding) bool { return found.Detail == detail })
			if i < 0 {
				i = len(findings)
				findings = append(findings, fsck.Finding{
					Kind: Unmet, Detail: detail, Cure: "bring more members or storage nodes online and run `ivy sync`, or ask for less with `ivy policy set`",
				})
			}
			findings[i].Paths = append(findings[i].Paths, f.Path)
		}
		for _, f := range findings {
			slices.Sort(f.Paths)
		}
		return findings, err
	}
}

// hedgeAfter is how long members may bring nothing before storage nodes are asked too.
const hedgeAfter = 300 * time.Millisecond

// Fetch gets the blocks that the home lacks: from connected members first, and else
// from storage nodes. With l nil it tries every view. It gives up once nothing has
// come for as long as timeout, or for zero the home's setting.
func (n *Home) Fetch(ctx context.Context, l *refs.Lineage, timeout time.Duration, ids ...objects.ID) error {
	missing := func() []objects.ID { return slices.DeleteFunc(slices.Clone(ids), n.Store.Has) }
	ids = missing()
	if len(ids) == 0 {
		return nil
	}
	asking, cancel := context.WithCancel(ctx)
	defer cancel()
	members, nodes := make(chan error, 1), chan error(nil)
	go func(ids []objects.ID, done chan<- error) { done <- n.Net.Fetch(asking, l, ids...) }(ids, members)
	unasked := n.Storage.InUse() && !n.Net.Offline()
	hedge := func() {
		if unasked {
			unasked = false
			nodes = make(chan error, 1)
			go func(ids []objects.ID, done chan<- error) { done <- n.fetchStored(asking, l, ids) }(missing(), nodes)
		}
	}
	if unasked && l != nil && len(n.Net.Connected(l)) == 0 {
		hedge()
	}
	var ofMembers, ofNodes error
	ticker, progress := time.NewTicker(min(hedgeAfter, n.Timeout(timeout))), time.Now()
	defer ticker.Stop()
	for members != nil || nodes != nil {
		ticked := false
		select {
		case ofMembers = <-members:
			members = nil
		case ofNodes = <-nodes:
			nodes = nil
		case <-ticker.C:
			ticked = true
		}
		left := missing()
		switch {
		case len(left) == 0 || time.Since(progress) >= n.Timeout(timeout) && len(left) == len(ids):
			cancel()
		case len(left) < len(ids) && members != nil:
		case ticked || members == nil:
			hedge()
		}
		if len(left) < len(ids) {
			ids = left
			progress = time.Now()
		}
	}
	if len(ids) == 0 || ctx.Err() != nil {
		return ctx.Err()
	}
	return unfetched(ids[0], ofMembers, ofNodes)
}

// unfetched joins the reasons, each of which may name who holds the block.
func unfetched(id objects.ID, ofMembers, ofNodes error) error {
	hint := ""
	for _, err := range []error{ofMembers, ofNodes} {
		if err != nil && fault.KindOf(err) != fault.Unreachable && !errors.Is(err, context.Canceled) {
			return err
		}
		if more := fault.HintOf(err); hint == "" {
			hint = more
		} else if more != "" && more != hint {
			hint += "; or " + more
		}
	}
	return fault.Unreachable.Errorf("block %s is not here, and no peer that answers has it", id.Short()).
		WithHint("%s", cmp.Or(hint, "try again when a member who holds it is online; `ivy status` shows who is"))
}

func (n *Home) fetchStored(ctx context.Context, l *refs.Lineage, ids []objects.ID) (err error) {
	if l != nil {
		return n.Placement.Fetch(ctx, l, ids)
	}
	for _, l := range n.Registry.Lineages() {
		ids = slices.DeleteFunc(ids, n.Store.Has)
		if len(ids) > 0 {
			err = n.Placement.Fetch(ctx, l, ids)
		}
	}
	return err
}
