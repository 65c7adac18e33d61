package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

type conflictJSON struct {
	pathJSON
	Kind   conflict.Kind `json:"kind"`
	Before objects.ID    `json:"before"`
	Sides  []sideJSON    `json:"sides"`
	inViewJSON
}

type sideJSON struct {
	Authors []string   `json:"authors"`
	Editors []string   `json:"editors,omitempty"`
	View    objects.ID `json:"view"`
	Time    string     `json:"time"`
	Removed bool       `json:"removed,omitempty"`
	*pathJSON
	sideChangeJSON
}

// conflictOf also stores the historic views, so that their keys can be opened.
func conflictOf(v *home.View, view *refs.View, c conflict.Conflict) (conflictJSON, error) {
	before, keys, err := v.ConflictKeys(c)
	if err != nil {
		return conflictJSON{}, err
	}
	j := conflictJSON{pathJSON: pathOf(c.Path), Kind: c.Kind, Before: before}
	for i, s := range c.Sides {
		side := sideJSON{namesIn(view, s.Authors), namesIn(view, s.Editors), keys[i], stamp(s.Time), s.Path == "", nil, sideChangeJSON{}}
		if s.Path != "" {
			side.pathJSON = new(pathOf(s.Path))
		}
		j.Sides = append(j.Sides, side)
	}
	return j, nil
}

func lcCommand(a *app) *cobra.Command {
	l := &conflictList{app: a}
	c := &cobra.Command{
		Use: "lc [PATH...]", Short: "List open conflicts",
		Long: `List open conflicts, and exit 1 if there are any. In a pipe each is one line:
path, kind, authors and time.

-v adds the keys of historic views: one from before the split, and one for each
side just before they met. Every member can read them with --view KEY.

It warns if another view has a conflict, or if this home is out of touch.`,
		Example: "  ivy lc\n  ivy lc --diff /plan.md\n  ivy lc --all-views --json\n  ivy lc -v /plan.md\n  ivy cat --view KEY /plan.md",
		RunE:    func(c *cobra.Command, args []string) error { return l.run(c.Context(), args) },
	}
	c.Flags().BoolVarP(&l.verbose, "verbose", "v", false, "print the keys of each conflict's historic views")
	c.Flags().BoolVar(&l.diff, "diff", false, "print each side's changes to the base, as unified diffs")
	allViewsFlag(c, &l.allViews)
	return c
}

func parsePaths(words []string) (paths []tree.Path, err error) {
	for _, word := range words {
		p, err := tree.ParsePath(word)
		if err != nil {
			return nil, err
		}
		paths = append(paths, p)
	}
	return paths, nil
}

// conflictList is one run of lc.
type conflictList struct {
	*app
	verbose, diff, allViews bool

	paths []tree.Path
	// absent has the error of each path that no view has had so far.
	absent map[tree.Path]error
	shown  int
}

func (l *conflictList) run(ctx context.Context, args []string) (err error) {
	l.paths, err = parsePaths(args)
	if err != nil {
		return err
	}
	if l.allViews {
		l.absent = map[tree.Path]error{}
		err = l.eachView(ctx, func(in inViewJSON) error {
			// Its successor has its conflicts, and only there can they be resolved.
			if h, err := l.home(); err == nil && !h.Successor(in.View).IsZero() {
				return nil
			}
			return l.list(ctx, in)
		})
	} else {
		err = l.list(ctx, inViewJSON{})
	}
	for _, p := range l.paths {
		if l.absent[p] != nil {
			return l.absent[p]
		}
	}
	if err == nil && l.out.IsTerminal() && !l.json {
		l.notef("no conflicts")
	}
	return err
}

// find returns the conflicts to list. With --all-views, a path need be in only one view.
func (l *conflictList) find(s *tree.State) ([]conflict.Conflict, error) {
	if !l.allViews || len(l.paths) == 0 {
		return home.Conflicts(s, l.paths)
	}
	var present []tree.Path
	for _, p := range l.paths {
		_, err := home.Conflicts(s, []tree.Path{p})
		if fault.KindOf(err) != fault.Missing {
			present = append(present, p)
			l.absent[p] = nil
		} else if _, seen := l.absent[p]; !seen {
			l.absent[p] = err
		}
	}
	if len(present) == 0 {
		return nil, nil
	}
	return home.Conflicts(s, present)
}

func (l *conflictList) list(ctx context.Context, in inViewJSON) error {
	v, s, err := l.read(ctx)
	if err != nil {
		return err
	}
	open, err := l.find(s)
	if err != nil {
		return err
	}
	for _, c := range open {
		if l.json {
			err = l.emit(ctx, v, s, c, in)
		} else {
			err = l.show(ctx, v, s, c, in)
		}
		if err != nil {
			return err
		}
		l.shown++
	}
	_ = l.out.Flush() // the error stays, for the end
	l.warnOfUnseen(ctx, v, in)
	if len(open) > 0 {
		return errFound
	}
	return nil
}

func (l *conflictList) emit(ctx context.Context, v *home.View, s *tree.State, c conflict.Conflict, in inViewJSON) error {
	j, err := conflictOf(v, s.View(), c)
	if err != nil {
		return err
	}
	j.inViewJSON = in
	for i := 0; l.diff && i < len(c.Sides); i++ {
		change, err := l.changeOf(ctx, v, s.View(), c, i)
		if err != nil {
			return err
		}
		j.Sides[i].sideChangeJSON = sideChangeOf(change)
	}
	return emit(l.app, j)
}

func (l *conflictList) show(ctx context.Context, v *home.View, s *tree.State, c conflict.Conflict, in inViewJSON) error {
	name := string(c.Path)
	if in.ViewName != "" {
		name = in.ViewName + ":" + name
	}
	if l.out.IsTerminal() {
		if l.shown > 0 {
			l.line("")
		}
		l.heading(name, c.Kind)
	} else {
		authors, last := involved(s.View(), c)
		l.line(strings.Join([]string{name, string(c.Kind), strings.Join(authors, ","), l.when(last)}, "\t"))
	}
	if l.diff {
		if err := l.showSides(ctx, v, s.View(), c); err != nil {
			return err
		}
	} else if l.out.IsTerminal() {
		for i := range c.Sides {
			l.explainSide(s.View(), c, i)
		}
		l.suggest(ctx, v, s, c)
	}
	if !l.verbose {
		return nil
	}
	before, sides, err := v.ConflictKeys(c)
	if err != nil {
		return err
	}
	l.line("before: " + before.String())
	for n, key := range sides {
		l.line(fmt.Sprintf("partition%d: %s", n+1, key))
	}
	return nil
}

// involved returns the authors of all sides, sorted, and the time of the last.
func involved(view *refs.View, c conflict.Conflict) (authors []string, last time.Time) {
	for _, side := range c.Sides {
		authors = append(authors, namesIn(view, side.Authors)...)
		if side.Time.After(last) {
			last = side.Time
		}
	}
	slices.Sort(authors)
	return slices.Compact(authors), last
}
