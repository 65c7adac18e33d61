package home

import (
	"cmp"
	"context"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/remote"
	"example.org/ivy/internal/blocks/remote/backend"
	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/units"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
)

// RemoteName is what a home calls a remote.
type RemoteName = remote.Name

// RemoteStatus describes one.
type RemoteStatus = remote.Status

// RemoteCaller is the program that names a remote, whose settings and credentials count.
type RemoteCaller interface {
	backend.Caller
	CheckPath(path string) error
}

func (h *Home) openRemotes() {
	h.remotes = remote.Open(remote.Config{
		Env:     h.env,
		Dir:     filepath.Join(h.dir, "remotes"),
		Machine: h.machine,
		Poll:    func() time.Duration { return h.config.Duration(SettingPoll) },
		Fetch: func(ctx context.Context, l *refs.Lineage, ids []objects.ID) error {
			return h.fetch.Blocks(ctx, l, 0, ids...)
		},
		Excused:      h.excused,
		HasTombstone: h.hasTombstone,
		Undecided:    func(ctx context.Context, l *refs.Lineage) blocks.Set { return h.purges.Undecided(ctx, l) },
		Adopt:        h.adoptFirst,
		Recollect:    h.recollect,
	})
	h.env.Remotes = h.remotes.Of
	h.registry.Watch(func(*refs.Lineage) { h.remotes.Wake() })
	h.watchNames(h.remotes.Wake)
	h.Attach(Attacher{
		List: func(view objects.ID) (list []Attachment, _ error) {
			for _, r := range h.remotes.Statuses() {
				if slices.Contains(r.Views, view) {
					list = append(list, Attachment{Kind: "remote", Name: string(r.Name)})
				}
			}
			return list, nil
		},
		Move:   func(_ context.Context, from, to *View) error { return h.remotes.Move(from.Key(), to.Key()) },
		Detach: func(_ context.Context, view objects.ID) error { return h.remotes.Detach(view) },
	})
}

// excused reports which versions of a view no remote has to keep.
func (h *Home) excused(ctx context.Context, l *refs.Lineage) func(top objects.ID) bool {
	v, err := h.OpenView(l)
	if err != nil {
		return func(objects.ID) bool { return false }
	}
	p := v.newPast(ctx)
	return func(top objects.ID) bool {
		if h.keeper.Withheld(top) || p.prunable(top) {
			return true
		}
		if !h.keeper.Gone(top) {
			return false
		}
		_, current := p.pathOf(top)
		return !current
	}
}

// adoptFirst takes up views in a home that has no others. The first of them that is called
// main, or else the first, becomes current.
func (h *Home) adoptFirst(views []*refs.Lineage) error {
	isOwn := func(v Named) bool { return v.Adopted || len(v.Held()) > 0 }
	if slices.ContainsFunc(h.Views(), isOwn) {
		return nil
	}
	current := max(slices.IndexFunc(views, func(l *refs.Lineage) bool { return l.View().Name == DefaultView }), 0)
	if err := h.adopt(views[current], "", true); err != nil {
		return err
	}
	for _, l := range slices.Delete(slices.Clone(views), current, current+1) {
		if err := h.adopt(l, "", false); err != nil {
			return err
		}
	}
	return nil
}

// RemoteRequest asks for a remote.
type RemoteRequest struct {
	Name RemoteName
	URL  string
	// View is what it is to carry. It is nil in a home that has none.
	View *View
	// Lazy leaves there the content of the views that it brings.
	Lazy   bool
	Caller RemoteCaller
	Report Reporter
}

// AddRemote has a remote carry a view, and takes in what is there. A home with no view takes
// those that list its key.
func (h *Home) AddRemote(ctx context.Context, r RemoteRequest) (RemoteStatus, error) {
	spec := remote.Spec{Name: r.Name, Lazy: r.Lazy}
	err := r.Name.Check()
	if err == nil {
		spec.Location, err = backend.Locate(r.URL, r.Caller)
	}
	if dir, isDir := spec.Location.Dir(); isDir && err == nil {
		err = cmp.Or(r.Caller.CheckPath(dir), h.checkRemoteDir(dir))
	}
	if err == nil && r.View != nil {
		spec.View = r.View.Lineage
		err = r.View.takeUpForRemote(ctx, r)
	}
	if err != nil {
		return RemoteStatus{}, err
	}
	before := h.Views()
	added, err := h.remotes.Add(ctx, spec)
	if added == nil {
		return RemoteStatus{}, err
	}
	h.reportNewViews(before, r.Report)
	if err == nil && h.settlePurges(ctx, r.Report) {
		err = added.Sync(ctx, 0) // content may have waited for that
	}
	if err != nil {
		r.Report.Notef("the remote is added, and `ivy sync` tries again")
	}
	return added.Status(), err
}

func (v *View) takeUpForRemote(ctx context.Context, r RemoteRequest) error {
	h := v.Home
	switch {
	case v.Historic():
		return fault.Usage.Errorf("a remote carries a whole view, not a moment of one")
	case !v.Lineage.View().Reads(h.Key()):
		return fault.Denied.Errorf("this home is no member of the view %q", v.Name())
	case r.Lazy && !h.net.Lazy(v.Lineage):
		r.Report.Warnf("--lazy does not apply to %q, which this home has in full; `ivy drop` frees its files", v.Name())
	}
	if h.InUse(v.Lineage) {
		return nil
	}
	return h.RenameView(ctx, v.Key().String(), v.Name(), r.Report)
}

