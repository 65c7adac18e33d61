package folder

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/localfs/transfer"
)

// Direction says which way changes travel.
type Direction string

// The directions.
const (
	BothWays    Direction = ""
	ReceiveOnly Direction = "receive-only"
	SendOnly    Direction = "send-only"
)

var (
	errNotSent     = fault.Denied.Errorf("it was changed here, and the folder only receives; `ivy folder revert DIR` drops the change")
	errNotReceived = fault.Denied.Errorf("it was changed in the view, and the folder only sends")
)

// checkSends returns why local changes are not stored, if they are not.
func (p *pass) checkSends() error {
	if p.spec.Direction == ReceiveOnly {
		return errNotSent
	}
	return p.view.CheckWritable()
}

// forgetSettled keeps a folder that only receives from listing a deletion which the view
// has made too.
func (p *pass) forgetSettled(steps []step) {
	for i, s := range steps {
		if it := p.items[s.at]; p.spec.Direction == ReceiveOnly && s.op == opUnlink && !it.local.exists() && !it.shared.exists() {
			steps[i].op = opForget
		}
	}
}

// receivable takes from a folder that only sends all steps that would change the disk.
func (p *pass) receivable(steps []step) []step {
	if p.spec.Direction != SendOnly {
		return steps
	}
	return slices.DeleteFunc(steps, func(s step) bool {
		if it := p.items[s.at]; (s.op == opFetch || s.op == opRemove) && !it.copy {
			if it.parent.failed {
				it.failed = true
			} else {
				p.skip(it, errNotReceived)
			}
		}
		return s.op != opRefresh
	})
}

// dropLocalChanges takes what the disk has for what was last synced. The view then differs
// from that, and is pulled over it.
func (p *pass) dropLocalChanges() {
	for _, it := range p.items {
		if !it.ignored && it.localChanged() && (it.local.exists() || it.shared.exists()) {
			it.wasLocal = it.local
			it.wasShared = it.local
			it.statChanged = true
		}
	}
}

// Revert drops the local changes of a folder that only receives. Ignored files stay.
func (s *Set) Revert(ctx context.Context, dir string) (Status, error) {
	s.changing.Lock()
	defer s.changing.Unlock()
	f, err := s.find(dir)
	if err != nil {
		return Status{}, err
	}
	if f.spec.Direction != ReceiveOnly {
		return Status{}, fault.Precondition.Errorf("%s sends its changes, so it has none to drop", f.spec.Dir).
			WithHint("`ivy restore` and `ivy revert` undo what was shared")
	}
	if err := f.request(ctx, syncRequest{rescan: true, revert: true}); err != nil {
		return Status{}, err
	}
	status := f.Status()
	for _, skip := range status.Skipped {
		if status.Err == nil && !isNeverShared(skip.Err) {
			return status, fmt.Errorf("%s%s is not as in the view: %w", status.Dir, skip.Path, skip.Err)
		}
	}
	return status, nil
}

func isNeverShared(why error) bool {
	reasons := []error{transfer.ErrSpecial, transfer.ErrHome, transfer.ErrMount, errLoop, errReserved, errTempName}
	return slices.ContainsFunc(reasons, func(reason error) bool { return errors.Is(why, reason) })
}
