package cli

import (
	"context"
	"slices"
	"strings"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

// takesStrict gives every command --strict. IVY_STRICT counts unless it clearly says no,
// so that a misspelt value never turns the check off.
func (a *app) takesStrict(root *cobra.Command) {
	root.PersistentFlags().BoolVar(&a.writing.Strict, "strict", false, "exit 4 rather than read or write a path in conflict (default: $IVY_STRICT)")
	a.writing.Strict = !slices.Contains([]string{"", "0", "false", "no", "off"}, strings.ToLower(a.call.Getenv("IVY_STRICT")))
}

// guardConflicts warns of the conflicts at, under or on the way to paths. With --strict
// it returns an error instead. Call it before anything is read.
func (a *app) guardConflicts(s *tree.State, paths ...tree.Path) error {
	return a.warnOf(home.GuardConflicts(s, a.writing.Strict, paths...))
}

// readGuarded is [app.read] for a command that reads the contents of args.
func (a *app) readGuarded(ctx context.Context, args []edit.Arg) (*home.View, *tree.State, error) {
	v, s, err := a.read(ctx)
	if err != nil {
		return nil, nil, err
	}
	paths := make([]tree.Path, len(args))
	for i, arg := range args {
		paths[i] = arg.Path
	}
	return v, s, a.guardConflicts(s, paths...)
}

// guardAhead has a strict command with paths in several views refuse before it acts in
// the first. What else is wrong with a view or a path is left for the command to report.
func (a *app) guardAhead(c *cobra.Command, l locatedArgs) error {
	if !a.writing.Strict || !slices.Contains([]string{"cat", "get", "sum", "diff", "rm", "chmod", "touch", "restore"}, c.Name()) {
		return nil
	}
	for _, view := range l.all {
		var paths []tree.Path
		for i, word := range l.words {
			in, isPath := l.views[i]
			if p, err := tree.ParsePath(word); err == nil && isPath && in == view {
				paths = append(paths, p)
			}
		}
		there := *a
		there.enter(view)
		v, err := there.view(c.Context())
		if err != nil {
			continue
		}
		s, err := v.Read(c.Context())
		if err == nil {
			err = a.guardConflicts(s, paths...)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// orRoot returns paths or, if there are none, the root.
func orRoot(paths []tree.Path) []tree.Path {
	if len(paths) == 0 {
		return []tree.Path{"/"}
	}
	return paths
}
