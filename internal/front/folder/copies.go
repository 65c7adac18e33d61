package folder

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/tree"
)

var errEditedCopy = errors.New("a conflict copy stays on this machine; rename it to share it")

// hiddenSide is a version of a file that another hides.
type hiddenSide struct {
	version
	author string
}

func hiddenSides(s *tree.State, e tree.Entry) (sides []hiddenSide, err error) {
	if !e.Conflict || e.IsDir() {
		return nil, nil
	}
	clashes, err := s.Folded().Clashes(e)
	for _, clash := range clashes {
		if clash.Kind != fold.EditEdit {
			continue
		}
		for _, side := range clash.Sides[1:] {
			if side.Body != nil && s.Folded().Source.Purged.Hides(side.Body.Stamp) {
				continue
			}
			h := hiddenSide{version{Type: side.Claim.Ino.Type(), Target: side.Claim.Target}, "other"}
			wrote := side.Claim.Birth // and not who renamed it since
			if side.Body != nil {
				wrote = side.Body.Stamp
				h.Content = side.Body.Content
				h.Mtime = side.Body.Time
			}
			if !wrote.IsZero() {
				h.author = s.View().Member(wrote.Log.Member).Name
			}
			if h.Type == tree.File {
				h.Mode = fold.ModeOf(side.Claim.Node) & 0o777
			}
			sides = append(sides, h)
		}
	}
	return sides, err
}

// placeCopies gives each hidden side in a directory a name, under which it then
// counts as the shared version.
func (p *pass) placeCopies(byName map[string]*item, child func(string) *item) error {
	var conflicted []string
	copies := map[string][]*item{}
	for name, it := range byName {
		if it.entry.Conflict {
			conflicted = append(conflicted, name)
		} else if it.row.CopyOf != "" && !it.entry.Exists() {
			copies[it.row.CopyOf] = append(copies[it.row.CopyOf], it)
		}
	}
	slices.Sort(conflicted)
	for _, name := range conflicted {
		sides, err := hiddenSides(p.state, byName[name].entry)
		if err != nil {
			return err
		}
		place := func(it *item, side hiddenSide) {
			it.copy, it.copyOf, it.shared = true, name, side.version
			byName[name].hasCopy = byName[name].hasCopy || it.info.Type != 0
		}
		sides = slices.DeleteFunc(sides, func(side hiddenSide) bool {
			i := slices.IndexFunc(copies[name], func(it *item) bool { return it.row.Shared.sameBytes(side.version) })
			if i >= 0 {
				place(copies[name][i], side)
			}
			return i >= 0
		})
		for _, side := range sides {
			it := child(fold.Marked(name, side.author))
			for try := 2; !it.fits(name, side); try++ {
				it = child(fold.Marked(name, fmt.Sprintf("%s-%d", side.author, try)))
			}
			place(it, side)
		}
	}
	return nil
}

// fits reports whether its name can take a copy of side. It may hold an outdated
// copy, or this one with no row for it.
func (it *item) fits(of string, side hiddenSide) bool {
	switch {
	case it.copy || it.entry.Exists() || it.row.Local.exists() && it.row.CopyOf != of:
		return false
	case it.info.ID == transfer.FileID{}:
		return true
	case it.row.CopyOf == of:
		return it.info.Type == tree.Symlink || it.row.matches(it.info)
	}
	return it.info.Type == side.Type && (side.Type == tree.Symlink || it.info.Size == side.Content.Size && it.info.HasTime(time.Unix(0, side.Mtime)))
}

// dismiss resolves each conflict whose copies have all been deleted, in favour of
// what shows. A side that has had no copy yet keeps it open.
func (p *pass) dismiss(copies []*item) error {
	if len(copies) == 0 {
		return nil
	}
	gone := map[tree.Path][]version{}
	for _, it := range copies {
		of := it.parent.entry.Path.Join(it.copyOf)
		gone[of] = append(gone[of], it.wasShared)
	}
	s, err := p.view.Tree.State(p.ctx)
	if err != nil {
		return err
	}
	paths := slices.Sorted(maps.Keys(gone))
	under := paths[0]
	for !under.Contains(paths[len(paths)-1]) {
		under = under.Dir()
	}
	open, err := conflict.List(s, under)
	if err != nil {
		return err
	}
	_, err = p.change.Commit(p.ctx, func(tx *tree.Txn) error {
		for _, c := range open {
			if c.Kind != conflict.EditEdit || gone[c.Path] == nil {
				continue
			}
			e, err := s.Lookup(c.Path)
			if err != nil {
				return err
			}
			sides, err := hiddenSides(s, e)
			stands := func(side hiddenSide) bool { return !slices.ContainsFunc(gone[c.Path], side.sameBytes) }
			if err == nil && !slices.ContainsFunc(sides, stands) {
				err = c.Take(p.ctx, tx, 0)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	return err
}
