package folder

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"example.org/ivy/tree"
)

const (
	// stateDir, in the root of a folder, holds a file named by the folder's
	// ID. Without that marker the directory is not the one that was synced.
	stateDir = ".ivy"
	// guardWindow is for how long changes count as one.
	guardWindow = time.Minute
)

// Cause says why a folder has paused.
type Cause string

// The causes. Those that are not held, except LeftOut, end by themselves once what is
// missing is back.
const (
	Vanished   Cause = "vanished"
	Unshared   Cause = "unshared"
	MassChange Cause = "mass-change"
	Restored   Cause = "restored"
	Removed    Cause = "removed"
	LeftOut    Cause = "left-out"
	Unrepaired Cause = "unrepaired"
)

// Pause is the error of a folder that changes nothing, on either side.
type Pause struct {
	Cause  Cause
	Reason string
	held   bool // until the user ends it
}

func (p *Pause) Error() string { return p.Reason }

// Hint says how to go on.
func (p *Pause) Hint() string {
	switch p.Cause {
	case Vanished:
		return "bring the disk back, or run `ivy folder resume` to fill the directory from the view"
	case Unshared:
		return "`ivy folder resume` stores the local files there again; `ivy folder rm` detaches them"
	case Restored:
		return "`ivy folder resume` merges it with the view: nothing is deleted, and files that differ become conflicts"
	case Removed:
		return "its files stay as they are; `ivy folder rm` detaches it"
	case LeftOut:
		return "`ivy folder resume` follows the view again, and keeps the local files"
	case Unrepaired:
		return "it goes on once the repair arrives from a member who may write"
	}
	return "`ivy folder resume` shares the change; with --merge it brings the deleted files back instead"
}

func (s Spec) marker() string { return filepath.Join(s.Dir, stateDir, s.ID.String()) }

func (f *Folder) vanished() error {
	return &Pause{Cause: Vanished, Reason: "the directory is gone or was replaced: it has no marker in " + stateDir}
}

func (f *Folder) checkMarker() error {
	if _, err := os.Lstat(f.spec.marker()); err != nil {
		return f.vanished()
	}
	return nil
}

// checkCuts pauses the folder before a cut takes work off its disk.
func (p *pass) checkCuts() error {
	leftOut := p.view.OwnLeftOut(p.state.View())
	switch {
	case !p.state.View().Reads(p.view.Home.Key()):
		return &Pause{Cause: Removed, Reason: "this home was removed from the view"}
	case leftOut > 0 && leftOut != p.spec.LeftOut:
		return &Pause{Cause: LeftOut, Reason: "this home may now only read, and its last changes do not count in the view"}
	case p.state.Folded().Unrepaired:
		return &Pause{Cause: Unrepaired, Reason: "some work in the view built on changes that no longer count, and awaits its repair"}
	}
	return nil
}

// guard pauses the folder before it stores the loss of most of its files. It counts
// over a while, because a slow deletion is spread over many passes.
func (p *pass) guard(all []*facts, steps []step) error {
	files, least := destroyed(all, steps), p.owner.guardCount()
	files = slices.DeleteFunc(files, func(f *facts) bool { return p.tools.owns(f.path) || p.tools.wrote(f.path) })
	if len(files) == 0 || p.approved || least == 0 || p.checkSends() != nil {
		return nil
	}
	maps.DeleteFunc(p.losses, func(_ tree.Path, l loss) bool { return time.Since(l.at) > guardWindow })
	earlier := 0
	for _, l := range p.losses {
		if l.deleted {
			earlier++
		}
	}
	for _, f := range files {
		p.losses[f.path] = loss{time.Now(), !f.local.exists()}
	}
	if len(p.losses) < least {
		return nil
	}
	left, err := p.countFiles(0, "/", 2*len(p.losses))
	if err != nil || 2*len(p.losses) <= left+earlier {
		return err
	}
	reason := fmt.Sprintf("%d of %d files were deleted or rewritten at once", len(p.losses), max(left+earlier, len(p.losses)))
	return p.hold(MassChange, reason)
}

// hold pauses the folder until the user resumes it.
func (p *pass) hold(cause Cause, reason string) error {
	pause := &Pause{Cause: cause, Reason: reason, held: true}
	if err := p.owner.hold(p.spec.ID, pause); err != nil {
		return err
	}
	return pause
}

// loss is a file whose bytes were removed or replaced.
type loss struct {
	at      time.Time
	deleted bool
}
