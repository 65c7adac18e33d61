package scope

import (
	"context"
	"slices"

	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/share"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

func (sc *scope) Watch(ctx context.Context, q share.WatchQuery, visit func(share.Event) error) error {
	p, err := parse(q.Path)
	if err != nil {
		return err
	}
	if sc.view.Historic() {
		return fault.Usage.Errorf("these files are frozen, and never change")
	}
	s, err := sc.state(ctx, "")
	if err != nil {
		return err
	}
	after, err := sc.startOf(ctx, s, q.Since)
	if err != nil {
		return err
	}
	if err := visit(share.Event{}); err != nil {
		return err
	}
	// The home's feed follows symlinks wherever they lead, so for a stranger it is given
	// the root, and the path is matched here.
	watched := p
	if sc.confined {
		watched = sc.Root
	}
	var visitErr error
	each := func(s *tree.State, e history.Event) (bool, error) {
		if event := sc.eventOf(s, e, p); len(event.Changes) > 0 {
			visitErr = visit(event)
		}
		return true, visitErr
	}
	err = sc.view.Watch(ctx, watched, after, home.Watcher{Event: each, Idle: func() error { return nil }})
	if visitErr != nil {
		return visitErr
	}
	return sc.screen(p, err)
}

// startOf returns the records that a watch leaves out. A stranger can name a record only by
// its whole ID, since tags, times and prefixes could be tried until one is found.
func (sc *scope) startOf(ctx context.Context, s *tree.State, since string) (refs.Vector, error) {
	if since == "" {
		return s.Tips(), nil
	}
	if !sc.confined {
		return sc.view.Since(ctx, &home.Moment{Text: since, Now: time.Now()})
	}
	unknown := fault.Missing.Errorf("%.80q is not the whole ID of a record that this link has shown", since)
	id, err := objects.ParseID(since)
	if err != nil {
		return nil, unknown
	}
	tips, err := sc.view.History.When(ctx, s, id.String(), time.Now())
	if err == nil {
		var past *tree.State
		past, err = sc.view.Tree.At(ctx, tips)
		if err == nil {
			return newest(past.Tips(), sc.Since), nil
		}
	}
	return nil, unknown
}

// newest returns the later tips of each log.
func newest(a, b refs.Vector) refs.Vector {
	later := slices.DeleteFunc(slices.Clone(b), func(tip refs.Tip) bool {
		return slices.ContainsFunc(a.Of(tip.Log), func(other refs.Tip) bool { return other.Seq >= tip.Seq })
	})
	return a.With(later)
}

func (sc *scope) eventOf(s *tree.State, e history.Event, watched tree.Path) share.Event {
	event := share.Event{Record: e.Tip.Record.String(), Time: e.Time.UnixNano()}
	if !sc.confined {
		event.Author = s.View().Member(e.Log.Member).Name
	}
	concerns := func(share.Changed) bool { return true }
	if sc.confined {
		concerns = sc.matcher(s, watched)
	}
	add := func(c share.Changed) {
		if c.Path != "" && concerns(c) {
			event.Changes = append(event.Changes, c)
		}
	}
	for _, c := range e.Changes {
		add(sc.changeOf(s, c))
	}
	for _, c := range e.Conflicts {
		p, _ := sc.inner(c.Path)
		add(share.Changed{Action: share.Conflicted, Path: share.Path(p)})
	}
	return event
}

// changeOf returns a change as it looks from inside. It has no path if it does not show there.
func (sc *scope) changeOf(s *tree.State, c history.Change) share.Changed {
	p, arrives := sc.inner(c.Path)
	from, leaves := sc.inner(c.From)
	out := share.Changed{Action: share.Action(c.Action), Path: share.Path(p), From: share.Path(from), Type: typeOf(c.Type)}
	whole := share.Changed{Path: "/", Type: typeOf(sc.Type)}
	switch {
	case (p == "/" || from == "/") && c.Type != sc.Type:
		return share.Changed{}
	case c.From == "" || arrives && leaves:
	case leaves:
		out = share.Changed{Action: share.Deleted, Path: out.From, Type: out.Type}
	case arrives && c.Action != history.Delete:
		out.Action = share.Added
	case c.From.Contains(sc.Root) && c.Type == tree.Dir:
		whole.Action = share.Deleted
		return whole
	case c.Path.Contains(sc.Root) && c.Type == tree.Dir:
		if top, err := sc.top(s); err == nil && top.Exists() {
			whole.Action = share.Added
			return whole
		}
	}
	return out
}

// matcher picks the changes at or under a path and what it leads to, and those that bring
// or take a directory above.
func (sc *scope) matcher(s *tree.State, watched tree.Path) func(share.Changed) bool {
	paths := []tree.Path{watched}
	if at, err := (walker{scope: sc, state: s}).locate(watched, true); err == nil {
		paths = append(paths, at.path)
	}
	return func(c share.Changed) bool {
		for _, p := range paths {
			for _, changed := range []tree.Path{tree.Path(c.Path), tree.Path(c.From)} {
				if changed != "" && (p.Contains(changed) || changed.Contains(p) && c.Action != share.Retouched) {
					return true
				}
			}
		}
		return false
	}
}
