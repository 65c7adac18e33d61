package cli

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"
	"sync"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/view/resolver"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

type resolvedJSON struct {
	pathJSON
	Kind     conflict.Kind `json:"kind"`
	Resolved bool          `json:"resolved"`
	Reason   string        `json:"reason,omitempty"`
	Added    []pathJSON    `json:"added,omitempty"`
}

// resolving is one run of resolve.
type resolving struct {
	*app
	take, with, file string
	keepBoth, merge  bool
	registered       resolver.Rules

	view  *home.View
	state *tree.State
	local func() (objects.Content, error) // one file may have several conflicts, and a pipe reads once
}

// remedy closes one conflict, and returns the paths that it added.
type remedy func(*tree.Txn) ([]tree.Path, error)

func resolveCommand(a *app) *cobra.Command {
	r := &resolving{app: a}
	c := &cobra.Command{
		Use: "resolve [PATH...]", Short: "Close conflicts, for every member",
		Long: `Close the conflicts at or under each PATH, or all of them, for every member. It
exits 1 if any stays open. The sides that lose stay in the history.

With no option it runs the resolvers that are registered for the paths, as by
ivy config set 'resolver.*.log' union.`,
		Example: `  ivy resolve /plan.md --merge
  ivy resolve /photos --keep-both
  ivy resolve /plan.md --take laptop
  ivy resolve /plan.md --with 'git merge-file --union %A %O %B'`,
		RunE: func(c *cobra.Command, args []string) error {
			for _, name := range []string{"take", "with", "file"} {
				if f := c.Flags().Lookup(name); f.Changed && f.Value.String() == "" {
					return fault.Usage.Errorf("--%s is empty", name)
				}
			}
			return r.run(c.Context(), args)
		},
	}
	c.Flags().StringVar(&r.take, "take", "", "keep the side of `WHO`: a member, a side's view key, or partitionN")
	c.Flags().BoolVar(&r.keepBoth, "keep-both", false, "keep what shows, and the other sides under new names")
	c.Flags().BoolVar(&r.merge, "merge", false, "merge text by lines; a file whose changes overlap stays open")
	c.Flags().StringVar(&r.with, "with", "", "run `CMD` as a git merge driver (%O %A %B %P), or union")
	c.Flags().StringVar(&r.file, "file", "", "give the file the bytes of `LOCAL`, or of stdin for -")
	c.MarkFlagsMutuallyExclusive("take", "keep-both", "merge", "with", "file")
	return a.rewrites(c)
}

// rewrites is [app.writes] for a command that needs a past, and so starts no home.
func (a *app) rewrites(c *cobra.Command) *cobra.Command {
	delete(a.writes(c).Annotations, string(creates))
	return c
}

// readToWrite is [app.read] for a command that [app.rewrites].
func (a *app) readToWrite(ctx context.Context) (*home.View, *tree.State, error) {
	v, s, err := a.read(ctx)
	if err == nil {
		_, err = a.writable(ctx)
	}
	return v, s, err
}

