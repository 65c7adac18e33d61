package cli

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// pathKind says which forms an argument may take.
type pathKind int

const (
	notAPath pathKind = iota
	// rootedPath may name its view, and always starts at the root.
	rootedPath
	// anyPath may also start at the working directory.
	anyPath
)

// pathKindOf goes by the usage line, except where the last argument is on the other side.
func pathKindOf(c *cobra.Command, i, count int) pathKind {
	isSet := func(flag string) bool {
		set, _ := c.Flags().GetBool(flag) // false for a command that lacks it
		return set
	}
	isLast := i == count-1 && count > 1
	dash := c.ArgsLenAtDash()
	switch name := c.Name(); {
	case name == "put" && isLast, name == "lock" && i == 0:
		return rootedPath
	case name == "put", name == "lock", name == "get" && isLast, name == "ln" && isSet("symbolic") && !isLast:
		return notAPath
	case name == "diff" && isSet("local") && isLast:
		return anyPath
	case name == "diff" && isSet("local"):
		return notAPath
	case slices.Contains([]string{"PATH", "SRC", "DEST", "TARGET"}, placeholderAt(c.Use, i, dash >= 0 && i >= dash)):
		return anyPath
	}
	return notAPath
}

// locatedArgs are the arguments of a command, with each path in a view made to start at that
// view's root.
type locatedArgs struct {
	words []string
	// views has an entry for each word that is a path, by its index.
	views map[int]viewRef
	// all lists the views of those paths and of any flag's, each once.
	all []viewRef
}

func (l *locatedArgs) note(view viewRef) {
	if !slices.Contains(l.all, view) {
		l.all = append(l.all, view)
	}
}

func (a *app) locateArgs(ctx context.Context, c *cobra.Command, args []string) (l locatedArgs, err error) {
	l = locatedArgs{words: slices.Clone(args), views: map[int]viewRef{}}
	for i, word := range args {
		if kind := pathKindOf(c, i, len(args)); kind != notAPath {
			l.views[i], l.words[i] = a.locate(ctx, word, kind)
			l.note(l.views[i])
		}
	}
	c.Flags().Visit(func(f *pflag.Flag) {
		if placeholder, _ := pflag.UnquoteUsage(f); placeholder == "PATH" && f.Value.Type() == "string" {
			view, word := a.locate(ctx, f.Value.String(), anyPath)
			if len(l.all) > 0 && !slices.Equal(l.all, []viewRef{view}) {
				err = fault.Usage.Errorf("--%s is in another view than the other paths", f.Name)
			}
			l.note(view)
			err = errors.Join(err, f.Value.Set(word))
		}
	})
	return l, err
}

// enter makes view the one that the command is about.
func (a *app) enter(view viewRef) {
	if view != sameView {
		a.viewName = string(view)
	}
}

// withPaths runs body in the view that its paths name. For paths in several views, it runs
// once for each stretch of them.
func (a *app) withPaths(c *cobra.Command, args []string, body func(*cobra.Command, []string) error) error {
	ctx := c.Context()
	l, err := a.locateArgs(ctx, c, args)
	if err == nil && c.Name() == "put" {
		err = a.checkNoWildcardTail(ctx, args)
	}
	if err != nil {
		return err
	}
	switch name := c.Name(); {
	case len(l.all) == 1:
		a.enter(l.all[0])
	case len(l.all) == 0:
	case name == "cp" || name == "mv":
		return a.acrossViews(c, args, l, body)
	case name == "ln":
		return fault.Usage.Errorf("a hard link cannot lead into another view").WithHint("`ivy cp` copies between views")
	default:
		return a.inEachView(c, l, body)
	}
	return body(c, l.words)
}

// acrossViews tells cp or mv the view of each source, and runs it in that of the destination.
func (a *app) acrossViews(c *cobra.Command, typed []string, l locatedArgs, body func(*cobra.Command, []string) error) error {
	dest := l.views[len(l.words)-1]
	for i := range len(l.words) - 1 {
		var from *home.View
		if source := l.views[i]; source != dest {
			h, err := a.home()
			if err != nil {
				return err
			}
			from, err = h.View(c.Context(), cmp.Or(string(source), a.whichView()))
			if err != nil {
				return err
			}
		}
		a.sourceViews = append(a.sourceViews, from)
	}
	// Without a view's name on the line, a private file could go to a shared view unnoticed.
	if !slices.ContainsFunc(typed, func(word string) bool { return strings.Contains(word, ":/") }) {
		a.warnf("this goes from one view to another: ./ is in the working directory's, and any other path in the current one")
	}
	a.enter(dest)
	return body(c, l.words)
}

func (a *app) inEachView(c *cobra.Command, l locatedArgs, body func(*cobra.Command, []string) error) error {
	if err := a.guardAhead(c, l); err != nil {
		return err
	}
	indexes := slices.Sorted(maps.Keys(l.views))
	before, after := l.words[:indexes[0]], l.words[indexes[len(indexes)-1]+1:]
	if c.Name() == "get" && !strings.HasSuffix(after[0], "/") { // several sources go inside it
		after = []string{after[0] + "/"}
	}
	given, worst := a.viewName, 0
	for len(indexes) > 0 {
		view, count := l.views[indexes[0]], 1
		for count < len(indexes) && l.views[indexes[count]] == view {
			count++
		}
		a.viewName = given
		a.enter(view)
		err := body(c, slices.Concat(before, l.words[indexes[0]:indexes[0]+count], after))
		if c.Context().Err() != nil {
			return err
		}
		worst = max(worst, a.finish(err))
		indexes = indexes[count:]
	}
	return exitCode(worst)
}

// checkNoWildcardTail refuses `ivy put /data/*.csv`, whose last match would pass for DEST.
func (a *app) checkNoWildcardTail(ctx context.Context, args []string) error {
	sources, dest := args[:len(args)-1], args[len(args)-1]
	if len(sources) == 0 || !strings.HasPrefix(dest, "/") {
		return nil
	}
	local := a.call.Abs(dest)
	for _, source := range sources {
		if path := a.call.Abs(source); source == "-" || path == local || filepath.Dir(path) != filepath.Dir(local) {
			return nil
		}
	}
	if info, err := os.Lstat(local); err != nil || info.IsDir() || a.hasPath(ctx, dest) {
		return nil
	}
	return fault.Usage.Errorf("%s is a local file beside the sources, and would be taken for the destination", dest).
		WithHint("add a destination in the view, such as %s; if you do mean that path in the view, write :%s", strings.TrimSuffix(filepath.Dir(local), "/")+"/", dest)
}
