package gc

import (
	"slices"
	"time"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// version is the content that one write left in a file.
type version struct {
	fold.Stamp
	ino     tree.Ino
	content objects.Content
	inPart  bool      // it is an append, or a write of ranges
	path    tree.Path // set once the rules have been applied
}

// plan marks what one view needs.
type plan struct {
	*Collector
	marker  *marker
	lineage *refs.Lineage
	view    *View
	grace   time.Duration
	zone    *time.Location

	state   *tree.State
	rules   *rules
	ignored []string
	// versions are the writes that a rule may let go.
	versions []version
	// unlisted are the contents that have to stay, and some of whose lists the home lacks.
	unlisted []objects.Content
	// unreadable are the paths that keep a version against their rule.
	unreadable []tree.Path

	// purged are the writes that a purge names. They are not among versions.
	purged []version
	// erasing keeps all versions but those, whatever the rules say.
	erasing bool
	// doubted is set once a version is kept only for want of knowing better.
	doubted bool

	// everyVersion collects versions also where no rule applies.
	everyVersion bool
	// reasons is nil unless verdicts are wanted. reason is that of what is being kept.
	reasons       map[objects.ID]Reason
	reason        Reason
	horizonReason Reason
	verdicts      []Verdict
}

// run marks what the view needs, and returns the versions that its rules let go. Those
// whose blocks end up marked stay all the same.
func (p *plan) run() ([]version, error) {
	for _, b := range p.lineage.ViewBlocks() {
		p.marker.add(b.ID())
	}
	if p.view != nil {
		if err := p.open(); err != nil {
			return nil, err
		}
	}
	walked := map[objects.ID]bool{}
	for _, h := range p.lineage.Held() {
		if err := p.marker.everything(h.Snapshot); err != nil {
			return nil, err
		}
		if err := p.walk(h.Tip, walked); err != nil {
			return nil, err
		}
	}
	if p.erasing {
		return nil, p.keepUnpurged()
	}
	old, err := p.applyRules()
	return append(old, p.purged...), err
}

func (p *plan) applyRules() ([]version, error) {
	if len(p.versions)+len(p.purged) == 0 {
		return nil, nil
	}
	horizon, err := p.horizon()
	if err != nil {
		return nil, err
	}
	if err := p.protect(horizon); err != nil {
		return nil, err
	}
	p.reason = ""
	old, err := p.choose(horizon)
	if err != nil || p.view.Peers == nil {
		return old, err
	}
	if err := p.spareSharedBlocks(); err != nil {
		return nil, err
	}
	p.reason = keptUnreadable
	if err := p.spareFallbacks(old); err != nil {
		return nil, err
	}
	slices.Sort(p.unreadable)
	p.unreadable = slices.Compact(p.unreadable)
	return old, nil
}

func (p *plan) open() (err error) {
	// This waits for a change that is under way, which may name old content.
	p.state, err = p.view.Tree.Retry(p.marker.ctx)
	if err != nil {
		return err
	}
	p.rules, p.ignored, err = loadRules(p.state, p.view.Self)
	if err != nil {
		return err
	}
	snapshots, err := p.view.Tree.Snapshots()
	for _, s := range snapshots {
		if err == nil {
			err = p.marker.everything(s.ID)
		}
	}
	return err
}

// walk marks a log from tip back to its first record.
func (p *plan) walk(tip refs.Tip, walked map[objects.ID]bool) (err error) {
	for tip.Seq > 0 && !walked[tip.Record] && err == nil {
		walked[tip.Record] = true
		err = p.record(tip)
		if err == nil {
			tip, err = tip.Prev(p.store.Get)
		}
	}
	if record.IsInvalid(err) {
		return nil // the log goes back no further
	}
	return err
}

func (p *plan) record(tip refs.Tip) error {
	p.marker.add(tip.Record)
	var applied *fold.Applied
	if p.state != nil {
		var err error
		applied, err = p.state.Folded().Applied(tip)
		if err != nil {
			return err
		}
	}
	if applied == nil || applied.Skipped {
		return p.whole(tip)
	}
	source := p.state.Folded().Source
	rec, err := source.Get(tip.Record)
	if err != nil {
		return err
	}
	for _, id := range rec.Blocks() {
		p.marker.add(id)
	}
	var n uint32
	for op, err := range source.Ops(rec) {
		switch {
		case err != nil:
		case op.Kind == record.Set && op.Space == record.Policies:
			p.rules.noteRule(&applied.Origin, op.Key)
		case op.Kind == record.Rename:
			p.rules.noteMove(tip.Log.Member, op)
		case op.Kind == record.Write:
			err = p.write(version{Stamp: fold.Stamp{Origin: &applied.Origin, Op: n}, ino: op.Ino, content: *op.Content, inPart: len(op.Spans) > 0})
		}
		n++
		if err != nil {
			return err
		}
	}
	return p.marker.ctx.Err()
}

func (p *plan) write(v version) (err error) {
	switch {
	case p.leavesOut(v.Stamp):
		p.purged = append(p.purged, v)
	case p.rules.none() && !p.everyVersion && !p.erasing:
		_, err = p.marker.content(v.content)
	default:
		p.versions = append(p.versions, v)
	}
	return err
}

func (p *plan) fate(v fold.Stamp) fold.Fate { return p.state.Folded().Source.Purged.Fate(v) }

// leavesOut reports whether a version has no claim on its blocks. To a collection that is one
// whose purge is due, and to an erasure any that is purged.
func (p *plan) leavesOut(v fold.Stamp) bool {
	fate := p.fate(v)
	return fate == fold.Erased || p.erasing && fate != fold.NotPurged
}

// whole keeps all that a record links to, without reading it.
func (p *plan) whole(tip refs.Tip) error {
	b, err := p.store.Get(tip.Record)
	for i, l := range b.Links() {
		if err == nil && (i > 0 || tip.Seq == 1) { // the first link is the record before
			err = p.marker.everything(l.ID)
		}
	}
	return err
}

// horizon returns the state that this home had at the start of the grace period,
// and that every member has who may still write.
func (p *plan) horizon() (refs.Vector, error) {
	horizon, err := p.heldAgo(p.grace)
	p.horizonReason = keptGrace
	if err != nil || p.view.Lagging == nil {
		return horizon, err
	}
	bounds, err := p.view.Lagging(p.state)
	ofGrace := horizon
	for _, bound := range bounds {
		if err == nil {
			horizon, err = meet(p.state.Folded(), horizon, bound)
		}
	}
	if slices.ContainsFunc(ofGrace, func(tip refs.Tip) bool { return !slices.Contains(horizon, tip) }) {
		p.horizonReason = keptBehind
	}
	return horizon, err
}

func (p *plan) heldAgo(d time.Duration) (refs.Vector, error) {
	if d <= 0 {
		return p.state.Tips(), nil
	}
	held, err := p.heldAt(p.lineage, time.Now().Add(-d))
	if err != nil {
		return nil, err
	}
	return meet(p.state.Folded(), p.state.Tips(), held)
}

// meet returns the records that both a, which must be applied, and b cover.
func meet(s *fold.State, a, b refs.Vector) (refs.Vector, error) {
	var both []refs.Tip
	for _, pair := range [][2]refs.Vector{{a, b}, {b, a}} {
		for _, tip := range pair[0] {
			applied, err := s.Applied(tip)
			if err != nil {
				return nil, err
			}
			if applied == nil {
				continue
			}
			if covered, _ := s.Covers(pair[1], tip); covered { // a branch that cannot be read covers nothing
				both = append(both, tip)
			}
		}
	}
	return refs.Sorted(both), nil
}
