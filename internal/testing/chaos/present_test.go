package chaos

// present is the view as the owner shows it at rest.
type present struct {
	evidence
	// tree leaves out the files that the owner cannot read.
	tree      snapshot
	conflicts []conflict
}

// readPresent has the owner read every file, and every side of a conflict.
func (w *world) readPresent() *present {
	p := &present{tree: snapshot{}, evidence: newEvidence()}
	for _, e := range w.list() {
		p.entries[e.Path] = e
		if e.Type != file {
			p.tree[e.Path] = string(e.Type)
			continue
		}
		if data, ok := w.gather(p, e.Path); ok {
			p.tree[e.Path] = describeFile(e.Mode, data)
		}
	}
	conflicts, result := query[conflict](w, w.owner(), "lc")
	w.expect(result, exitFound)
	p.conflicts = conflicts
	for _, c := range conflicts {
		for _, side := range c.Sides {
			if !side.Removed {
				w.gatherSide(p, side.View, side.Path.stem())
			}
		}
	}
	return p
}

// list returns all entries that the owner shows. The flags can choose a past state.
func (w *world) list(flags ...string) []entry {
	entries, result := query[entry](w, w.owner(), append([]string{"ls", "-R", "/"}, flags...)...)
	w.expect(result)
	return entries
}

// gather has the owner read a file, and adds its contents to the evidence.
func (w *world) gather(p *present, path viewPath, flags ...string) (data []byte, ok bool) {
	result, ok := w.read(unreadable, w.owner(), append(flags, string(path))...)
	if !ok {
		p.unreadable[path.stem()] = true
		return nil, false
	}
	p.found[path.stem()] = append(p.found[path.stem()], w.trace(result)...)
	return []byte(result.Stdout), true
}

// gatherSide reads one side of a conflict. Its view is a past state, in which the file
// may have an older name. If several names there have the stem, the others may be of
// versions that were rightly pruned, so the side is left to [world.uncoverSides].
func (w *world) gatherSide(p *present, view viewKey, wanted stem) {
	candidates := filter(w.list("--view", string(view)), func(e entry) bool {
		return e.Type == file && e.Path.stem() == wanted
	})
	if len(candidates) == 1 {
		w.gather(p, candidates[0].Path, "--view", string(view))
	}
}

// uncoverSides has the owner keep all sides of all conflicts as files, and reads those.
// A side's view does not show every side: a rename can give two sides the same view.
func (w *world) uncoverSides(p *present) {
	if len(p.conflicts) == 0 || len(p.unreadable) > 0 {
		return
	}
	// Closing one conflict can bring out another at the same path.
	w.eventually(func() []fault {
		result := w.owner().Try("resolve", "--keep-both")
		if result.Code != 0 {
			return []fault{{badExit, result.String()}}
		}
		return nil
	})
	for _, e := range w.list() {
		if e.Type == file {
			w.gather(p, e.Path)
		}
	}
}
