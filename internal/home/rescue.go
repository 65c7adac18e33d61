package home

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/fetch"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Remove takes a member out of the view. It first fetches what only they hold, for at
// most timeout, and then removes them in any case. The warnings name what is out of reach.
func (v *View) Remove(ctx context.Context, member refs.Key, timeout time.Duration) (warnings []string, err error) {
	view := v.Lineage.View()
	allowed := member != view.Owner && view.CheckGrant(v.Home.Key(), view.Member(member).Rank()) == nil
	if allowed && view.Reads(member) && member != v.Home.Key() {
		warnings = v.rescue(ctx, v, []refs.Key{member}, timeout)
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if err := v.Lineage.Remove(v.Home.identity, member); err != nil {
		return nil, err
	}
	return warnings, nil
}

// rescuer fetches what a view is about to lose with some of its machines.
type rescuer struct {
	home    *Home
	vault   *objects.Vault
	fetcher *fetch.Fetcher
	leaving []refs.Key
}

// rescue makes the home a holder of each version in v that only the leaving members of
// source have, as far as timeout allows. It warns of present files that nobody else holds.
func (v *View) rescue(ctx context.Context, source *View, leaving []refs.Key, timeout time.Duration) (warnings []string) {
	timeout = v.Home.Timeout(timeout)
	// One silent machine must not use up all the time.
	r := rescuer{home: v.Home, vault: blocks.Local(v.Tree), fetcher: source.Fetcher(timeout / 3), leaving: leaving}
	s, err := v.Tree.State(ctx)
	var present, past []objects.Content
	var paths []tree.Path
	if err == nil {
		paths, present, err = r.presentNotHere(s)
	}
	if err != nil {
		return []string{fmt.Sprintf("cannot tell which files only they hold: %v", err)}
	}
	limited, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	var lost []tree.Path
	for _, i := range r.fetchSoleCopies(limited, present) {
		lost = append(lost, paths[i])
	}
	seen := blocks.Set{}
	for _, c := range present {
		seen[c.Block] = true
	}
	for c, err := range blocks.Written(limited, s) {
		if err == nil && !seen[c.Block] && !v.Home.keeper.Gone(c.Block) && !r.here(c) {
			seen[c.Block] = true
			past = append(past, c)
		}
	}
	r.fetchSoleCopies(limited, past)
	if len(lost) == 0 {
		return nil
	}
	return []string{outOfReach(slices.Compact(lost))}
}

// here reports whether the home holds all of a content for good.
func (r rescuer) here(c objects.Content) bool {
	return !slices.ContainsFunc(blocks.Known(r.vault, blocks.Set{}, c), func(id objects.ID) bool {
		return r.home.store.Priority(id) != objects.Ordinary
	})
}

// presentNotHere returns the contents in s that the home does not hold, and their paths.
func (r rescuer) presentNotHere(s *tree.State) (paths []tree.Path, contents []objects.Content, err error) {
	root, err := s.Root()
	if err != nil {
		return nil, nil, err
	}
	for e, err := range blocks.Files(s, root) {
		if err != nil {
			return nil, nil, err
		}
		for _, c := range blocks.ContentsOf(e) {
			if !r.here(c) {
				paths = append(paths, e.Path)
				contents = append(contents, c)
			}
		}
	}
	return paths, contents, nil
}

// fetchSoleCopies keeps the contents that no machine which stays is known to hold. It
// returns the indexes of those that it could not get.
func (r rescuer) fetchSoleCopies(ctx context.Context, contents []objects.Content) (failed []int) {
	found, err := r.fetcher.Locate(ctx, contents, fetch.Search{Durable: true, Without: r.leaving})
	var atRisk []int
	var wanted []objects.Content
	for i, c := range contents {
		if err != nil || found[i] > fetch.Elsewhere {
			atRisk = append(atRisk, i)
			wanted = append(wanted, c)
		}
	}
	if err := r.home.cache.Keep(ctx, r.fetcher, wanted, nil); err != nil && ctx.Err() == nil && !fault.IsUnreachable(err) {
		r.home.log.Warn("cannot keep what a leaving member holds", "error", err)
	}
	return slices.DeleteFunc(atRisk, func(i int) bool { return r.here(contents[i]) })
}

func outOfReach(paths []tree.Path) string {
	const most = 10
	var names []string
	for _, path := range paths[:min(len(paths), most)] {
		names = append(names, string(path))
	}
	list := strings.Join(names, ", ")
	if len(paths) > most {
		list += fmt.Sprintf(" and %d more files", len(paths)-most)
	}
	return fmt.Sprintf("out of reach, as no machine that stays in the view and answers has the data: %s; `ivy whereis` shows who holds what", list)
}
