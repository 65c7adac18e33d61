package folder

import (
	"maps"
	"slices"

	"example.org/ivy/tree"
)

// Status is how a folder is doing.
type Status struct {
	Spec
	// Working is set while changes are under way.
	Working bool
	// Err says why it has stopped. Unless it is a [*Pause], the folder keeps trying.
	Err error
	// Unwatched says why changes are found only by scanning.
	Unwatched error
	Skipped   []Skip
}

// Skip is a path, within a folder, that is not in step.
type Skip struct {
	Path tree.Path
	Err  error
}

// Status returns how the folder is doing, without waiting for a pass.
func (f *Folder) Status() Status {
	_, pending := f.inbox.due()
	f.mu.Lock()
	defer f.mu.Unlock()
	s := Status{Spec: f.spec, Working: f.working || pending, Err: f.err, Unwatched: f.unwatched}
	for _, p := range slices.Sorted(maps.Keys(f.skipped)) {
		s.Skipped = append(s.Skipped, Skip{p, f.skipped[p]})
	}
	return s
}
