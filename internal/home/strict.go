package home

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/units"
	"example.org/ivy/tree"
)

const (
	// maxNamed is how many paths in conflict a message names.
	maxNamed = 10
	// maxLinks ends a loop of symlinks. The command itself reports it.
	maxLinks = 64
)

// Reach says how far a command goes from the path that it names.
type Reach struct {
	// Follow goes through a symlink at the end of the path.
	Follow bool
	// Whole takes in all that is under a directory.
	Whole bool
}

// Disputed gathers the paths in conflict that a command reads or writes. Its zero value
// is ready. It serves one state, or the states of one transaction.
type Disputed struct {
	paths map[tree.Path]bool
	// peaceful is set once the whole view is known to have no conflict.
	peaceful bool
}

// Add notes the conflicts that paths reach in s, and those of the symlinks on the way.
// A path that leads nowhere is no error here. A file costs one lookup.
func (d *Disputed) Add(s *tree.State, reach Reach, paths ...tree.Path) error {
	dirs := map[tree.Path]bool{}
	for _, p := range paths {
		if d.peaceful {
			return nil
		}
		e, err := d.walk(s, p, reach.Follow)
		if err != nil {
			return err
		}
		d.note(e)
		if reach.Whole && e.IsDir() {
			dirs[e.Path] = true
		}
	}
	if len(dirs) == 0 {
		return nil
	}
	entries, err := s.Conflicted()
	d.peaceful = err == nil && len(entries) == 0
	for _, e := range entries {
		if isWithin(e.Path, dirs) {
			d.note(e)
		}
	}
	return err
}

// isWithin reports whether p is one of dirs, or under one.
func isWithin(p tree.Path, dirs map[tree.Path]bool) bool {
	for !dirs[p] && p != "/" {
		p = p.Dir()
	}
	return dirs[p]
}

// Note adds those of entries that are in conflict.
func (d *Disputed) Note(entries ...tree.Entry) {
	for _, e := range entries {
		d.note(e)
	}
}

func (d *Disputed) note(e tree.Entry) {
	if !e.Conflict {
		return
	}
	if d.paths == nil {
		d.paths = map[tree.Path]bool{}
	}
	d.paths[e.Path] = true
}

// walk returns what p leads to, or the zero Entry. It notes each symlink that it passes,
// since another side of that would lead elsewhere.
func (d *Disputed) walk(s *tree.State, p tree.Path, follow bool) (none tree.Entry, err error) {
	root, err := s.Root()
	if err != nil {
		return none, err
	}
	way, names := []tree.Entry{root}, p.Names()
	for links := 0; len(names) > 0; {
		name, dir := names[0], way[len(way)-1]
		names = names[1:]
		if !dir.IsDir() || links > maxLinks || len(name) > tree.MaxName {
			return none, nil
		}
		if name == ".." {
			way = way[:max(1, len(way)-1)]
		}
		if name == "" || name == "." || name == ".." {
			continue
		}
		e, err := s.Child(dir, name)
		if err != nil || !e.Exists() {
			return none, err
		}
		if e.Type != tree.Symlink || len(names) == 0 && !follow {
			way = append(way, e)
			continue
		}
		d.note(e)
		links++
		names = append(strings.Split(e.Target, "/"), names...)
		if strings.HasPrefix(e.Target, "/") {
			way = way[:1]
		}
	}
	return way[len(way)-1], nil
}

// Forget leaves out paths that the user hears of in another way.
func (d *Disputed) Forget(paths ...tree.Path) {
	for _, p := range paths {
		delete(d.paths, p)
	}
}

// Refusal is the error of a strict command, or nil if it has met no conflict.
func (d *Disputed) Refusal() error {
	if len(d.paths) == 0 {
		return nil
	}
	paths := slices.Sorted(maps.Keys(d.paths))
	what := string(paths[0]) + " has an open conflict"
	if len(paths) > 1 {
		what = fmt.Sprintf("%s and %s have open conflicts", paths[0], units.Count(len(paths)-1, "other path"))
	}
	return fault.Precondition.Errorf("%s, so nothing was done", what).
		WithHint("`ivy lc` shows how to resolve it; --strict or IVY_STRICT asked for this check")
}

// Warnings are for a command that goes ahead.
func (d *Disputed) Warnings() (warnings []string) {
	paths := slices.Sorted(maps.Keys(d.paths))
	for _, p := range paths[:min(len(paths), maxNamed)] {
		warnings = append(warnings, string(p)+" has an open conflict; see `ivy lc`")
	}
	if more := len(paths) - maxNamed; more > 0 {
		warnings = append(warnings, "there are open conflicts at "+units.Count(more, "more path"))
	}
	return warnings
}

// GuardConflicts is for a command that reads paths of s, with all under them. If they
// reach a conflict it returns warnings or, if strict, an error.
func GuardConflicts(s *tree.State, strict bool, paths ...tree.Path) (warnings []string, err error) {
	var d Disputed
	if err := d.Add(s, Reach{Follow: true, Whole: true}, paths...); err != nil {
		return nil, err
	}
	if strict {
		return nil, d.Refusal()
	}
	return d.Warnings(), nil
}
