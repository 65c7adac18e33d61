package batch

import (
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/tree"
)

// Absent is the version of a path that does not exist.
const Absent = "absent"

// Expect refuses the whole change unless a path has a version, as far as connected members
// know. It changes nothing.
type Expect struct {
	Arg     edit.Arg
	Version string
}

func (x Expect) prepare(r *run) error {
	r.Claims = append(r.Claims, x.Arg.Path)
	return nil
}

func (x Expect) apply(_ *run, tx *tree.Txn) error {
	e, err := x.Arg.Find(tx.State, false)
	switch {
	case err != nil && !fault.IsAbsent(err):
		return err
	case x.Version == Absent && e.Exists():
		return edit.Exists(x.Arg.Path)
	case x.Version == Absent:
		return nil
	}
	// `ivy stat -L` gives the version of what a symlink leads to.
	if target, err := tx.Follow(x.Arg.Path); err == nil && target.Version() == x.Version {
		return nil
	}
	return checkVersion(x.Arg.Path, e, x.Version)
}

// checkVersion refuses e, which is what at holds, unless it has this version.
func checkVersion(at tree.Path, e tree.Entry, version string) error {
	switch {
	case !e.Exists():
		return fault.Precondition.Errorf("%s does not exist, so it is not at version %s", at, version)
	case e.Version() != strings.TrimSpace(version):
		return fault.Precondition.Errorf("%s has changed: its version is %s, not %s", at, e.Version(), version).
			WithHint("read it again, and redo the edit")
	}
	return nil
}
