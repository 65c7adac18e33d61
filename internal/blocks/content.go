package blocks

import (
	"context"
	"iter"
	"slices"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Set is a set of blocks.
type Set map[objects.ID]bool

// SetOf returns the set of ids.
func SetOf(ids []objects.ID) Set {
	set := make(Set, len(ids))
	for _, id := range ids {
		set[id] = true
	}
	return set
}

// Local returns the vault of t that fetches nothing.
func Local(t *tree.Tree) *objects.Vault { return t.Vault().WithFetch(nil) }

// ContentsOf returns all that it takes to read e, and each side of its conflict.
func ContentsOf(e tree.Entry) (contents []objects.Content) {
	for _, b := range fold.Sides(e) {
		contents = append(contents, b.Content)
	}
	if _, plain := fold.Plain(e); !plain {
		contents = append(contents, fold.Sources(e)...)
	}
	return contents
}

// Known adds to seen the blocks of contents, as far as vault has their lists, and
// returns those that are new to it.
func Known(vault *objects.Vault, seen Set, contents ...objects.Content) (ids []objects.ID) {
	var visit func([]objects.Content)
	visit = func(contents []objects.Content) {
		for _, c := range contents {
			if c.Block.IsZero() || seen[c.Block] {
				continue
			}
			seen[c.Block] = true
			ids = append(ids, c.Block)
			pieces, _ := vault.List(c) // under a list that is lacking, nothing is known
			visit(pieces)
		}
	}
	visit(contents)
	return ids
}

// Unshared returns the lists and chunks of c that none of bases has, as far as vault has
// their lists. It looks inside only what differs, so a small change to a large file is
// quick.
func Unshared(vault *objects.Vault, c objects.Content, bases []objects.Content) (unshared []objects.Content) {
	newer, older := []objects.Content{c}, slices.Clone(bases)
	seen := Set{{}: true}
	for len(newer) > 0 {
		inNewer, inOlder := topsOf(newer), topsOf(older)
		newer = slices.DeleteFunc(newer, func(p objects.Content) bool { return inOlder[p.Block] })
		older = slices.DeleteFunc(older, func(p objects.Content) bool { return inNewer[p.Block] })
		var level uint8
		for _, p := range slices.Concat(newer, older) {
			level = max(level, p.Level)
		}
		var opened []objects.Content
		newer, opened = openLevel(vault, newer, level, seen)
		unshared = append(unshared, opened...)
		older, _ = openLevel(vault, older, level, Set{})
	}
	return unshared
}

func topsOf(contents []objects.Content) Set {
	set := make(Set, len(contents))
	for _, c := range contents {
		set[c.Block] = true
	}
	return set
}

// openLevel replaces the contents of one level by their pieces, and also returns them.
func openLevel(vault *objects.Vault, contents []objects.Content, level uint8, seen Set) (below, opened []objects.Content) {
	for _, c := range contents {
		if c.Level < level {
			below = append(below, c)
		} else if !seen[c.Block] {
			seen[c.Block] = true
			opened = append(opened, c)
			pieces, _ := vault.List(c) // under a list that is lacking, nothing is known
			below = append(below, pieces...)
		}
	}
	return below, opened
}

// Written yields the content of every write in s, present or past.
func Written(ctx context.Context, s *tree.State) iter.Seq2[objects.Content, error] {
	return func(yield func(objects.Content, error) bool) {
		var last refs.Log
		for _, tip := range s.Tips() {
			if tip.Log == last { // another branch of a fork
				continue
			}
			last = tip.Log
			for applied, err := range s.Folded().Records(tip.Log, 1) {
				var contents []objects.Content
				if err == nil && !applied.Skipped {
					contents, err = WrittenBy(s, applied.Record)
				}
				if err == nil {
					err = ctx.Err()
				}
				if err != nil {
					yield(objects.Content{}, err)
					return
				}
				for _, c := range contents {
					if !yield(c, nil) {
						return
					}
				}
			}
		}
	}
}

// WrittenBy returns the contents that one record wrote.
func WrittenBy(s *tree.State, record objects.ID) (contents []objects.Content, err error) {
	source := s.Folded().Source
	rec, err := source.Get(record)
	if err != nil {
		return nil, err
	}
	for op, err := range source.Ops(rec) {
		if err != nil {
			return nil, err
		}
		if op.Content != nil && !op.Content.Block.IsZero() {
			contents = append(contents, *op.Content)
		}
	}
	return contents, nil
}

// Files yields the files at or under roots, each once.
func Files(s *tree.State, roots ...tree.Entry) iter.Seq2[tree.Entry, error] {
	return func(yield func(tree.Entry, error) bool) {
		subtrees, walked := SubtreesOf(roots), map[tree.Path]bool{}
		for _, root := range roots {
			if walked[root.Path] || root.Path != "/" && subtrees.Cover(root.Path.Dir()) {
				continue
			}
			walked[root.Path] = true
			for e, err := range s.Walk(root) {
				if err != nil {
					yield(e, err)
					return
				}
				if e.Type == tree.File && !yield(e, nil) {
					return
				}
			}
		}
	}
}

// Subtrees is a set of paths, each with all that lies under it.
type Subtrees map[tree.Path]bool

// SubtreesOf returns the subtrees at entries.
func SubtreesOf(entries []tree.Entry) Subtrees {
	set := Subtrees{}
	for _, e := range entries {
		set[e.Path] = true
	}
	return set
}

// Cover reports whether p is in one of the subtrees.
func (set Subtrees) Cover(p tree.Path) bool {
	for len(set) > 0 && !set[p] && len(p) > 1 {
		p = p.Dir()
	}
	return set[p]
}
