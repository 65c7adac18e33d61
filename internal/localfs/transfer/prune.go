package transfer

import (
	"example.org/ivy/internal/localfs/ignore"
	"example.org/ivy/tree"
)

// prune removes from dir what the local directory lacks, and reports whether any
// name went.
func (a *applier) prune(it *item, dir tree.Entry, rel string) (bool, error) {
	removed, left, err := a.removeEntries(dir, rel, it.rules, it.has)
	a.src.receipt.exact = a.src.receipt.exact && !left
	return removed, err
}

func (a *applier) removeEntries(dir tree.Entry, rel string, rules *ignore.Rules, keep func(string) bool) (removed, left bool, err error) {
	var names []string
	for name, err := range a.tx.Names(dir) {
		if err != nil {
			return false, false, err
		}
		if keep == nil || !keep(name.Name) {
			names = append(names, name.Name)
		}
	}
	// Backwards, so that a file which a directory hides goes while it has its alias.
	for i := len(names) - 1; i >= 0; i-- {
		e, err := a.tx.Child(dir, names[i])
		if err != nil {
			return false, false, err
		}
		if !e.Exists() {
			continue
		}
		here := join(rel, names[i])
		stays := a.src.exclude.Match(here, e.IsDir()) || rules.Match(here, e.IsDir())
		if !stays && e.IsDir() {
			_, stays, err = a.removeEntries(e, here, rules, nil)
		}
		if !stays && err == nil {
			err = a.tx.Unlink(e)
			a.report(Removed, e)
		}
		if err != nil {
			return false, false, err
		}
		removed = removed || !stays
		left = left || stays
	}
	return removed, left, nil
}
