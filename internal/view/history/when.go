package history

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/units"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Lengths of the start of a record's ID.
const (
	minPrefix = 4
	// idLike is where an ID comes before a date of the same digits, and no tag may
	// pass for one.
	idLike = 8
)

func isHex(s string, least int) bool {
	return len(s) >= least && len(s) <= 2*len(objects.ID{}) && strings.Trim(s, "0123456789abcdefABCDEF") == ""
}

// When returns the state that text names in s: a historic view that the store holds,
// a record by the start of its ID, a time, or a tag. Times are in now's zone.
func (h *History) When(ctx context.Context, s *tree.State, text string, now time.Time) (refs.Vector, error) {
	text = strings.TrimSpace(text)
	if text == "" {
		return nil, fault.Usage.Errorf("the time or version is empty")
	}
	if id, err := objects.ParseID(text); err == nil {
		if id == s.View().Lineage {
			return s.Tips(), nil
		}
		if b, err := h.tree.Vault().Store().Get(id); err == nil && b.Kind() == objects.KindHistoric {
			past, err := refs.ParseHistoric(b)
			return past.Tips, err
		}
	}
	t, timeErr := units.ParseTime(text, now)
	if !isHex(text, idLike) {
		if timeErr == nil {
			return h.atTime(ctx, s.Folded(), t, now)
		}
		if tag, err := FindTag(s, text); tag != nil || err != nil {
			return tipsOf(tag), err
		}
	}
	if isHex(text, minPrefix) {
		tip, err := h.Record(ctx, s, text)
		if err == nil {
			return s.Folded().Closure(tip)
		}
		if fault.KindOf(err) != fault.Missing {
			return nil, err
		}
	}
	switch {
	case timeErr == nil:
		return h.atTime(ctx, s.Folded(), t, now)
	case errors.Is(timeErr, units.ErrNotTime) || isHex(text, minPrefix):
		return nil, fault.Missing.Errorf("%q is no tag, record, view or time", text).
			WithHint("see `ivy log` and `ivy tag --list`, or give a time such as 2026-03-02 or \"2h ago\"")
	}
	return nil, timeErr
}

// Record returns the record of s whose ID starts with prefix.
func (h *History) Record(ctx context.Context, s *tree.State, prefix string) (tip refs.Tip, err error) {
	prefix = strings.ToLower(strings.TrimSpace(prefix))
	if !isHex(prefix, minPrefix) {
		return tip, fault.Usage.Errorf("%q is not a record's ID, or at least its first %d digits", prefix, minPrefix).
			WithHint("`ivy log` shows the records")
	}
	f := s.Folded()
	if id, err := objects.ParseID(prefix); err == nil && h.tree.Vault().Store().Has(id) {
		if rec, err := f.Source.Get(id); err == nil {
			if a, err := f.Applied(rec.Tip()); a != nil || err != nil {
				return rec.Tip(), err
			}
		}
	}
	logs, err := h.index(ctx, f)
	if err != nil {
		return tip, err
	}
	digits := min(len(prefix), 16)
	want, _ := strconv.ParseUint(prefix[:digits], 16, 64) // checked above
	for log, records := range logs {
		for _, r := range records {
			if r.prefix>>(64-4*digits) != want {
				continue
			}
			numbered, err := f.Numbered(log, r.seq)
			if err != nil {
				return tip, err
			}
			for _, a := range numbered {
				if !strings.HasPrefix(a.Record.String(), prefix) {
					continue
				}
				if tip.Seq > 0 && tip != a.Tip {
					return tip, fault.Usage.Errorf("more than one record starts with %s", prefix).WithHint("give more of its ID")
				}
				tip = a.Tip
			}
		}
	}
	if tip.Seq == 0 {
		return tip, fault.Missing.Errorf("no record of this view starts with %s", prefix).WithHint("`ivy log` shows the records")
	}
	return tip, nil
}