// checkRemoteDir refuses a directory that the home would store again, without end.
func (h *Home) checkRemoteDir(dir string) error {
	taken := []Attachment{{Kind: "home", Name: h.dir}}
	for _, v := range h.Views() {
		attached, err := h.attached(v.ID())
		if err != nil {
			return err
		}
		taken = append(taken, slices.DeleteFunc(attached, func(a Attachment) bool { return !a.Busy })...)
	}
	for _, a := range taken {
		if within(dir, a.Name) {
			return fault.Usage.Errorf("a remote cannot lie in %s", a).WithHint("choose another directory")
		}
	}
	return nil
}

// CheckHoldsNoRemote refuses a directory to follow a view if a remote of the home lies in it.
func (h *Home) CheckHoldsNoRemote(dir string) error {
	for _, r := range h.remotes.Statuses() {
		if filepath.IsAbs(string(r.URL)) && within(string(r.URL), dir) {
			return fault.Precondition.Errorf("%s holds the remote %s, which would be stored in itself", dir, r.Name).WithHint("choose another directory")
		}
	}
	return nil
}

func within(path, dir string) bool {
	return strings.HasPrefix(disk.Resolve(path)+"/", strings.TrimSuffix(disk.Resolve(dir), "/")+"/")
}

func (h *Home) reportNewViews(before []Named, report Reporter) {
	views := h.Views()
	if len(views) == 0 {
		report.Warnf("the remote holds no view yet; this home takes the first there that lists it, or sends its own first")
	}
	for _, v := range views {
		switch {
		case slices.ContainsFunc(before, func(other Named) bool { return other.Lineage == v.Lineage }):
		case v.Adopted:
			report.Notef("took the view %q", v.Name)
		default:
			report.Notef("the remote also has the view %q, which lists this home; `ivy view use %s` adopts it", v.Name, v.ID().Short())
		}
	}
}

// Remotes describes the home's remotes. It uses no network.
func (h *Home) Remotes() []RemoteStatus { return h.remotes.Statuses() }

// remotesSynced is the outcome of one exchange with each remote.
type remotesSynced struct {
	reached        int
	failures       []error
	sent, received int64
}

// syncRemotes exchanges with the remotes that pass the filter, all at once.
func (h *Home) syncRemotes(ctx context.Context, timeout time.Duration, wanted func(*remote.Remote) bool) (out remotesSynced) {
	var mu sync.Mutex
	var syncing sync.WaitGroup
	for _, r := range h.remotes.All() {
		if !wanted(r) {
			continue
		}
		syncing.Go(func() {
			sentBefore, receivedBefore := r.Traffic()
			err := r.Sync(ctx, timeout)
			sent, received := r.Traffic()
			mu.Lock()
			defer mu.Unlock()
			out.sent += sent - sentBefore
			out.received += received - receivedBefore
			if err == nil {
				out.reached++
			} else {
				out.failures = append(out.failures, err)
			}
		})
	}
	syncing.Wait()
	return out
}

// remoteWarnings says what is amiss with the remotes of a view. Failures are left out unless
// they are asked for.
func (h *Home) remoteWarnings(view *refs.Lineage, failures bool) (warnings []string) {
	for _, r := range h.remotes.Statuses() {
		if view != nil && len(r.Views) > 0 && !slices.Contains(r.Views, view.ID()) {
			continue
		}
		if r.Err != nil && failures {
			warnings = append(warnings, r.Err.Error())
		}
		if r.ShutOut != nil && (view == nil || !view.View().Reads(h.Key())) {
			warnings = append(warnings, r.ShutOut.Error())
		}
		if r.Lacking > 0 {
			warnings = append(warnings, "the remote "+string(r.Name)+" lacks the data of "+units.Count(r.Lacking, "version")+
				", and no machine that answers has it; `ivy check --remote "+string(r.Name)+"` names the files")
		}
	}
	return warnings
}

// warnIfUncarried is for a sync that reached only remotes, which may all be for other views.
func (h *Home) warnIfUncarried(report Reporter) {
	for _, v := range h.Views() {
		if v.Current && len(h.remotes.Of(v.Lineage)) == 0 {
			report.Warnf("the view %q went nowhere, as no remote carries it; `ivy remote add` with a remote's name and URL has it do so", v.Name)
		}
	}
}

// withReceipts adds to what is known of members what their heads on remotes say.
func (h *Home) withReceipts(l *refs.Lineage, members []ivysync.MemberStatus) []ivysync.MemberStatus {
	receipts := h.remotes.Receipts(l.ID())
	_, heads := l.Heads()
	for i := range members {
		m := &members[i]
		receipt, ok := receipts[m.Key]
		if !ok {
			continue
		}
		m.Holds = refs.Sorted(slices.Concat(m.Holds, receipt.Holds))
		m.Behind = min(m.Behind, blocks.CountBeyond(receipt.Holds, refs.TipsOf(heads)))
		if receipt.Time.After(m.LastSeen) {
			m.LastSeen = receipt.Time
		}
	}
	return members
}
