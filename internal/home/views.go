package home

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// ViewRequest asks for a new view that this home owns.
type ViewRequest struct {
	Name string
	// Members are further writers.
	Members []refs.Key
	Timeout time.Duration
	Report  Reporter
	// NoUse leaves the current view as it is.
	NoUse bool
	// IfMissing returns the view of this name instead, if the home has one.
	IfMissing bool

	// The rest is for [View.DeriveView]. Exclude and ExcludeFixes name members, and
	// each of Cut is WHO@WHEN, where WHEN counts from Now.
	Exclude, ExcludeFixes, Cut []string
	Now                        time.Time
	// Replace has the new view take the place of the one that it starts from.
	Replace bool
}

func (r ViewRequest) writers() (members []refs.Member) {
	for _, key := range r.Members {
		members = append(members, refs.Member{Key: key, Role: refs.Writer})
	}
	return members
}

// naming is what a home does with a view that it has just derived.
type naming struct {
	noUse bool
	// replacing, if set, identifies a request to put it in the place of its source.
	replacing string
}

// checkNaming needs h.naming, as does nameDerived.
func (h *Home) checkNaming(source *View, name string, n naming) error {
	if n.replacing == "" {
		return h.checkViewName(name, objects.ID{})
	}
	return cmp.Or(refs.CheckName(name), h.checkReplaceable(source.Key(), objects.ID{}))
}

func (h *Home) nameDerived(l *refs.Lineage, name string, n naming) error {
	if n.replacing == "" {
		return h.adoptLocked(l, name, !n.noUse)
	}
	begun := standing{Successor: l.ID(), Stage: stageBegun, Request: n.replacing, Select: !n.noUse}
	return h.saveNames(h.names, standings{l.View().From: begun})
}

// existing returns the view that r need not make again, or nil.
func (h *Home) existing(r ViewRequest) (*View, error) {
	views := h.Views()
	i := slices.IndexFunc(views, func(v Named) bool { return v.Name == r.Name && (v.Adopted || v.Current) })
	if !r.IfMissing || r.Replace || i < 0 {
		return nil, nil
	}
	if !r.NoUse {
		if err := h.adopt(views[i].Lineage, "", true); err != nil {
			return nil, err
		}
	}
	return h.OpenView(views[i].Lineage)
}

