package home

import (
	"context"
	"slices"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/tree"
)

// PurgeRequest picks the versions to erase.
type PurgeRequest struct {
	Paths []tree.Path
	// Old allows a path that exists, whose present version stays.
	Old bool
}

// PurgePlan is what a purge would do.
type PurgePlan struct {
	PurgeRequest
	// Versions are the ones to erase, newest first.
	Versions []history.Version
	// Earlier counts those that are purged already.
	Earlier int
	// Twins are the paths that have, or had, the same bytes in a version which stays.
	Twins []tree.Path
	// Others are the related views that have any of the versions.
	Others []PurgedView
}

// PurgedView is what a purge means for a view that shares history with its own.
type PurgedView struct {
	*View
	// Reached is false if this home has no say there, so that the versions stay.
	Reached bool
	// Current are the files that have one of the versions there now.
	Current []tree.Path
}

// PlanPurge changes nothing.
func (v *View) PlanPurge(ctx context.Context, s *tree.State, r PurgeRequest) (*PurgePlan, error) {
	if err := v.CheckWritable(); err != nil {
		return nil, err
	}
	if view := v.Lineage.View(); !view.Manages(v.Home.Key()) {
		return nil, fault.Denied.Errorf("only the owner or an admin can purge").WithHint("ask %s", view.Member(view.Owner).Name)
	}
	plan := &PurgePlan{PurgeRequest: r}
	seen := map[record.Version]bool{}
	for _, path := range r.Paths {
		versions, err := r.versionsAt(ctx, s, path)
		if err != nil {
			return nil, err
		}
		for _, version := range versions {
			switch {
			case seen[version.Version()]:
			case s.Folded().Source.Purged.Fate(version.Stamp) == fold.Erased:
				plan.Earlier++
			default:
				plan.Versions = append(plan.Versions, version)
			}
			seen[version.Version()] = true
		}
	}
	if len(plan.Versions) == 0 {
		return plan, nil
	}
	if err := plan.findTwins(ctx, s, seen); err != nil {
		return nil, err
	}
	return plan, plan.findOthers(ctx, v)
}

func (r PurgeRequest) versionsAt(ctx context.Context, s *tree.State, path tree.Path) (old []history.Version, err error) {
	e, err := s.Lookup(path)
	if err != nil && !fault.IsAbsent(err) {
		return nil, err
	}
	if e.Exists() && !r.Old {
		return nil, fault.Precondition.Errorf("%s still exists", path).
			WithHint("remove it with `ivy rm` first, or keep its present version with --old")
	}
	if err := refuseConflicts(s, path); err != nil {
		return nil, err
	}
	// The log knows a file by the path of its directory, not by a symlink to that.
	real := history.Target(s, path.Dir()).Join(path.Name())
	if path == "/" || e.Exists() && e.Type == tree.Symlink {
		real = history.Target(s, path)
	}
	all, err := history.VersionsAt(ctx, s, slices.Compact([]tree.Path{path, real}))
	if err != nil {
		return nil, err
	}
	if len(all) == 0 && !e.Exists() {
		return nil, fault.Missing.Errorf("%s has no version with any bytes in the history", path).WithHint("`ivy log` shows the paths that there were")
	}
	for _, version := range all {
		n, err := s.Folded().Node(version.Ino)
		if err != nil {
			return nil, err
		}
		if len(n.Shown) > 0 && !r.Old {
			return nil, livesOn(s, path, version)
		}
		if !isCurrent(n, version.Stamp) {
			old = append(old, version)
		}
	}
	return old, nil
}

// livesOn is the error for a file that was moved from path, or has another link. The user
// would otherwise take it for erased.
func livesOn(s *tree.State, path tree.Path, version history.Version) error {
	names, err := s.Find(version.Ino)
	if err != nil {
		return err
	}
	now := version.Path
	if len(names) > 0 {
		now = names[0].Path
	}
	return fault.Precondition.Errorf("a file that was at %s lives on as %s", path, now).
		WithHint("remove that too and purge both paths, or keep its present version with --old")
}

// refuseConflicts is for a purge, which would take a side or the base that they are merged from.
func refuseConflicts(s *tree.State, path tree.Path) error {
	conflicted, err := s.Conflicted()
	for _, e := range conflicted {
		if path.Contains(e.Path) {
			return fault.Precondition.Errorf("%s is in conflict, so it has no single present version", e.Path).
				WithHint("close the conflict with `ivy resolve`, or remove the file")
		}
	}
	return err
}

func isCurrent(n *fold.Node, version fold.Stamp) bool {
	return len(n.Shown) > 0 && slices.ContainsFunc(n.Bodies, func(b fold.Body) bool { return b.Version() == version.Version() })
}

func (p *PurgePlan) findTwins(ctx context.Context, s *tree.State, going map[record.Version]bool) error {
	like := newLikeness(ctx, s.Folded().Source.Vault().WithFetch(nil), p.Versions)
	alike, err := history.VersionsLike(ctx, s, like.has)
	if err != nil {
		return err
	}
	for _, twin := range alike {
		if going[twin.Version()] || s.Folded().Source.Purged.Hides(twin.Stamp) {
			continue
		}
		names, err := s.Find(twin.Ino)
		if err != nil {
			return err
		}
		for _, e := range names {
			p.Twins = append(p.Twins, e.Path)
		}
		if len(names) == 0 && twin.Path != "" {
			p.Twins = append(p.Twins, twin.Path)
		}
	}
	slices.Sort(p.Twins)
	p.Twins = slices.Compact(p.Twins)
	return nil
}

func (p *PurgePlan) findOthers(ctx context.Context, v *View) error {
	h := v.Home
	for _, related := range h.env.Related(v.Lineage) {
		if related.Lineage == v.Lineage {
			continue
		}
		other, err := h.OpenView(related.Lineage)
		if err != nil {
			return err
		}
		s, err := other.Read(ctx)
		if err != nil {
			return err
		}
		has, current, err := p.findIn(s)
		if err != nil {
			return err
		}
		if !has {
			continue
		}
		found := PurgedView{View: other, Reached: h.purges.Reaches(v.Lineage, other.Lineage)}
		for _, e := range current {
			found.Current = append(found.Current, e.Path)
		}
		p.Others = append(p.Others, found)
	}
	return nil
}

// findIn reports whether s has any of the versions, and returns the files that have no other.
func (p *PurgePlan) findIn(s *tree.State) (has bool, current []tree.Entry, err error) {
	going := map[record.Version]bool{}
	for _, version := range p.Versions {
		going[version.Version()] = true
	}
	stays := func(b fold.Body) bool { return !going[b.Version()] }
	seen := map[tree.Ino]bool{}
	for _, version := range p.Versions {
		op, _, err := s.Folded().Op(version.Version())
		if err != nil {
			return false, nil, err
		}
		if op == nil || seen[version.Ino] {
			continue
		}
		has = true
		seen[version.Ino] = true
		names, err := s.Find(version.Ino)
		if err != nil {
			return false, nil, err
		}
		current = append(current, slices.DeleteFunc(names, func(e tree.Entry) bool { return slices.ContainsFunc(fold.Sides(e), stays) })...)
	}
	return has, current, nil
}