func (r *resolving) run(ctx context.Context, args []string) error {
	paths, err := parsePaths(args)
	if err == nil && r.with != "" {
		err = resolver.Check(r.with)
	}
	if err == nil {
		r.view, r.state, err = r.readToWrite(ctx)
	}
	if err != nil {
		return err
	}
	open, err := conflictsAt(r.state, paths)
	r.registered = r.view.Home.Resolvers()
	if err == nil {
		err = r.check(open)
	}
	if err != nil {
		return err
	}
	if len(open) == 0 {
		r.notef("no conflicts to resolve")
		return nil
	}
	r.local = sync.OnceValues(func() (objects.Content, error) { return r.readLocal(ctx) })
	remedies, results := make([]remedy, len(open)), make([]resolvedJSON, len(open))
	for i, c := range open {
		results[i] = resolvedJSON{pathJSON: pathOf(c.Path), Kind: c.Kind}
		remedies[i], err = r.plan(ctx, c)
		if resolver.IsDeclined(err) {
			remedies[i], results[i].Reason = nil, err.Error()
		} else if err != nil {
			return err
		}
	}
	r.writing.OwnBase = true
	_, err = r.write(ctx, r.view, nil, func(tx *tree.Txn) error {
		for i, fix := range remedies {
			if fix == nil {
				continue
			}
			added, err := fix(tx)
			if err != nil {
				return err
			}
			for _, p := range added {
				results[i].Added = append(results[i].Added, pathOf(p))
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return r.show(ctx, open, results)
}

func (r *resolving) check(open []conflict.Conflict) error {
	switch {
	case r.take != "":
		_, err := r.state.View().Find(r.take)
		if _, notKey := objects.ParseID(r.take); notKey == nil || partitionNumber(r.take) > 0 {
			return nil
		}
		return err
	case r.file != "" && len(open) > 0 && open[0].Path != open[len(open)-1].Path:
		return fault.Usage.Errorf("--file is for one file, and %s and %s both have conflicts", open[0].Path, open[len(open)-1].Path)
	case r.with == "" && r.file == "" && !r.keepBoth && !r.merge && len(r.registered) == 0:
		return fault.Usage.Errorf("say how to resolve: --merge, --keep-both, --take WHO, --with CMD or --file LOCAL").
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
	case r.keepBoth:
		return func(tx *tree.Txn) ([]tree.Path, error) { return c.KeepBoth(ctx, tx) }, nil
	case r.take != "":
		side, err := r.side(c)
		return func(tx *tree.Txn) ([]tree.Path, error) { return nil, c.Take(ctx, tx, side) }, err
	case r.file != "":
		if !slices.Contains([]conflict.Kind{conflict.EditEdit, conflict.Merged, conflict.DeleteEdit, conflict.CreateCreate}, c.Kind) ||
			!slices.ContainsFunc(c.Sides, func(s conflict.Side) bool { return s.Type == tree.File }) {
			return nil, resolver.Declined("it is not about the bytes of a file")
		}
		content, err = r.local()
	case r.merge || r.with != "" || registered:
		if r.merge {
			rule.Resolver = resolver.Merge
		}
		run := func(ctx context.Context, argv []string) (int, error) { return r.call.Exec(ctx, argv, nil) }
		joiner := resolver.Resolver{Tree: r.view.Tree, State: r.state, Vault: r.vault(ctx, r.view), Run: run}
		content, err = joiner.Join(ctx, c, cmp.Or(r.with, rule.Resolver))
	default:
		err = resolver.Declined("no resolver is registered for it")
	}
	return func(tx *tree.Txn) ([]tree.Path, error) { return nil, c.Replace(ctx, tx, content) }, err
}

func (r *resolving) readLocal(ctx context.Context) (none objects.Content, err error) {
	in := r.call.Stdin
	if r.file != "-" {
		f, err := r.call.Open(r.file)
		if err != nil {
			return none, localFault(r.file, err)
		}
		defer f.Close()
		in = f
	}
	w := r.vault(ctx, r.view).NewWriter(ctx)
	_, _ = w.ReadFrom(in) // it keeps its first error for Close
	content, err := w.Close()
	if err == nil && !r.call.Alive() {
		err = fault.Failure.Errorf("interrupted before the end of the input")
	}
	return content, err
}

// partitionNumber reads "partition2" or "2", and returns 0 for anything else.
func partitionNumber(word string) int {
	n, _ := strconv.ParseUint(strings.TrimPrefix(word, "partition"), 10, 16)
	return int(n)
}

func (r *resolving) side(c conflict.Conflict) (int, error) {
	if m, err := r.state.View().Find(r.take); err == nil {
		i, several := sideOfMember(c, m.Key)
		if several {
			return 0, resolver.Declined(m.Name + " wrote more than one side; name one as partition1, partition2 and so on")
		}
		if i >= 0 {
			return i, nil
		}
	}
	for i, side := range c.Sides {
		if b, err := side.View.Block(); partitionNumber(r.take) == i+1 || err == nil && b.ID().String() == r.take {
			return i, nil
		}
	}
	return 0, resolver.Declined(r.take + " has no side in it")
}

// sideOfMember returns the side that a member wrote last, else wrote, else has edited
// since. It is -1 if there is none, or there are several.
func sideOfMember(c conflict.Conflict, key refs.Key) (side int, several bool) {
	for _, theirs := range []func(conflict.Side) bool{
		func(s conflict.Side) bool { return len(s.Authors) > 0 && s.Authors[0] == key },
		func(s conflict.Side) bool { return slices.Contains(s.Authors, key) },
		func(s conflict.Side) bool { return slices.Contains(s.Editors, key) },
	} {
		if i := slices.IndexFunc(c.Sides, theirs); i >= 0 && slices.ContainsFunc(c.Sides[i+1:], theirs) {
			return -1, true
		} else if i >= 0 {
			return i, false
		}
	}
	return -1, false
}

// show reports from the state after the write, in which others may have had a say.
func (r *resolving) show(ctx context.Context, open []conflict.Conflict, results []resolvedJSON) error {
	s, err := r.view.Tree.State(ctx)
	if err != nil {
		return err
	}
	var outcome error
	t := r.out.Table()
	for i, c := range open {
		j := &results[i]
		still, err := c.OpenIn(s)
		if err != nil {
			return err
		}
		j.Resolved = !still
		if still {
			j.Reason = cmp.Or(j.Reason, "it has changed meanwhile")
			outcome = errFound
			r.warnf("%s stays open: %s", c.Path, j.Reason)
		} else {
			j.Reason = ""
			if !r.json {
				t.Row(term.Cell{Text: "resolved", Style: term.Good}, term.Cell{Text: j.Path})
			}
		}
		if r.json {
			err = emit(r.app, j)
		} else {
			for _, added := range j.Added {
				t.Row(term.Cell{Text: "added", Style: term.Good}, term.Cell{Text: added.Path})
			}
		}
		if err != nil {
			return err
		}
	}
	if err := t.Close(); err != nil {
		return err
	}
	outcome = cmp.Or(outcome, r.uncovered(s, open, results))
	if outcome != nil {
		r.hint("`ivy lc` shows what is open, and other ways to resolve it")
	}
	return outcome
}

// uncovered reports conflicts that lay behind the resolved ones, or that they have made.
func (r *resolving) uncovered(s *tree.State, tried []conflict.Conflict, results []resolvedJSON) (outcome error) {
	paths := map[tree.Path]bool{}
	for _, c := range tried {
		for _, side := range c.Sides {
			paths[side.Path] = true
		}
	}
	for i, c := range tried {
		if !results[i].Resolved { // it has had its warning
			delete(paths, c.Path)
			for _, side := range c.Sides {
				delete(paths, side.Path)
			}
		}
	}
	entries, err := s.Conflicted()
	for _, e := range entries {
		if paths[e.Path] {
			r.warnf("%s has another conflict", e.Path)
			outcome = errFound
		}
	}
	return cmp.Or(err, outcome)
}