// CreateView makes an empty view, makes it current, and offers it to its members.
func (h *Home) CreateView(ctx context.Context, r ViewRequest) (*View, error) {
	if v, err := h.existing(r); v != nil || err != nil {
		return v, err
	}
	h.naming.Lock()
	l, err := h.newView(r.Name, r.writers(), !r.NoUse)
	h.naming.Unlock()
	if err != nil {
		if v, _ := h.existing(r); v != nil { // another command has just made it
			return v, nil
		}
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
func (v *View) DeriveView(ctx context.Context, r ViewRequest) (derived *View, err error) {
	h := v.Home
	if known, err := h.existing(r); known != nil || err != nil {
		return known, err
	}
	old := v.Key()
	if earlier, repeated := v.replacedAlready(r); repeated {
		old = earlier
		derived, err = h.View(ctx, h.standingOf(old).Successor.String())
	} else {
		derived, err = v.deriveAsAsked(ctx, r)
	}
	if err != nil {
		return nil, err
	}
	if r.Replace {
		err = h.replace(ctx, old, r.Report)
	} else {
		err = derived.warnOfWhatStays(v.Lineage, r.Report)
	}
	if err != nil {
		return nil, err
	}
	return derived, derived.announce(ctx, r)
}

// identity is the same for two requests to replace a view with the same one.
func (r ViewRequest) identity() string {
	return fmt.Sprintf("%q %q %q %q %v", r.Name, r.Exclude, r.Cut, r.ExcludeFixes, r.Members)
}

// replacedAlready reports whether r repeats a request that has put a view in the place of
// old. Then v is either of the two, depending on who has the name by now.
func (v *View) replacedAlready(r ViewRequest) (old objects.ID, repeated bool) {
	h, view := v.Home, v.Lineage.View()
	if !r.Replace || v.Historic() {
		return old, false
	}
	if s := h.standingOf(v.Key()); s.Request == r.identity() && h.registry.Lineage(s.Successor) != nil {
		return v.Key(), true
	}
	// If the members have changed since, the same words may well mean something new.
	s := h.standingOf(view.From)
	return view.From, s.Request == r.identity() && s.Successor == v.Key() && view.ID == v.Key()
}

func (v *View) deriveAsAsked(ctx context.Context, r ViewRequest) (*View, error) {
	d := Derivation{Name: r.Name, Add: r.writers(), Keep: map[refs.Key]refs.Vector{}, Timeout: r.Timeout, naming: naming{noUse: r.NoUse}}
	if r.Replace {
		d.naming.replacing = r.identity()
	}
	if r.Replace && v.Historic() {
		return nil, fault.Usage.Errorf("a historic view has no place to take").WithHint("leave out --replace, or start from the present")
	}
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
	return derived, r.Report.warnOf(warnings, err)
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

// UseRequest asks to make a view the current one.
type UseRequest struct {
	View string
	// As, if set, is its new name in this home.
	As string
	// Replace has it take the place of the view that it was derived from.
	Replace bool
	Report  Reporter
}

// UseView makes a view the current one. For one that another member has derived, it
// reports how the members differ, and brings along what this home wrote in the older view
// meanwhile.
func (h *Home) UseView(ctx context.Context, r UseRequest) error {
	for _, known := range h.Views() { // the view may be on its way
		h.net.Freshen(ctx, known.Lineage)
	}
	if _, err := h.Find(r.View); err != nil {
		h.placement.FindViews(ctx)
	}
	v, err := h.View(ctx, r.View)
	if err != nil {
		return err
	}
	if v.Historic() {
		return fault.Usage.Errorf("a historic view cannot be the current one").
			WithHint("read it with --view, or start a view from it with `ivy view new NAME --from KEY`")
	}
	named, err := h.Find(v.Key().String())
	if err == nil && r.As != "" {
		err = h.CheckViewName(r.As, v.Key())
	}
	if err != nil {
		return err
	}
	old := h.predecessor(v.Lineage)
	if r.Replace {
		return v.useInPlaceOf(ctx, old, named, r.Report)
	}
	if old == nil || named.Adopted {
		return h.adopt(v.Lineage, r.As, true)
	}
	if err := v.takeUp(ctx, old, r.Report); err != nil {
		return err
	}
	if err := h.adopt(v.Lineage, r.As, true); err != nil {
		return err
	}
	return v.warnOfWhatStays(old, r.Report)
}

// takeUp prepares a view that another member has derived from old for its first use.
func (v *View) takeUp(ctx context.Context, old *refs.Lineage, report Reporter) error {
	reportDifferences(old.View(), v.Lineage.View(), report)
	if guests := guestsOf(v.Lineage.View(), old.View()); len(guests) > 0 {
		report.Notef("what this home has written in the older view since stays there, as %s may not read that; --replace brings it along", Names(guests))
		return nil
	}
	from, err := v.Home.OpenView(old)
	if err != nil {
		return err
	}
	return v.bringAlong(ctx, from, report)
}

func (v *View) useInPlaceOf(ctx context.Context, old *refs.Lineage, named Named, report Reporter) error {
	h := v.Home
	if old == nil {
		return fault.Precondition.Errorf("the view %q is not derived from one of this home, so it has no place to take", named.Name).
			WithHint("leave out --replace; `ivy view rename` changes names")
	}
	if err := cmp.Or(v.checkKept(), h.checkReplaceable(old.ID(), v.Key())); err != nil {
		return err
	}
	if !named.Adopted {
		reportDifferences(old.View(), v.Lineage.View(), report)
	}
	if err := h.setStanding(old.ID(), func(s *standing) {
		if s.Successor != v.Key() {
			*s = standing{Successor: v.Key(), Stage: stageBegun, Leaving: s.Leaving, Left: s.Left}
		}
		s.Select = true
	}); err != nil {
		return err
	}
	if err := h.replace(ctx, old.ID(), report); err != nil {
		return err
	}
	return h.adopt(v.Lineage, "", true)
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
		case now.Rank() != was.Rank():
			report.Notef("%s is %s in it", was.Name, RoleWithArticle(now.Rank()))
		}
	}
	for _, now := range view.Members {
		if old.Member(now.Key).Role == 0 {
			report.Notef("it adds %s (%s) as %s", now.Name, now.Key.Short(), RoleWithArticle(now.Rank()))
		}
	}
}

// RoleWithArticle returns a role as it stands in a sentence.
func RoleWithArticle(role refs.Role) string {
	if role == refs.Admin {
		return "an admin"
	}
	return "a " + role.String()
}
