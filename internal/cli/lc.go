package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/cli/term"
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
}

type sideJSON struct {
	Authors []string   `json:"authors"`
	Editors []string   `json:"editors,omitempty"`
	View    objects.ID `json:"view"`
	Time    string     `json:"time"`
	Removed bool       `json:"removed,omitempty"`
	*pathJSON
}

// conflictOf also stores the historic views, so that their keys can be opened.
func conflictOf(v *home.View, view *refs.View, c conflict.Conflict) (conflictJSON, error) {
	before, keys, err := v.ConflictKeys(c)
	if err != nil {
		return conflictJSON{}, err
	}
	j := conflictJSON{pathJSON: pathOf(c.Path), Kind: c.Kind, Before: before}
	for i, s := range c.Sides {
		side := sideJSON{namesIn(view, s.Authors), namesIn(view, s.Editors), keys[i], stamp(s.Time), s.Path == "", nil}
		if s.Path != "" {
			side.pathJSON = new(pathOf(s.Path))
		}
		j.Sides = append(j.Sides, side)
	}
	return j, nil
}

func lcCommand(a *app) *cobra.Command {
	var verbose bool
	c := &cobra.Command{
		Use: "lc [PATH...]", Short: "List open conflicts",
		Long: `List open conflicts, and exit 1 if there are any. In a pipe each is one line:
path, kind, authors and time.

-v adds the keys of historic views: one from before the split, and one for each
side just before they met. Every member can read them with --view KEY.`,
		Example: "  ivy lc\n  ivy lc -v /plan.md\n  ivy cat --view KEY /plan.md",
		RunE:    func(c *cobra.Command, args []string) error { return a.lc(c.Context(), args, verbose) },
	}
	c.Flags().BoolVarP(&verbose, "verbose", "v", false, "print the keys of each conflict's historic views")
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

func (a *app) lc(ctx context.Context, args []string, verbose bool) error {
	paths, err := parsePaths(args)
	if err != nil {
		return err
	}
	v, s, err := a.read(ctx)
	if err != nil {
		return err
	}
	open, err := home.Conflicts(s, paths)
	if err != nil {
		return err
	}
	for i, c := range open {
		var j conflictJSON
		if a.json || verbose {
			j, err = conflictOf(v, s.View(), c)
			if err != nil {
				return err
			}
		}
		if a.json {
			if err := emit(a, j); err != nil {
				return err
			}
			continue
		}
		if !a.out.IsTerminal() {
			authors, last := involved(s.View(), c)
			a.line(strings.Join([]string{string(c.Path), string(c.Kind), strings.Join(authors, ","), a.when(last)}, "\t"))
		} else if i > 0 {
			a.line("")
		}
		if a.out.IsTerminal() {
			a.explain(s.View(), c)
		}
		if verbose {
			a.line("before: " + j.Before.String())
			for n, side := range j.Sides {
				a.line(fmt.Sprintf("partition%d: %s", n+1, side.View))
			}
		}
	}
	if len(open) > 0 {
		return errFound
	}
	if a.out.IsTerminal() && !a.json {
		a.notef("no conflicts")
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

// explain says what happened, and what would resolve it.
func (a *app) explain(view *refs.View, c conflict.Conflict) {
	a.out.Printf("%s  %s\n", a.out.Paint(term.Bold, term.Escape(string(c.Path))), a.out.Paint(term.Warn, string(c.Kind)))
	for i, side := range c.Sides {
		text := fmt.Sprintf("%s %s %s", listed(namesIn(view, side.Authors)), deed(c, side), a.when(side.Time))
		if len(side.Editors) > 0 {
			text += ", and " + listed(namesIn(view, side.Editors)) + " since"
		}
		if c.Kind == conflict.MoveCycle && i == len(c.Sides)-1 {
			text += " (undone)"
		} else if i == 0 && !slices.Contains([]conflict.Kind{conflict.Merged, conflict.CreateCreate, conflict.MoveCycle}, c.Kind) {
			text += " (shown)"
		}
		a.out.Printf("  %d. %s\n", i+1, strings.Join(wrapped(text, a.out.Width()-5), "\n     "))
	}
	ways := []string{"--take " + takeWord(view, c, 0), "--take " + takeWord(view, c, len(c.Sides)-1)}
	switch {
	case c.Kind == conflict.Merged || c.Kind == conflict.CreateCreate:
		a.out.Printf("  The changes of all sides show.\n")
		ways = []string{"--keep-both"}
	case c.HasContents():
		ways = []string{"--merge", "--keep-both", ways[1]}
	case c.Kind == conflict.FileDir:
		ways = append([]string{"--keep-both"}, ways...)
	}
	for _, way := range ways {
		a.out.Printf("  %s\n", a.out.Paint(term.Key, "ivy resolve "+shellWord(string(c.Path))+" "+way))
	}
}

func deed(c conflict.Conflict, side conflict.Side) string {
	switch {
	case side.Path == "":
		return "removed it"
	case c.Kind == conflict.MoveCycle:
		return "moved " + side.Path.Name() + " into " + side.Path.Dir().Name()
	case c.Kind == conflict.RenameRename || c.Kind == conflict.DeleteRename:
		return "named it " + string(side.Path)
	case side.Resolution:
		return "resolved it"
	case c.Kind == conflict.AttrAttr:
		return "set its mode or owner"
	case c.Kind == conflict.CreateCreate:
		return "made it"
	case c.Kind == conflict.Merged:
		return "wrote a part of it"
	case side.Type == tree.Symlink:
		return "made it a symlink"
	case c.Kind == conflict.FileDir:
		return "made it a " + map[bool]string{true: "directory", false: "file"}[side.Type == tree.Dir]
	case side.Type == tree.Dir:
		return "worked in it"
	}
	return "edited it"
}

// takeWord returns a value of --take that picks a side.
func takeWord(view *refs.View, c conflict.Conflict, side int) string {
	for _, key := range c.Sides[side].Authors {
		if i, _ := home.SideOf(c, key); i == side {
			return shellWord(nameIn(view, key))
		}
	}
	return fmt.Sprint("partition", side+1)
}
