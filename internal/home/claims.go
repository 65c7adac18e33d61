package home

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"example.org/ivy/internal/peer/lock"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// claimWait outlasts the Prepare of a member who has died.
const claimWait = 30 * time.Second

// claim makes sure that no connected member acts on opts.Claims until release,
// and that their newest records are here.
func (v *View) claim(ctx context.Context, opts WriteOptions) (release func(), warnings []string, err error) {
	release = func() {}
	if len(opts.Claims) == 0 || opts.Async {
		return release, nil, nil
	}
	if !opts.Recalled {
		if err := v.recallClaimed(ctx, opts.Claims); err != nil {
			return nil, nil, err
		}
	}
	locks := v.Home.locks
	r := lock.Request{What: string(opts.Claims[0]), Writers: true, Waive: opts.Visible, Wait: cmp.Or(opts.Timeout, claimWait)}
	if len(opts.Claims) > 1 {
		r.What = fmt.Sprintf("one of %d paths", len(opts.Claims))
	}
	missed := locks.Absent(v.Lineage, r, nil)
	if len(locks.Peers(v.Lineage, r)) > 0 { // else the transaction is exclusion enough
		s, err := v.Tree.State(ctx)
		if err != nil {
			return nil, nil, err
		}
		for _, p := range opts.Claims {
			r.Names = append(r.Names, claimNames(s, p)...)
		}
		hold, err := locks.Acquire(ctx, v.Lineage, r)
		if err != nil {
			return nil, nil, err
		}
		release = func() { hold.Release() }
		missed = hold.Missed
	}
	if len(missed) > 0 {
		warnings = []string{fmt.Sprintf("could not reach %s; if they change %s too, that will be a conflict", Names(missed), r.What)}
	}
	return release, warnings, nil
}

// claimNames also covers the other ways to p: symlinks, hard links, and the name
// that a directory had until a moment ago.
func claimNames(s *tree.State, p tree.Path) (names []lock.Name) {
	if e, err := s.Follow(p); err == nil && !e.IsDir() {
		names = append(names, lock.Inodes.Name(string(e.Ino[:])))
	}
	for above := p.Dir(); ; above = above.Dir() {
		if dir, err := s.Follow(above); err == nil {
			rest := above.Rel(p)
			return append(names, lock.Paths.Name(string(dir.Path.Join(rest))), lock.Slots.Name(string(dir.Ino[:])+rest))
		}
		if above == "/" {
			return append(names, lock.Paths.Name(string(p)))
		}
	}
}

// Names lists members for a message.
func Names(members []refs.Member) string {
	const most = 5
	var names []string
	for _, m := range members[:min(len(members), most)] {
		names = append(names, m.Name)
	}
	if len(members) > most {
		names = append(names, fmt.Sprintf("and %d more", len(members)-most))
	}
	return strings.Join(names, ", ")
}
