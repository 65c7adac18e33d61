package home

import (
	"context"
	"slices"
	"strings"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/units"
	"example.org/ivy/refs"
)

// ViewRequest asks for a new view that this home owns.
type ViewRequest struct {
	Name string
	// Members are further writers.
	Members []refs.Key
	Timeout time.Duration
	Report  Reporter

	// The rest is for [View.DeriveView]. Exclude and ExcludeFixes name members, and
	// each of Cut is WHO@WHEN, where WHEN counts from Now.
	Exclude, ExcludeFixes, Cut []string
	Now                        time.Time
}

func (r ViewRequest) writers() (members []refs.Member) {
	for _, key := range r.Members {
		members = append(members, refs.Member{Key: key, Role: refs.Writer})
	}
	return members
}

// CreateView makes an empty view, makes it current, and offers it to its members.
func (h *Home) CreateView(ctx context.Context, r ViewRequest) (*View, error) {
	l, err := h.NewView(r.Name, r.writers())
	if err != nil {
		return nil, err
	}
	v, err := h.OpenView(l)
	if err != nil {
		return nil, err
	}
	return v, v.announce(ctx, r)
}

// DeriveView is [Home.CreateView] for a view that starts with the files and members of
// v, less the work that r leaves out.
func (v *View) DeriveView(ctx context.Context, r ViewRequest) (*View, error) {
	d := Derivation{Name: r.Name, Add: r.writers(), Keep: map[refs.Key]refs.Vector{}, Timeout: r.Timeout}
	view := v.Lineage.View()
	for _, cut := range r.Cut {
		m, when, err := splitCut(view, cut)
		if err != nil {
			return nil, err
		}
		tips, err := v.TipsAt(ctx, Moment{when, r.Now})
		if err != nil {
			return nil, err
		}
		d.Keep[m.Key] = slices.DeleteFunc(slices.Clone(tips), func(t refs.Tip) bool { return t.Log.Member != m.Key })
	}
	excluded, err := findMembers(view, r.Exclude)
	if err != nil {
		return nil, err
	}
	for _, key := range excluded {
		d.Keep[key] = nil
	}
	d.DropFixes, err = findMembers(view, r.ExcludeFixes)
	if err != nil {
		return nil, err
	}
	derived, warnings, err := v.Derive(ctx, d)
	if err := r.Report.warnOf(warnings, err); err != nil {
		return nil, err
	}
	return derived, derived.announce(ctx, r)
}

// announce waits until the connected members of a new view have it.
func (v *View) announce(ctx context.Context, r ViewRequest) error {
	return r.Report.warnOf(v.Deliver(ctx, WriteOptions{Timeout: v.Home.Timeout(r.Timeout)}))
}

// splitCut splits WHO@WHEN, where either side may hold an @.
func splitCut(view *refs.View, cut string) (m refs.Member, when string, err error) {
	err = fault.Usage.Errorf("--cut %q names no time", cut).WithHint("give WHO@WHEN, as in desk@yesterday")
	if _, whole := view.Find(cut); whole == nil {
		return m, "", err
	}
	for i := strings.LastIndexByte(cut, '@'); i > 0; i = strings.LastIndexByte(cut[:i], '@') {
		m, err = view.Find(cut[:i])
		if err == nil {
			return m, cut[i+1:], nil
		}
	}
	return m, "", err
}

// UseView makes a view the current one, under the name as if that is set. For one that
// another member has derived, it reports how the members differ, and brings along what
// this home wrote in the older view meanwhile.
func (h *Home) UseView(ctx context.Context, which, as string, report Reporter) error {
	for _, known := range h.Views() { // the view may be on its way
		h.net.Freshen(ctx, known.Lineage)
	}
	if _, err := h.Find(which); err != nil {
		h.placement.FindViews(ctx)
	}
	v, err := h.View(ctx, which)
	if err != nil {
		return err
	}
	if v.Historic() {
		return fault.Usage.Errorf("a historic view cannot be the current one").
			WithHint("read it with --view, or start a view from it with `ivy view new NAME --from KEY`")
	}
	named, err := h.Find(v.Key().String())
	if err == nil && as != "" {
		err = h.CheckViewName(as, v.Key())
	}
	if err != nil {
		return err
	}
	if from := h.registry.Lineage(named.View().From); from != nil && !named.Adopted {
		reportDifferences(from.View(), v.Lineage.View(), report)
		carried, err := v.carry(ctx, report)
		if carried > 0 {
			report.Notef("brought along %s that this home made meanwhile", units.Count(carried, "change"))
		}
		if err != nil {
			return err
		}
	}
	return h.Use(v.Lineage, as)
}

// reportDifferences says how the members of a derived view differ from the old one's.
func reportDifferences(old, view *refs.View, report Reporter) {
	if view.Owner != old.Owner {
		report.Notef("its owner is %s, not %s", view.Member(view.Owner).Name, old.Member(old.Owner).Name)
	}
	for _, was := range old.Members {
		switch now := view.Member(was.Key); {
		case now.Role == 0:
			report.Notef("it leaves out %s, and all their work", was.Name)
		case now.Role == refs.Removed && was.Role != refs.Removed:
			report.Notef("it leaves out %s, and their work after a cut", was.Name)
		case now.Role != was.Role:
			report.Notef("%s is a %s in it", was.Name, now.Role)
		}
	}
	for _, now := range view.Members {
		if old.Member(now.Key).Role == 0 {
			report.Notef("it adds %s (%s) as a %s", now.Name, now.Key.Short(), now.Role)
		}
	}
}
