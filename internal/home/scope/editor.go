package scope

import (
	"context"
	"errors"
	"strings"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/share"
	"example.org/ivy/tree"
)

// editor turns the steps of one change into operations.
type editor struct {
	*scope
	ctx    context.Context
	strict bool
	steps  []step
	claim  claim
	// at is the path that an error is about.
	at tree.Path

	// What follows starts afresh with each transaction.
	tx       *tree.Txn
	outcomes []share.Outcome
	disputed home.Disputed
	spent    Usage
}

func (ed *editor) edit(tx *tree.Txn) error {
	ed.tx = tx
	ed.outcomes = make([]share.Outcome, len(ed.steps))
	ed.disputed = home.Disputed{}
	ed.spent = Usage{}
	for i, st := range ed.steps {
		ed.at = st.path
		outcome, err := ed.perform(st)
		if err != nil {
			return err
		}
		ed.outcomes[i] = outcome
	}
	if err := ed.disputed.Refusal(); err != nil && ed.strict {
		return plain{err}
	}
	return nil
}

// follows reports whether a step acts on what a symlink at its path leads to.
func (st step) follows() bool {
	writes := st.Op == share.Put || st.Op == share.Append
	makesPath := st.Op == share.Mkdir && st.Parents
	return (writes || makesPath) && !st.Replace && st.IfVersion != share.Absent
}

// exclusive reports whether a step fails if its name is taken.
func (st step) exclusive() bool {
	return st.IfVersion == share.Absent || st.Op == share.Mkdir && !st.Parents && !st.Replace
}

func (ed *editor) perform(st step) (none share.Outcome, err error) {
	creates := st.Op == share.Put || st.Op == share.Append || st.Op == share.Mkdir || st.Op == share.Link
	at, err := ed.locate(st.path, st.follows(), st.Parents && creates)
	tolerant := st.Op == share.Expect || st.Op == share.Remove && st.Force || st.IfVersion != "" && st.IfVersion != share.Absent
	if err != nil && (!tolerant || !fault.IsAbsent(err)) {
		return none, err
	}
	if err := ed.expect(st.path, at.Entry, st.IfVersion); err != nil {
		return none, err
	}
	switch {
	case st.Op == share.Expect, st.Op == share.Remove && st.Force && !at.Exists():
		return none, nil
	case !creates && !at.Exists():
		return none, missing(st.path, syscall.ENOENT)
	}
	if at.Conflict {
		ed.disputed.Note(at.Entry)
	}
	switch st.Op {
	case share.Put, share.Append:
		return ed.write(at, st)
	case share.Mkdir:
		return ed.mkdir(at, st)
	case share.Link:
		return ed.symlink(at, st)
	case share.SetAttrs:
		return ed.retouch(at, ed.attrs(st))
	case share.Remove:
		return share.Outcome{Action: share.Deleted}, ed.remove(at, st.Recursive)
	case share.Move, share.Copy:
		return ed.transfer(at, st)
	}
	return none, plain{fault.Usage.Errorf("%.40q is not an operation that this version of ivy knows", st.Op)}
}

func (ed *editor) locate(p tree.Path, follow, parents bool) (spot, error) {
	w := walker{scope: ed.scope, state: ed.tx.State}
	if parents {
		w.mkdir = func(at spot) (tree.Entry, error) {
			n, err := ed.newAt(at, tree.Attrs{}, 0)
			if err != nil {
				return tree.Entry{}, err
			}
			return ed.tx.Mkdir(n)
		}
	}
	return w.locate(p, follow)
}

// expect refuses e, which is what p holds, unless it has this version.
func (ed *editor) expect(p tree.Path, e tree.Entry, version share.Version) error {
	version = share.Version(strings.TrimSpace(string(version)))
	switch {
	case version == "", version == share.Absent && !e.Exists():
		return nil
	case version == share.Absent:
		return refuse(p, syscall.EEXIST)
	case !e.Exists():
		return plain{fault.Precondition.Errorf("%s does not exist, so it is not at version %.64s", p, version)}
	case e.Version() != string(version):
		return changed(p, e, version)
	}
	return nil
}

func changed(p tree.Path, e tree.Entry, expected share.Version) error {
	return plain{fault.Precondition.Errorf("%s has changed: its version is %s, not %.64s", p, e.Version(), expected).
		WithHint("read it again")}
}

// newAt describes a name that is about to be made, and counts it and its bytes.
func (ed *editor) newAt(at spot, attrs tree.Attrs, size int64) (tree.New, error) {
	// The tree's own check sees only the part of the path that lies in the scope.
	if ed.real(at.path).Depth() > tree.MaxDepth {
		return tree.New{}, plain{fault.Usage.Errorf("%.40s…: %w", at.path, syscall.ENAMETOOLONG)}
	}
	return tree.New{Dir: at.dir, Name: at.name, Attrs: attrs}, ed.spend(size)
}

// spend counts one changed path. Uploads were claimed as they came, so only copies can be
// past the quota in bytes here.
func (ed *editor) spend(size int64) error {
	ed.spent.Steps++
	ed.spent.Bytes += size
	if ed.spent.Steps > 2*share.MaxSteps {
		return tooManySteps()
	}
	return ed.claim.take(cost{Usage: Usage{
		Bytes: max(0, ed.spent.Bytes-ed.claim.taken.Bytes),
		Steps: max(0, ed.spent.Steps-ed.claim.taken.Steps),
	}})
}

var errRoot = errors.New("the root itself cannot be removed, moved or replaced")

// checkRemovable refuses to take the name of the root, or for a stranger that of a conflict:
// its hidden sides are work that they cannot see, and one may have a name outside.
func (ed *editor) checkRemovable(e tree.Entry) error {
	switch {
	case e.Path == "/":
		return plain{fault.Denied.Errorf("%w", errRoot)}
	case e.Conflict && ed.confined:
		return plain{fault.Precondition.Errorf("%s has an open conflict, which a member has to resolve first", e.Path)}
	}
	return nil
}
