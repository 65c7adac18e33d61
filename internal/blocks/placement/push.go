package placement

import (
	"cmp"
	"context"
	"slices"
	"time"

	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/peer/storagenode"
	"example.org/ivy/internal/view/policy"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// scope says what a push covers. By default that is this member's own changes.
type scope struct {
	others   bool // also what their writers have not placed
	spareOwn bool // own changes are waiting on purpose
	ifBehind bool // nothing, unless there are changes
	thorough bool // also what a removed member has placed since their removal
	// demand asks for so many copies of these blocks, whatever their policy.
	demand []objects.ID
	copies int
}

// push places records and their content, and then publishes their heads.
func (v *view) push(ctx context.Context, sc scope) (err error) {
	if err := v.s.Withhold(ctx); err != nil {
		return err
	}
	if err := v.pushing.Acquire(ctx); err != nil {
		return err
	}
	defer v.pushing.Release()
	if err := v.load(); err != nil {
		return err
	}
	if sc.others {
		v.trustAnchors(ctx)
	}
	view, heads := v.Heads()
	heads = slices.DeleteFunc(heads, func(h refs.Head) bool {
		own := v.answersFor(view, h.Tip.Log)
		return !slices.Contains(v.placed.Tips, h.Tip) && (own && sc.spareOwn || !own && !sc.others)
	})
	behind := slices.ContainsFunc(heads, func(h refs.Head) bool { return !slices.Contains(v.placed.Tips, h.Tip) })
	sc.thorough = sc.thorough || sc.others && time.Since(time.Unix(v.placed.Audited, 0)) > auditEvery
	// The lists go first, since a closed node serves by them. A view's first push makes its
	// anchors, so a failure counts only afterwards.
	if len(v.placed.Tips) > 0 {
		_ = v.publishLists(ctx)
	}
	inheritErr := v.inherit(ctx)
	due := len(heads) > 0 && (behind || !sc.ifBehind)
	if due {
		err = v.place(ctx, heads, sc)
	}
	err = cmp.Or(err, v.publishLists(ctx), v.announce(ctx))
	if err == nil {
		err = v.retire(ctx, sc.thorough)
	}
	if len(sc.demand) == 0 { // which is about its own blocks alone
		err = cmp.Or(err, inheritErr)
	}
	v.s.mu.Lock()
	defer v.s.mu.Unlock()
	if ctx.Err() == nil && (due || err != nil || !sc.spareOwn) {
		v.failure = err
	}
	if err == nil && !sc.spareOwn {
		v.waiting = time.Time{}
	}
	return err
}

// answersFor reports whether a log is this member's to place. Nobody writes to an inherited
// log, so those fall to whoever manages the view.
func (v *view) answersFor(view *refs.View, log refs.Log) bool {
	return log.Member == v.s.self || view.Manages(v.s.self) && len(view.Inherited.Of(log)) > 0
}

// trustAnchors takes other members' logs to be placed as far as the anchors have
// their heads. An audit finds out if that was too kind.
func (v *view) trustAnchors(ctx context.Context) {
	_, held := v.Heads()
	if !slices.ContainsFunc(held, func(h refs.Head) bool { return h.Tip.Log.Member != v.s.self && !slices.Contains(v.placed.Tips, h.Tip) }) {
		return
	}
	heads, _ := v.s.Storage.Heads(ctx, v.ID())
	tips := refs.TipsOf(held)
	for _, h := range heads {
		log := h.Tip.Log
		if log.Member == v.s.self || slices.ContainsFunc(v.placed.Tips.Of(log), func(t refs.Tip) bool { return t.Seq >= h.Tip.Seq }) {
			continue
		}
		if ours := tips.Of(log); len(ours) == 1 && ours[0].Seq < h.Tip.Seq {
			v.placed.Tips = v.placed.Tips.With(ours)
		} else if covered, _ := ours.Covers(h.Tip, v.s.Store.Get); covered { // else it is placed from here
			v.placed.Tips = v.placed.Tips.With(refs.Vector{h.Tip})
		}
	}
}

func (v *view) place(ctx context.Context, heads []refs.Head, sc scope) error {
	s, tips := v.s, refs.TipsOf(heads)
	r, err := v.rules(ctx)
	if err != nil {
		return err
	}
	records, err := s.since(tips, v.placed.Tips)
	if err != nil {
		return err
	}
	promise := s.Keeper.Promise(residency.Building)
	defer promise.Release()
	// The rest is placed all the same, and the push is tried again.
	failure := v.fetchUnplaced(ctx, r, records, promise)
	w := v.newUploads(r)
	w.prune = v.complete
	if err := w.addRecords(ctx, r, records); err != nil {
		return err
	}
	audit := sc.others && time.Since(time.Unix(v.placed.Audited, 0)) > auditEvery
	releases := s.Storage.ReleasedByOthers(v.ID())
	recheck := sc.others && releases != v.releasesSeen
	idle := len(records) == 0 && len(sc.demand) == 0 && !audit && !recheck
	if idle && r.digest == v.placed.Rules {
		return s.Storage.Publish(ctx, v.Lineage, nil, signed(heads)) // the members may have changed
	}
	takenOver := recheck && s.Storage.LostOwn(v.ID()) // while this member was removed, so records may be gone too
	whole := audit || takenOver || r.digest != v.placed.Rules || w.moved && !r.uniform
	if whole {
		w, err = v.allUploads(ctx, r, v.placed.Tips.With(tips), !audit)
		if err != nil {
			return err
		}
	}
	if recheck {
		if err := w.addPresent(ctx, r); err != nil {
			return err
		}
	}
	for _, id := range sc.demand {
		w.add(id, storagenode.Terms{Copies: uint8(min(sc.copies, storagenode.MaxCopies))})
	}
	if err := s.Store.Sync(); err != nil { // a head that a crash takes back would fork the log
		return err
	}
	s.Storage.Locate(ctx, v.Lineage, v.uncovered(w, whole), 1, 0)
	if err := v.claim(ctx, r, records, w); err != nil {
		return err
	}
	if whole {
		failure = cmp.Or(failure, v.adjust(ctx, w))
	}
	var logs, content []objects.ID
	for _, id := range v.uncovered(w, false) {
		if w.structure[id] {
			logs = append(logs, id)
		} else {
			content = append(content, id)
		}
	}
	placed, err := v.send(ctx, w, slices.Concat(logs, content))
	failure = cmp.Or(failure, err)
	if err != nil {
		if err := v.sendSmallFirst(ctx, w); err != nil {
			v.complete = false
			return err
		}
	}
	if !v.complete || whole || failure != nil { // an earlier push may have stopped before this step
		placed = s.Storage.Manifests(v.ID())
	}
	failure = cmp.Or(s.Storage.Publish(ctx, v.Lineage, placed, signed(heads)), failure)
	v.complete = failure == nil
	if failure != nil {
		return failure
	}
	v.placed.Tips = v.placed.Tips.With(tips)
	v.placed.Rules = r.digest
	if recheck {
		v.releasesSeen = releases
	}
	if audit {
		v.placed.Audited = time.Now().Unix()
		failure = v.merge(ctx)
	}
	return cmp.Or(v.save(), failure)
}

func signed(heads []refs.Head) []refs.Head {
	return slices.DeleteFunc(slices.Clone(heads), func(h refs.Head) bool { return len(h.Sig) == 0 })
}

// allUploads looks at the whole history. A lazy home fetches the lists for that only
// to carry out a rule of its own.
func (v *view) allUploads(ctx context.Context, r *rules, tips refs.Vector, changed bool) (*uploads, error) {
	records, err := v.s.since(tips, nil)
	if err != nil {
		return nil, err
	}
	w := v.newUploads(r)
	if w.lazy && changed && slices.ContainsFunc(r.Rules(), func(rule policy.Rule) bool { return rule.By == v.s.self }) {
		w.vault = w.vault.WithFetch(func(id objects.ID) error { return v.s.Fetch.FromNodes(ctx, v.Lineage, []objects.ID{id}) })
	}
	return w, w.addRecords(ctx, r, records)
}

// uncovered returns the wanted blocks that lack a fit manifest and that the home
// has, or also those that it does not have.
func (v *view) uncovered(w *uploads, absentToo bool) []objects.ID {
	view := v.View()
	return slices.DeleteFunc(slices.Clone(w.order), func(id objects.ID) bool {
		covered := v.s.Storage.Covered(view, id, w.terms[id])
		if w.resend[id] {
			covered = v.s.Storage.Signed(v.ID(), id)
		}
		return covered || v.s.Keeper.Withheld(id) || (!absentToo && v.s.Keeper.Lacks(id))
	})
}

// verify spot-checks the groups that the home knows, sends again what the nodes
// have lost altogether, and brings the anchors up to date.
func (v *view) verify(ctx context.Context) {
	if err := v.publishManifests(ctx); err != nil {
		v.s.Log.Debug("cannot reach the anchors", "view", v.ID(), "error", err)
	}
	if _, err := v.postNotices(ctx); err != nil {
		v.s.Log.Debug("cannot announce the view", "view", v.ID(), "error", err)
	}
	v.s.Storage.Place(ctx, v.s.Storage.Manifests(v.ID()), false) // without those that turned out to be released
}

// publishManifests names every known manifest to the anchors, who answer with the
// releases that the home has missed.
func (v *view) publishManifests(ctx context.Context) error {
	manifests := v.s.Storage.Manifests(v.ID())
	if len(manifests) == 0 {
		return nil
	}
	if err := v.pushing.Acquire(ctx); err != nil {
		return err
	}
	_, heads := v.Heads()
	heads = slices.DeleteFunc(heads, func(h refs.Head) bool { return !slices.Contains(v.placed.Tips, h.Tip) })
	v.pushing.Release()
	return v.s.Storage.Publish(ctx, v.Lineage, manifests, signed(heads))
}

// Push places this member's changes now, whatever time their policy allows.
func (s *Service) Push(ctx context.Context, l *refs.Lineage) error {
	return s.view(l).push(ctx, scope{ifBehind: true})
}

// Sync catches up from the storage nodes and brings them up to date, for every
// view. It reports whether any node answered.
func (s *Service) Sync(ctx context.Context) (answered bool, err error) {
	if !s.Storage.InUse() || s.Net.Offline() {
		return false, nil
	}
	s.Storage.Probe(ctx)
	if !s.NodesReachable() {
		return false, nil
	}
	s.FindViews(ctx)
	for _, v := range s.allViews() {
		if !v.tended() && s.InUse(v.Lineage) {
			// Lists arrive one by one, so a pull may be between a removal and the list that undoes it.
			_, _ = s.Storage.Heads(ctx, v.ID()) // a closed node refuses a member who stays removed
		}
		if !v.tended() {
			continue
		}
		err = cmp.Or(err, v.pull(ctx, true))
		_ = v.publishManifests(ctx) // the push reports anchors that cannot be reached
		err = cmp.Or(err, v.push(ctx, scope{others: true, thorough: true}), v.fill(ctx, true))
	}
	return s.Storage.Stats().Reachable > 0, err
}
