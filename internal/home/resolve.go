package home

import (
	"cmp"
	"context"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/internal/view/resolver"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// ResolveRequest asks for the conflicts at or under Paths, or all, to be closed. At
// most one way may be set. With none, the registered resolvers run.
type ResolveRequest struct {
	WriteOptions

	// Take names the side to keep: by a member, its view key, or as partitionN.
	Take     string
	KeepBoth bool
	Merge    bool
	// With is a merge driver, or the name of a built-in resolver.
	With string
	// File is a path in Local, or "-", whose bytes the file gets.
	File string
	// Input, if set, is read for a File of "-", in place of Local.
	Input io.Reader
	// Editor is shell text that starts an editor on the merge.
	Editor string

	// Only, if set, is the one conflict to close, in place of Paths.
	Only *conflict.Conflict
	// DryRun reports what would close, and appends no record. Resolvers do run.
	DryRun bool

	Report Reporter
	Local  Local
	// Run starts a resolver that is a command.
	Run resolver.Runner
}

// Resolution is what became of one conflict.
type Resolution struct {
	conflict.Conflict
	Resolved bool
	// Reason says why it stays open.
	Reason string
	// Added are the new names that sides were given.
	Added []tree.Path
}

// Resolved is the outcome of [View.Resolve].
type Resolved struct {
	Written
	Conflicts []Resolution
	// Uncovered are the paths with a conflict that lay behind a resolved one, or that
	// resolving has made.
	Uncovered []tree.Path
}

// resolving is one call of [View.Resolve].
type resolving struct {
	ResolveRequest
	view       *View
	state      *tree.State
	registered resolver.Rules
	input      func() (objects.Content, error) // one file may have several conflicts, and a pipe reads once
	drafts     map[tree.Path]string            // the files that the editor has finished
}

// remedy closes one conflict, and returns the paths that it added.
type remedy func(*tree.Txn) ([]tree.Path, error)

// Resolve closes conflicts of s in one change. Those that it cannot close stay open,
// and are no error.
func (v *View) Resolve(ctx context.Context, s *tree.State, req ResolveRequest) (out Resolved, err error) {
	r := &resolving{ResolveRequest: req, view: v, state: s, registered: v.Home.resolvers()}
	r.drafts = map[tree.Path]string{}
	open, err := r.conflicts()
	if err != nil {
		return out, err
	}
	if err := r.check(open); err != nil {
		return out, err
	}
	if len(open) == 0 && r.Copies <= 1 {
		return out, nil
	}
	r.OwnBase = true // a resolution builds on the sides themselves
	change := v.NewChange(r.WriteOptions)
	defer change.Close()
	r.input = sync.OnceValues(func() (objects.Content, error) { return r.readInput(ctx) })
	remedies := make([]remedy, len(open))
	out.Conflicts = make([]Resolution, len(open))
	for i, c := range open {
		out.Conflicts[i].Conflict = c
		fix, err := r.plan(ctx, c)
		switch {
		case resolver.IsDeclined(err):
			out.Conflicts[i].Reason = err.Error()
		case err != nil:
			return out, err
		default:
			remedies[i] = fix
			change.Paths = append(change.Paths, c.Path)
		}
	}
	apply := func(tx *tree.Txn) (err error) {
		for i, fix := range remedies {
			if fix == nil {
				continue
			}
			out.Conflicts[i].Added, err = fix(tx)
			if err != nil {
				return err
			}
		}
		if r.DryRun {
			return out.review(tx.State)
		}
		return nil
	}
	if r.DryRun {
		err = change.Try(ctx, apply)
		return out, err
	}
	out.Written, err = change.Commit(ctx, apply)
	if err == nil {
		err = r.conclude(ctx, &out)
	}
	return out, err
}

func (r *resolving) conflicts() ([]conflict.Conflict, error) {
	if r.Only != nil {
		return []conflict.Conflict{*r.Only}, nil
	}
	return Conflicts(r.state, r.Paths)
}

// conclude finds what the write has closed, and drops the edited texts that it holds.
func (r *resolving) conclude(ctx context.Context, out *Resolved) error {
	s, err := r.view.Tree.State(ctx)
	if err != nil {
		return err
	}
	for _, draft := range r.drafts {
		resolver.DropDraft(draft)
	}
	return out.review(s)
}

func (r *resolving) joiner(ctx context.Context) resolver.Resolver {
	return resolver.Resolver{Tree: r.view.Tree, State: r.state, Vault: r.view.Vault(ctx, r.Timeout), Run: r.Run, Dir: r.view.Home.dir}
}

func (r *resolving) check(open []conflict.Conflict) error {
	switch {
	case r.Take != "":
		if _, notKey := objects.ParseID(r.Take); notKey == nil || partitionNumber(r.Take) > 0 {
			return nil
		}
		_, err := r.state.View().Find(r.Take)
		return err
	case r.File != "" && len(open) > 0 && open[0].Path != open[len(open)-1].Path:
		return fault.Usage.Errorf("--file is for one file, and %s and %s both have conflicts", open[0].Path, open[len(open)-1].Path)
	case r.With == "" && r.File == "" && r.Editor == "" && !r.KeepBoth && !r.Merge && len(r.registered) == 0:
		return fault.Usage.Errorf("say how to resolve: -i, --merge, --edit, --keep-both, --take WHO, --with CMD or --file LOCAL").
			WithHint("`ivy lc` suggests a command for each conflict")
	}
	return nil
}

// plan does the slow work, before the view is locked.
func (r *resolving) plan(ctx context.Context, c conflict.Conflict) (remedy, error) {
	var content objects.Content
	var err error
	rule, registered := r.registered.For(c.Path)
	switch {
	case r.KeepBoth:
		return func(tx *tree.Txn) ([]tree.Path, error) { return c.KeepBoth(ctx, tx) }, nil
	case r.Take != "":
		side, err := r.side(c)
		return func(tx *tree.Txn) ([]tree.Path, error) { return nil, c.Take(ctx, tx, side) }, err
	case r.File != "":
		if !isAboutBytes(c) {
			return nil, resolver.Declined("it is not about the bytes of a file")
		}
		content, err = r.input()
	case r.Editor != "":
		var draft string
		content, draft, err = r.joiner(ctx).Edit(ctx, c, r.Editor, func(text string) { r.Report.Warnf("%s", text) })
		if err == nil {
			r.drafts[c.Path] = draft
		}
	case r.Merge || r.With != "" || registered:
		if r.Merge {
			rule.Resolver = resolver.Merge
		}
		content, err = r.joiner(ctx).Join(ctx, c, cmp.Or(r.With, rule.Resolver))
	default:
		err = resolver.Declined("no resolver is registered for it")
	}
	return func(tx *tree.Txn) ([]tree.Path, error) { return nil, c.Replace(ctx, tx, content) }, err
}

func isAboutBytes(c conflict.Conflict) bool {
	kinds := []conflict.Kind{conflict.EditEdit, conflict.Merged, conflict.DeleteEdit, conflict.CreateCreate}
	return slices.Contains(kinds, c.Kind) && slices.ContainsFunc(c.Sides, func(s conflict.Side) bool { return s.Type == tree.File })
}

func (r *resolving) readInput(ctx context.Context) (none objects.Content, err error) {
	if r.Input != nil {
		return r.store(ctx, r.Input)
	}
	in := r.Local.Stdin()
	if r.File != "-" {
		f, err := r.Local.OpenFile(r.File, os.O_RDONLY, 0)
		if err != nil {
			return none, transfer.PathFault(r.File, err)
		}
		defer f.Close()
		in = f
	}
	content, err := r.store(ctx, in)
	if err == nil && !r.Local.Alive() {
		err = ErrInterrupted
	}
	return content, err
}

func (r *resolving) store(ctx context.Context, in io.Reader) (objects.Content, error) {
	w := r.view.Vault(ctx, r.Timeout).NewWriter(ctx)
	_, _ = w.ReadFrom(in) // it keeps its first error for Close
	return w.Close()
}

// partitionNumber reads "partition2" or "2", and returns 0 for anything else.
func partitionNumber(word string) int {
	n, _ := strconv.ParseUint(strings.TrimPrefix(word, "partition"), 10, 16)
	return int(n)
}

func (r *resolving) side(c conflict.Conflict) (int, error) {
	if m, err := r.state.View().Find(r.Take); err == nil {
		i, several := SideOf(c, m.Key)
		if several {
			return 0, resolver.Declined(m.Name + " wrote more than one side; name one as partition1, partition2 and so on")
		}
		if i >= 0 {
			return i, nil
		}
	}
	for i, side := range c.Sides {
		if b, err := side.View.Block(); partitionNumber(r.Take) == i+1 || err == nil && b.ID().String() == r.Take {
			return i, nil
		}
	}
	return 0, resolver.Declined(r.Take + " has no side in it")
}

// review finds what is still open after the write, in which others may have had a say.
func (out *Resolved) review(s *tree.State) error {
	out.Uncovered = nil
	touched := map[tree.Path]bool{}
	for i := range out.Conflicts {
		c := &out.Conflicts[i]
		open, err := c.OpenIn(s)
		if err != nil {
			return err
		}
		c.Resolved = !open
		if open {
			c.Reason = cmp.Or(c.Reason, "it has changed meanwhile")
		} else {
			c.Reason = ""
		}
		for _, side := range c.Sides {
			touched[side.Path] = true
		}
	}
	for _, c := range out.Conflicts {
		if !c.Resolved { // it is reported already
			delete(touched, c.Path)
			for _, side := range c.Sides {
				delete(touched, side.Path)
			}
		}
	}
	entries, err := s.Conflicted()
	for _, e := range entries {
		if touched[e.Path] {
			out.Uncovered = append(out.Uncovered, e.Path)
		}
	}
	return err
}
