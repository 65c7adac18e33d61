package refs

import (
	"slices"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
)

// Limits on what one member can make the others keep.
const (
	MaxLogs     = 256 // for each member
	MaxBranches = 32  // of one forked log
)

const maxChecked = 4096

// Held returns every head that the home has, those past a cut too. With a head
// come all the blocks that its log reaches, unless the replica is partial.
func (l *Lineage) Held() []Head {
	l.mu.Lock()
	defer l.mu.Unlock()
	var all []Head
	for _, heads := range l.heads {
		all = append(all, heads...)
	}
	return sortHeads(all)
}

// Heads returns the view in force and the heads that count in it: those of open
// logs, and an unsigned one for each cut that the home has reached.
func (l *Lineage) Heads() (*View, []Head) {
	l.mu.Lock()
	defer l.mu.Unlock()
	var all []Head
	view := l.current()
	for log, heads := range l.heads {
		cut, closed := view.Cut(log)
		if !closed && view.Member(log.Member).Role == Writer {
			all = append(all, heads...)
		}
		for _, tip := range cut {
			if !l.reached[tip] {
				// A chain that cannot be read is not reached yet.
				l.reached[tip], _ = TipsOf(heads).Covers(tip, l.registry.store.Get)
			}
			if l.reached[tip] {
				all = append(all, Head{Lineage: l.id, Tip: tip})
			}
		}
	}
	return view, sortHeads(all)
}

func sortHeads(heads []Head) []Head {
	slices.SortFunc(heads, func(a, b Head) int { return a.Tip.Compare(b.Tip) })
	return heads
}

// CheckHead refuses a head that does not count in the view in force.
func (l *Lineage) CheckHead(h Head) error {
	if h.Lineage != l.id || !(Vector{h.Tip}).Valid() {
		return fault.Denied.Errorf("a head does not belong to view %s", l.id.Short())
	}
	if len(h.Sig) == 0 {
		return l.checkCut(h)
	}
	if err := l.View().CheckWriter(h.Tip.Log); err != nil {
		return err
	}
	if !l.signed(h, Head.Signed) {
		return fault.Denied.Errorf("a head of %s has a wrong signature", h.Tip.Log.Member.Short())
	}
	return nil
}

// signed reports whether h has the right signature. It remembers the last good head of
// each log, since a head is checked when it is offered, and again when its blocks have
// arrived.
func (l *Lineage) signed(h Head, verify func(Head) bool) bool {
	l.mu.Lock()
	last, ok := l.checked[h.Tip.Log]
	l.mu.Unlock()
	sameBody := last.Lineage == h.Lineage && last.Tip == h.Tip && last.Snapshot == h.Snapshot
	if ok && sameBody && slices.Equal(last.Sig, h.Sig) {
		return true
	}
	if !verify(h) {
		return false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.checked) >= maxChecked {
		clear(l.checked)
	}
	h.Sig = slices.Clone(h.Sig)
	l.checked[h.Tip.Log] = h
	return true
}

// checkCut accepts an unsigned head that a view which counts vouches for. A void one
// cannot, or a former owner could write in any member's name.
func (l *Lineage) checkCut(h Head) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for v := range l.judge().counts {
		if cut, _ := v.Cut(h.Tip.Log); slices.Contains(cut, h.Tip) && h.Snapshot.IsZero() {
			return nil
		}
	}
	return fault.Denied.Errorf("a head of %s is not signed", h.Tip.Log.Member.Short())
}

// CheckWriter explains why log takes no more records, if that is so.
func (v *View) CheckWriter(log Log) error {
	m := v.Member(log.Member)
	switch _, closed := v.Cut(log); {
	case m.Role == Reader:
		return fault.Denied.Errorf("%s may only read the view %q", m.Name, v.Name).
			WithHint("ask its owner, %s, for a ticket that is not read-only", v.Member(v.Owner).Name)
	case m.Role != Writer || closed:
		return fault.Denied.Errorf("%s is no member of the view %q", m.Name, v.Name).
			WithHint("`ivy view show` names its owner, who adds members; `ivy view ls` lists the other views")
	}
	return nil
}

// AddHead takes a head whose records the store holds, and reports whether it was
// news. A head never moves back, and one that neither follows nor precedes those
// held is kept beside them, as proof of a fork.
func (l *Lineage) AddHead(h Head) (bool, error) {
	if err := l.CheckHead(h); err != nil {
		return false, err
	}
	return l.advance(h, false)
}

// Append signs and takes the head that makes tip the end of id's log. Given the
// same tip again, it names another snapshot.
func (l *Lineage) Append(id *Identity, tip Tip, snapshot objects.ID) error {
	if err := l.View().CheckWriter(tip.Log); err != nil {
		return err
	}
	_, err := l.advance(SignHead(id, l.id, tip, snapshot), true)
	return err
}

// advance stores h unless it is old, and reports whether it did. With replace, h takes
// the place of a head with the same tip.
func (l *Lineage) advance(h Head, replace bool) (bool, error) {
	l.mu.Lock()
	heads, err := l.merged(h, replace)
	if log := h.Tip.Log; err == nil && heads != nil {
		name := refHeads + string(l.id[:]) + string(log.Member[:]) + string(log.ID[:])
		err = l.registry.store.SetRefs(objects.Ref{Name: name, Value: codec.Encode(heads)})
		if err == nil {
			l.heads[log] = heads
		}
	}
	l.mu.Unlock()
	if err != nil || heads == nil {
		return false, err
	}
	l.registry.changed(l)
	return true, nil
}

// merged returns the heads of h's log with h among them, or nil if h is old.
func (l *Lineage) merged(h Head, replace bool) ([]Head, error) {
	get, held := l.registry.store.Get, l.heads[h.Tip.Log]
	if !replace || !slices.Contains(TipsOf(held), h.Tip) {
		if old, err := TipsOf(held).Covers(h.Tip, get); old || err != nil {
			return nil, err
		}
	}
	heads := []Head{h}
	for _, old := range held {
		if passed, err := (Vector{h.Tip}).Covers(old.Tip, get); err != nil {
			return nil, err
		} else if !passed {
			heads = append(heads, old)
		}
	}
	tooManyLogs := held == nil && l.countLogs(h.Tip.Log.Member) >= MaxLogs
	if tooManyLogs || len(heads) > MaxBranches {
		return nil, fault.Usage.Errorf("%s is past the limit of %d logs with %d branches each",
			l.current().Member(h.Tip.Log.Member).Name, MaxLogs, MaxBranches)
	}
	return sortHeads(heads), nil
}

func (l *Lineage) countLogs(member Key) (n int) {
	for log := range l.heads {
		if log.Member == member {
			n++
		}
	}
	return n
}

// inherit takes the inherited cuts that the home holds through the older lineage.
func (l *Lineage) inherit(v *View) error {
	from := l.registry.Lineage(v.From)
	if from == nil {
		return nil
	}
	held := TipsOf(from.Held())
	for _, tip := range v.Inherited {
		if ok, _ := held.Covers(tip, l.registry.store.Get); ok { // else a peer sends it
			if _, err := l.advance(Head{Lineage: l.id, Tip: tip}, false); err != nil {
				return err
			}
		}
	}
	return nil
}
