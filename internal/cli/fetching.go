package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"example.org/ivy/internal/blocks/fetch"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

// degrades gives c the flag --stale-ok, which [app.degrade] obeys.
func (a *app) degrades(c *cobra.Command) *cobra.Command {
	c.Flags().BoolVar(&a.staleOK, "stale-ok", false, "if a file's newest version is unreachable, take the newest that is not")
	return c
}

// reader is for contents that the home may lack. The caller must close it.
func (a *app) reader(ctx context.Context, v *home.View) *fetch.Reader {
	return v.Reader(ctx, time.Duration(a.timeout))
}

// degrade returns the versions to read in place of those that are unreachable. The
// entry is zero where none can be reached, and lost says why for the first of those.
func (a *app) degrade(ctx context.Context, v *home.View, s *tree.State, roots []tree.Entry, offset, n int64) (instead map[tree.Path]tree.Entry, lost, err error) {
	if !a.staleOK {
		return nil, nil, nil
	}
	list, err := v.FallBack(ctx, s, roots, offset, n, time.Duration(a.timeout))
	if err != nil {
		return nil, nil, err
	}
	instead = map[tree.Path]tree.Entry{}
	for _, f := range list {
		name := func(e tree.Entry) string { return s.View().Member(e.Author).Name }
		instead[f.Newest.Path] = f.Stale
		if f.Stale.Exists() {
			a.warnf("%s is stale: this is the version of %s by %s, since the newest, by %s, is unreachable",
				f.Newest.Path, f.Stale.Mtime.In(a.now().Location()).Format(time.DateTime), name(f.Stale), name(f.Newest))
		} else if lost == nil {
			lost = a.unreadable(v, f.Newest, f.Err)
		} else {
			a.warnf("no version of %s can be reached", f.Newest.Path)
		}
	}
	return instead, lost, nil
}

// stream sends n bytes of a file, from offset, to sink.
func (a *app) stream(ctx context.Context, v *home.View, s *tree.State, e tree.Entry, offset, n int64, sink objects.Sink) error {
	stale := false
	if e.Type == tree.File {
		instead, lost, err := a.degrade(ctx, v, s, []tree.Entry{e}, offset, n)
		if err := errors.Join(lost, err); err != nil {
			return err
		}
		stale = len(instead) > 0
		if stale {
			e = instead[e.Path]
		}
	}
	c, err := s.Content(ctx, e)
	if err == nil {
		r := a.reader(ctx, v)
		defer r.Close()
		r.Expect(c, offset, n)
		err = r.Vault.Stream(ctx, c, min(offset, c.Size), n, sink)
	}
	if err == nil && !stale {
		v.NoteRead(e)
	}
	return a.unreadable(v, e, err)
}

// unreadable adds to an error of the kind Unreachable who may hold e.
func (a *app) unreadable(v *home.View, e tree.Entry, err error) error {
	if err == nil || fault.KindOf(err) != fault.Unreachable {
		return err
	}
	view, who, hint := v.Lineage.View(), "", fault.HintOf(err)
	var away []refs.Member
	for _, m := range v.Home.Net.Status(v.Lineage).Members {
		if !m.Connected {
			away = append(away, view.Member(m.Key))
		}
	}
	if e.Type == tree.File {
		who = fmt.Sprintf("; %s wrote it", view.Member(e.Author).Name)
	}
	if len(away) > 0 {
		who += "; out of reach: " + home.Names(away)
	}
	if !a.staleOK {
		hint += "; --stale-ok takes an older version"
	}
	return fault.Unreachable.Errorf("cannot read %s: %w%s", e.Path, err, who).WithHint("%s", hint)
}
