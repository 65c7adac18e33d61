package guest

import (
	"slices"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/batch"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/share"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/tree"
)

// This file gives mkdir, mv and rm the meaning that they have in package edit.

func (p *plan) mkdir(m batch.Mkdir) error {
	for _, arg := range m.Args {
		var missing []tree.Path // each gets a step of its own, so that it is listed
		for dir := arg.Dir(); m.Parents && dir != "/"; dir = dir.Dir() {
			e, err := p.find(dir)
			if err != nil {
				return err
			}
			if e.Exists() {
				break
			}
			missing = append(missing, dir)
		}
		for _, dir := range slices.Backward(missing) {
			p.add(share.Step{Op: share.Mkdir, Path: share.Path(dir), Parents: true}, history.Change{Action: history.Add, Path: dir, Type: tree.Dir})
		}
		step := share.Step{Op: share.Mkdir, Path: share.Path(arg.Path), Mode: &m.Mode, Parents: m.Parents}
		p.add(step, history.Change{Action: history.Add, Path: arg.Path, Type: tree.Dir})
	}
	return nil
}

// itself returns the entry that arg names, which mv and rm never take for its target.
func (p *plan) itself(arg edit.Arg) (tree.Entry, error) {
	e, err := p.Lookup(arg.Path)
	if err == nil && arg.Slash && !e.IsDir() {
		err = fault.Missing.Errorf("%s/: %w", arg.Path, syscall.ENOTDIR)
	}
	return e, err
}

func (p *plan) move(m batch.Move) error {
	sources := make([]tree.Entry, len(m.Sources))
	for i, src := range m.Sources {
		if src.Dot {
			return fault.Usage.Errorf("cannot move the root, \".\" or \"..\"")
		}
		var err error
		sources[i], err = p.itself(src)
		if err != nil {
			return err
		}
	}
	if m.Dest.Exact && len(sources) > 1 {
		return fault.Usage.Errorf("-T takes one source, not %d", len(sources))
	}
	_, err := edit.Arg{Path: m.Dest.Path, Slash: true}.Find(p, true)
	inside := len(sources) > 1 || !m.Dest.Exact && !fault.IsAbsent(err)
	if inside && err != nil {
		return err
	}
	taken := map[tree.Path]bool{}
	for _, e := range sources {
		to := m.Dest.Path
		if inside {
			to = to.Join(e.Name())
		}
		if taken[to] {
			return fault.Precondition.Errorf("two sources would both become %s", to)
		}
		taken[to] = true
		if err := p.rename(e, to, m.Dest.Slash && !inside, m.Keep); err != nil {
			return err
		}
	}
	return nil
}

func (p *plan) rename(e tree.Entry, to tree.Path, onlyDir, keep bool) error {
	old, err := p.find(to)
	switch {
	case err != nil:
		return err
	case keep && old.Exists():
		return nil
	case to == e.Path:
		return fault.Precondition.Errorf("%s and %s are the same file", e.Path, to)
	case onlyDir && !e.IsDir() && !old.IsDir():
		return fault.Missing.Errorf("%s/: %w", to, syscall.ENOTDIR)
	}
	step := share.Step{Op: share.Move, Path: share.Path(e.Path), To: share.Path(to)}
	if keep {
		step.ToVersion = share.Absent
	}
	p.add(step, history.Change{Action: history.Rename, Path: to, From: e.Path, Type: e.Type})
	return nil
}

func (p *plan) remove(rm batch.Remove) error {
	how := rm.How
	for _, arg := range rm.Args {
		e, err := p.itself(arg)
		switch {
		case how.Force && fault.IsAbsent(err):
			continue
		case err != nil:
			return err
		case e.Path == "/" && (!how.Root || !how.Recursive):
			return fault.Usage.Errorf("refusing to remove the root of the link").
				WithHint("`ivy rm -r --no-preserve-root /` removes all that it holds")
		case arg.Dot && e.Path != "/":
			return fault.Usage.Errorf("refusing to remove %s by the name \".\" or \"..\"", e.Path)
		case e.IsDir() && !how.Recursive && !how.EmptyDirs:
			return edit.IsDirectory(e.Path).WithHint("`ivy rm -r` removes a directory with all that it holds")
		}
		if err := p.unlink(e, how); err != nil {
			return err
		}
	}
	return nil
}

func (p *plan) unlink(top tree.Entry, how edit.Removal) error {
	if err := p.Load(top); err != nil {
		return err
	}
	entries := []tree.Entry{top}
	if top.Path == "/" {
		entries, _ = p.cache.childrenOf(top.Path)
	}
	for _, e := range entries {
		p.add(share.Step{Op: share.Remove, Path: share.Path(e.Path), Recursive: how.Recursive, Force: how.Force}, p.deletions(nil, e)...)
	}
	return nil
}

// deletions appends what goes with e, and then e.
func (p *plan) deletions(gone []history.Change, e tree.Entry) []history.Change {
	if e.IsDir() {
		entries, _ := p.cache.childrenOf(e.Path)
		for _, child := range entries {
			gone = p.deletions(gone, child)
		}
	}
	return append(gone, history.Change{Action: history.Delete, Path: e.Path, Type: e.Type})
}
