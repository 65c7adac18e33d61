package cli

import (
	"context"
	"errors"
	"strings"
	"time"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/guest"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

var errEnoughEvents = errors.New("enough events")

// watchLinked is [app.watch] for a link.
func (a *app) watchLinked(ctx context.Context, path tree.Path, since whenFlag, limit int) error {
	if _, err := objects.ParseID(since.text); since.given && err != nil {
		return fault.Usage.Errorf("through a link, --since takes only a whole record, as watch prints it")
	}
	if limit > 0 && a.wait() > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, a.wait())
		defer cancel()
	}
	err := a.guest.Watch(ctx, path, since.text, func(e guest.Event) error {
		err := errors.Join(a.showLinkedEvent(e), a.out.Flush())
		limit--
		if err == nil && limit == 0 {
			return errEnoughEvents
		}
		return err
	})
	switch {
	case errors.Is(err, errEnoughEvents):
		return nil
	case errors.Is(ctx.Err(), context.DeadlineExceeded):
		return fault.Unreachable.Errorf("timed out after %s, waiting for changes at %s", a.wait(), path)
	}
	return err
}

// showLinkedEvent is [app.showEvent] with no author, and no kind or sides of a conflict.
func (a *app) showLinkedEvent(e guest.Event) (err error) {
	j := eventJSON{Event: "change", Time: stamp(e.Time)}
	j.Record, err = objects.ParseID(e.Record)
	if err != nil {
		return fault.Failure.Errorf("the link's issuer sent an event without a record: %w", err)
	}
	plain := func(forEyes, forPipes string) {
		if a.out.IsTerminal() {
			a.out.Printf("%s %s\n", a.out.Paint(term.Dim, e.Time.In(a.now().Location()).Format(time.TimeOnly)), forEyes)
		} else {
			a.line(strings.Join([]string{j.Event, j.Record.String(), j.Author, forPipes}, "\t"))
		}
	}
	for i, c := range e.Changes {
		j.More = i < len(e.Changes)-1 || len(e.Conflicts) > 0
		if !a.json {
			plain(a.changeLine(c), changeFields(c))
			continue
		}
		err = errors.Join(err, emit(a, struct {
			eventJSON
			actionJSON
		}{j, actionOf(c)}))
	}
	for i, path := range e.Conflicts {
		j.Event, j.More = "conflict", i < len(e.Conflicts)-1
		if !a.json {
			plain(a.out.Paint(term.Warn, "conflict")+" "+term.Escape(string(path)), "\t"+string(path))
			continue
		}
		err = errors.Join(err, emit(a, struct {
			eventJSON
			pathJSON
		}{j, pathOf(path)}))
	}
	return err
}
