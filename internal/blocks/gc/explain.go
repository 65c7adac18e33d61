package gc

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// Reason says what keeps a version that its rule would free. It is empty if nothing does.
type Reason string

// The reasons. That of a tag is "tag NAME", and that of a frozen link "link NAME".
const (
	keptCurrent    Reason = "current"
	keptConflict   Reason = "conflict"
	keptGrace      Reason = "grace"
	keptBehind     Reason = "member behind"
	keptUnreadable Reason = "newer version unreadable"
	keptShared     Reason = "same bytes elsewhere"
)

// Verdict is what becomes of one version that its rule would free.
type Verdict struct {
	Path   tree.Path
	View   objects.ID
	Record objects.ID
	Size   int64
	KeptBy Reason

	top objects.ID
}

// noteReason remembers the first reason for which a content was kept.
func (p *plan) noteReason(c objects.Content) {
	if p.reasons != nil && p.reason != "" && p.reasons[c.Block] == "" {
		p.reasons[c.Block] = p.reason
	}
}

// noteUnruled is for a version that no rule keeps.
func (p *plan) noteUnruled(v version, beyondHorizon bool) {
	if p.reasons == nil || v.content.Block.IsZero() || p.keeper.Gone(v.content.Block) {
		return
	}
	verdict := Verdict{Path: v.path, View: p.lineage.ID(), Record: v.Record, Size: v.content.Size, top: v.content.Block}
	if beyondHorizon {
		verdict.KeptBy = cmp.Or(p.reasons[verdict.top], p.horizonReason)
	}
	p.verdicts = append(p.verdicts, verdict)
}

// explain completes the verdicts, once every view has marked what it needs.
func (c *collection) explain(verdicts []Verdict, reasons map[objects.ID]Reason) []Verdict {
	for i, v := range verdicts {
		if v.KeptBy == "" && !c.goes(v.top) {
			verdicts[i].KeptBy = cmp.Or(reasons[v.top], keptShared)
		}
	}
	slices.SortStableFunc(verdicts, func(a, b Verdict) int { return cmp.Compare(a.Path, b.Path) })
	return verdicts
}

// Weight is what the old versions of one path take in the store.
type Weight struct {
	Path     tree.Path
	Bytes    int64
	Versions int
}

// Weigh returns the paths of s that have old or deleted versions in the store, in no order.
// A block counts once, and not at all if a file of s needs it.
func (c *Collector) Weigh(ctx context.Context, t *tree.Tree, s *tree.State) ([]Weight, error) {
	p := &plan{Collector: c, marker: c.newMarker(ctx), lineage: t.Lineage(), view: &View{Tree: t}, state: s, everyVersion: true}
	var err error
	p.rules, _, err = loadRules(s, p.view.Self)
	if err == nil {
		err = p.protectState(s.Tips())
	}
	walked := map[objects.ID]bool{}
	for _, tip := range s.Tips() {
		if err == nil {
			err = p.walk(tip, walked)
		}
	}
	if err != nil {
		return nil, err
	}
	slices.SortFunc(p.versions, func(a, b version) int { return b.Compare(a.Stamp) })
	weights := map[tree.Path]Weight{}
	for _, v := range p.versions {
		var bytes int64
		p.marker.added = func(id objects.ID) { bytes += c.store.SizeOf(id) }
		if _, err := p.marker.content(v.content); err != nil {
			return nil, err
		}
		if bytes == 0 {
			continue
		}
		paths, err := p.rules.pathsOf(v.ino)
		if err != nil {
			return nil, err
		}
		path := cmp.Or(append(paths, "/")...) // the root stands in for a file that never had a name
		weights[path] = Weight{Path: path, Bytes: weights[path].Bytes + bytes, Versions: weights[path].Versions + 1}
	}
	return slices.Collect(maps.Values(weights)), nil
}
