package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

type eventJSON struct {
	Event  string     `json:"event"`
	Record objects.ID `json:"record"`
	Author string     `json:"author"`
	Time   string     `json:"time"`
	// More is set if the record has further events, so that a script must not yet
	// resume after it.
	More bool `json:"more,omitempty"`
}

func watchCommand(a *app) *cobra.Command {
	var since whenFlag
	var limit int
	c := &cobra.Command{
		Use: "watch [PATH]", Short: "Print changes and conflicts as they arrive", Args: cobra.MaximumNArgs(1),
		Long: `Print the changes and conflicts at or under PATH as they arrive, until it is
interrupted. In a pipe each is one line: event, record, author, action or kind,
and path. Symlinks in PATH are followed, and a change to one of them counts.
With -n, --timeout ends the wait with exit code 5.

To resume with no gap, give --since the last record that was handled. Changes
that were concurrent with that one may come again.`,
		Example: "  ivy watch /inbox\n  ivy watch --json --since 3f2a9c1b\n  ivy watch -n 1 /inbox && make",
		RunE: func(c *cobra.Command, args []string) error {
			paths, err := parsePaths(args)
			if err != nil {
				return err
			}
			if limit < 1 && c.Flags().Changed("max-count") {
				return fault.Usage.Errorf("--max-count is at least 1")
			}
			return a.watch(c.Context(), cmp.Or(append(paths, "/")...), since, limit)
		},
	}
	c.Flags().Var(&since, "since", "start with what came after this `RECORD`, tag or time")
	c.Flags().IntVarP(&limit, "max-count", "n", 0, "exit after the events of `N` records")
	return c
}

func (a *app) watch(ctx context.Context, path tree.Path, since whenFlag, limit int) error {
	if a.guest != nil {
		return a.watchLinked(ctx, path, since, limit)
	}
	began := time.Now()
	v, s, err := a.read(ctx)
	if err != nil {
		return err
	}
	if v.Historic() {
		return fault.Usage.Errorf("a historic view never changes").WithHint("`ivy watch --since KEY` starts there")
	}
	after := s.Tips()
	if since.given {
		after, err = v.Since(ctx, a.moment(since))
		if err != nil {
			return err
		}
	}
	a.call.Endless()
	show := func(s *tree.State, event history.Event) (more bool, err error) {
		limit--
		return limit != 0, a.showEvent(v, s.View(), event)
	}
	if limit > 0 && a.wait() > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, began.Add(a.wait()))
		defer cancel()
	}
	err = v.Watch(ctx, path, after, home.Watcher{Event: show, Idle: a.out.Flush})
	if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return fault.Unreachable.Errorf("timed out after %s, waiting for changes at %s", a.wait(), path)
	}
	return err
}

func (a *app) showEvent(v *home.View, view *refs.View, e history.Event) (err error) {
	j := eventJSON{Event: "change", Record: e.Tip.Record, Author: nameIn(view, e.Log.Member), Time: stamp(e.Time)}
	plain := func(forEyes, forPipes string) {
		if a.out.IsTerminal() {
			clock := e.Time.In(a.now().Location()).Format(time.TimeOnly)
			a.out.Printf("%s %s %s\n", a.out.Paint(term.Dim, clock), a.out.Paint(term.Bold, term.Escape(j.Author)), forEyes)
		} else {
			a.line(strings.Join([]string{j.Event, j.Record.String(), j.Author, forPipes}, "\t"))
		}
	}
	for i, c := range e.Changes {
		j.More = i < len(e.Changes)-1 || len(e.Conflicts) > 0
		if !a.json {
			plain(a.changeLine(c), changeFields(c))
		} else if err := emit(a, struct {
			eventJSON
			actionJSON
		}{j, actionOf(c)}); err != nil {
			return err
		}
	}
	for i, c := range e.Conflicts {
		j.Event = "conflict"
		j.More = i < len(e.Conflicts)-1
		if !a.json {
			plain(fmt.Sprintf("%s %s (%s)", a.out.Paint(term.Warn, "conflict"), term.Escape(string(c.Path)), c.Kind), fmt.Sprint(c.Kind, "\t", c.Path))
			continue
		}
		details, err := conflictOf(v, view, c)
		if err == nil {
			err = emit(a, struct {
				eventJSON
				conflictJSON
			}{j, details})
		}
		if err != nil {
			return err
		}
	}
	return nil
}
