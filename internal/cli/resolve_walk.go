package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/units"
	"example.org/ivy/internal/view/resolver"
	"example.org/ivy/tree"
)

// errQuit ends a walk early.
var errQuit = errors.New("quit")

// conflictWalk is one run of resolve -i. Each answer is a change of its own, so that
// quitting loses none.
type conflictWalk struct {
	*app
	// screen prints to stderr, which leaves stdout to the results.
	screen  *app
	view    *home.View
	request home.ResolveRequest
	answers *bufio.Reader
}

func (a *app) walkConflicts(ctx context.Context, v *home.View, s *tree.State, r home.ResolveRequest) error {
	if !term.New(io.Discard, a.call.Fd(0), a.call.Getenv).IsTerminal() || !a.err.IsTerminal() {
		return fault.Usage.Errorf("-i needs a terminal").WithHint("a script uses --merge, --take, --keep-both, --with or --file")
	}
	open, err := home.Conflicts(s, r.Paths)
	if err != nil {
		return err
	}
	if len(open) == 0 {
		a.notef("no conflicts to resolve")
		return nil
	}
	screen := *a
	screen.out = a.err
	w := conflictWalk{app: a, screen: &screen, view: v, request: r, answers: bufio.NewReader(a.call.Stdin)}
	for _, c := range open {
		err := w.visit(ctx, c)
		if errors.Is(err, errQuit) {
			break
		}
		if err != nil {
			return err
		}
	}
	return w.conclude(ctx)
}

// conclude fails if any conflict is open, also one that has arrived meanwhile.
func (w conflictWalk) conclude(ctx context.Context) error {
	s, err := w.view.Read(ctx)
	if err != nil {
		return err
	}
	left := map[tree.Path]bool{}
	for _, p := range orRoot(w.request.Paths) {
		open, err := home.Conflicts(s, []tree.Path{p})
		if err != nil && fault.KindOf(err) != fault.Missing { // an answer may have removed it
			return err
		}
		for _, c := range open {
			left[c.Path] = true
		}
	}
	if len(left) == 0 {
		return nil
	}
	w.notef("%s still in conflict", units.Count(len(left), "path"))
	return errFound
}

// visit asks about a conflict until it is closed or skipped. It shows the conflict as it
// is by then, and an answer acts on exactly what was shown.
func (w conflictWalk) visit(ctx context.Context, listed conflict.Conflict) error {
	for {
		s, err := w.view.Read(ctx)
		if err != nil {
			return err
		}
		open, err := conflict.List(s, listed.Path)
		i := slices.IndexFunc(open, func(c conflict.Conflict) bool { return c.Path == listed.Path && c.Kind == listed.Kind })
		if err != nil || i < 0 {
			return err
		}
		r, chosen, err := w.choose(ctx, s, open[i])
		if err != nil || !chosen {
			return err
		}
		result, err := w.view.Resolve(ctx, s, r)
		if err := w.wrote(result.Written, err); err != nil {
			return err
		}
		if _, err := w.listResolved(result, false); err != nil {
			return err
		}
		if err := w.out.Flush(); err != nil {
			return err
		}
	}
}

// choose returns the request that the user picks for c, unless they skip it.
func (w conflictWalk) choose(ctx context.Context, s *tree.State, c conflict.Conflict) (r home.ResolveRequest, chosen bool, err error) {
	w.err.Printf("\n")
	w.screen.heading(string(c.Path), c.Kind)
	for i := range c.Sides {
		w.screen.explainSide(s.View(), c, i)
	}
	prospect := w.view.ProspectOf(ctx, s, c)
	mayMerge := prospect == resolver.Clean || prospect == resolver.Unknown
	mayEdit := prospect != resolver.NotText
	r = w.request
	r.Only = &c
	for {
		answer, err := w.ask(menu(len(c.Sides), mayMerge, mayEdit))
		if err != nil {
			return r, false, err
		}
		side, _ := strconv.Atoi(strings.TrimSpace(strings.TrimPrefix(answer, "take")))
		switch {
		case answer == "d" || answer == "show" || answer == "diff":
			if err := w.screen.showSides(ctx, w.view, s.View(), c); err != nil {
				w.report(err)
			}
		case (answer == "m" || answer == "merge") && mayMerge:
			r.Merge = true
			return r, true, nil
		case (answer == "e" || answer == "edit") && mayEdit:
			r.Editor = w.textEditor()
			return r, true, nil
		case side >= 1 && side <= len(c.Sides):
			r.Take = fmt.Sprint("partition", side)
			return r, true, nil
		case answer == "b" || answer == "both" || answer == "keep both":
			r.KeepBoth = true
			return r, true, nil
		case answer == "s" || answer == "skip":
			return r, false, nil
		case answer == "q" || answer == "quit":
			return r, false, errQuit
		default:
			w.notef("type one of the keys in brackets, then Enter")
		}
	}
}

func menu(sides int, mayMerge, mayEdit bool) []string {
	choices := []string{"[d] show"}
	if mayMerge {
		choices = append(choices, "[m] merge")
	}
	if mayEdit {
		choices = append(choices, "[e] edit")
	}
	return append(choices, fmt.Sprintf("[1-%d] take", sides), "[b] keep both", "[s] skip", "[q] quit")
}

// ask reads a line. The end of the input quits.
func (w conflictWalk) ask(choices []string) (string, error) {
	line := ""
	for _, choice := range choices {
		if line != "" && len(line+"  "+choice) > w.err.Width() {
			w.err.Printf("%s\n", line)
			line = ""
		}
		line += "  " + choice
	}
	w.err.Printf("%s\n> ", line)
	if err := w.err.Flush(); err != nil {
		return "", err
	}
	answer, err := w.answers.ReadString('\n')
	if errors.Is(err, io.EOF) {
		w.err.Printf("\n")
		return "", errQuit
	}
	return strings.ToLower(strings.TrimSpace(answer)), err
}
