package tree

import (
	"context"
	"encoding/binary"
	"io"
	"slices"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

const (
	refOwnLog  = "log/"     // + lineage: the log that this home writes, if not the main one
	refMachine = "machine/" // + lineage: the machine that began that log
)

// Machine tells apart the homes that have one key. It is zero for the first, and any other
// value that is new to a store makes its next record begin a log of its own.
type Machine [8]byte

// maxMachineLogs is how many logs a member may have before a new machine goes on in the
// one that it finds, and risks a fork. The rest are left for forks and repairs.
const maxMachineLogs = refs.MaxLogs * 3 / 4

// maxUnverifiedLogs bounds the logs that a home opens because other members name records
// of its own which it lacks. They could invent such records until the home had no log
// left. Past the bound it writes on and risks a fork, which loses nothing.
const maxUnverifiedLogs = 16

func (t *Tree) random() (uint64, error) {
	var b [8]byte
	_, err := io.ReadFull(t.opts.Rand, b[:])
	return binary.BigEndian.Uint64(b[:]), err
}

func (t *Tree) ref(prefix string) string {
	lineage := t.opts.Lineage.ID()
	return prefix + string(lineage[:])
}

func (t *Tree) loadOwnLog() error {
	t.own = refs.NewLog(t.opts.Identity.Key(), refs.MainLog, t.opts.Lineage.ID())
	stored, err := t.opts.Store.Refs(t.ref(refMachine))
	if err != nil {
		return err
	}
	if len(stored) == 1 {
		copy(t.ownedBy[:], stored[0].Value)
	}
	stored, err = t.opts.Store.Refs(t.ref(refOwnLog))
	if len(stored) == 1 {
		return t.own.ID.UnmarshalBinary(stored[0].Value)
	}
	return err
}

func (t *Tree) randomLog(kind refs.LogKind) (refs.Log, error) {
	var id objects.ID
	_, err := io.ReadFull(t.opts.Rand, id[:8])
	return refs.NewLog(t.opts.Identity.Key(), kind, id), err
}

// branch moves this home to a new log of its own.
func (t *Tree) branch() error {
	log, err := t.randomLog(refs.BranchLog)
	if err == nil {
		err = t.opts.Store.SetRefs(
			objects.Ref{Name: t.ref(refOwnLog), Value: log.ID[:]},
			objects.Ref{Name: t.ref(refMachine), Value: t.opts.Machine[:]},
		)
	}
	if err == nil {
		t.own = log
		t.ownedBy = t.opts.Machine
	}
	return err
}

// end returns the last record of log, and whether another may follow it. None may if the
// log has forked, or has records that s lacks: another record would fork it.
func (t *Tree) end(s *State, log refs.Log) (tip refs.Tip, ok bool) {
	tips := s.Tips().Of(log)
	own := slices.DeleteFunc(s.Tips(), func(tip refs.Tip) bool { return tip.Log.Member != log.Member })
	behind := slices.ContainsFunc(s.stalls, func(stall Stall) bool {
		return stall.Tip.Log == log || (stall.Needs.Log == log && len(own) < maxUnverifiedLogs)
	})
	if len(tips) != 1 || behind {
		return refs.Tip{Log: log}, len(tips) == 0 && !behind
	}
	return tips[0], true
}

// next returns the record that this home's next one follows.
func (t *Tree) next(s *State, kind refs.LogKind) (refs.Tip, error) {
	if err := s.View().CheckWriter(t.own); err != nil {
		return refs.Tip{}, err
	}
	if t.ownedBy != t.opts.Machine && len(t.ownHeld()) < maxMachineLogs {
		if err := t.branch(); err != nil {
			return refs.Tip{}, err
		}
	}
	if left, err := t.hasLeft(s); err != nil {
		return refs.Tip{}, err
	} else if left {
		return refs.Tip{}, fault.Denied.Errorf("this home has left the view %q", s.View().Name).
			WithHint("join it again with a new ticket")
	}
	if kind == refs.FixLog {
		log := t.own // so that each copy of a home has its own
		log.ID[0] = byte(kind)
		if tip, ok := t.end(s, log); ok {
			return tip, nil
		}
		log, err := t.randomLog(kind)
		return refs.Tip{Log: log}, err
	}
	if tip, ok := t.end(s, t.own); ok {
		return tip, nil
	}
	err := t.branch()
	return refs.Tip{Log: t.own}, err
}

// hasLeft reports whether this home has ended its log.
func (t *Tree) hasLeft(s *State) (bool, error) {
	for _, tip := range s.Tips().Of(t.own) {
		if a, err := s.folded.Applied(tip); err != nil || a != nil && a.Ended {
			return err == nil, err
		}
	}
	return false, nil
}

// Reopen gives this home a new log if its own has ended or forked, and reports
// whether it did. After a fork, the next write would do so too.
func (t *Tree) Reopen(ctx context.Context) (bool, error) {
	s, err := t.acquirePresent(ctx, false)
	if err != nil {
		return false, err
	}
	defer t.release()
	left, err := t.hasLeft(&State{folded: t.underLock(s.folded)})
	if err != nil || !left && len(s.Tips().Of(t.own)) < 2 {
		return false, err
	}
	return true, t.branch()
}
