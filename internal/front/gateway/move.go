package gateway

import (
	"net/http"
	"strings"

	"example.org/ivy/internal/share"
)

// copyOrMove replaces the destination in the same change, so a failure leaves it as it was.
func (q *request) copyOrMove() error {
	to, err := q.reference(q.Header.Get("Destination"))
	if err != nil {
		return err
	}
	overwrite := strings.ToUpper(q.Header.Get("Overwrite"))
	if overwrite != "" && overwrite != "T" && overwrite != "F" {
		return refuse(http.StatusBadRequest, "Overwrite is T or F")
	}
	if within(to, q.path) || within(q.path, to) {
		return refuse(http.StatusForbidden, "the source and the destination are the same, or one holds the other")
	}
	e, g, err := q.source()
	if err != nil {
		return err
	}
	old, err := q.current(to, false)
	if err != nil {
		return err
	}
	created := old.Version == share.Absent
	step := share.Step{Op: share.Copy, Path: q.path, To: to, IfVersion: g.version}
	switch {
	case overwrite != "F":
		step.Replace = true
		step.Recursive = true
	case created:
		step.ToVersion = share.Absent
	default:
		return refuse(http.StatusPreconditionFailed, "%s exists", to)
	}
	touches := []touch{{to, created || old.Type == share.Dir}}
	if q.Method == "MOVE" {
		step.Op = share.Move
		touches = append(touches, touch{q.path, true})
	}
	steps := []share.Step{step}
	if e.Type == share.Dir && !q.wholeTree() {
		if step.Op == share.Move || q.Header.Get("Depth") != "0" {
			return refuse(http.StatusBadRequest, "%s does not take that Depth", q.Method)
		}
		steps = emptyCopy(step, e.Mode)
	}
	if _, err := q.apply(g, touches, steps...); err != nil {
		return inParent(err)
	}
	if step.Op == share.Move {
		q.locks.drop(q.path)
	}
	if old.Type == share.Dir {
		q.locks.drop(to)
	}
	return q.stored(created)
}

// emptyCopy returns the steps that copy a directory without what it holds.
func emptyCopy(whole share.Step, mode uint32) (steps []share.Step) {
	if whole.IfVersion != "" {
		steps = append(steps, share.Step{Op: share.Expect, Path: whole.Path, IfVersion: whole.IfVersion})
	}
	if whole.Replace {
		steps = append(steps, share.Step{Op: share.Remove, Path: whole.To, Recursive: true, Force: true})
	}
	return append(steps, share.Step{Op: share.Mkdir, Path: whole.To, Mode: &mode})
}
