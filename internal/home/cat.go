package home

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// ReadOptions adjust the reading of contents.
type ReadOptions struct {
	// StaleOK takes an older version of a file whose newest is unreachable.
	StaleOK bool
	// Timeout bounds the wait for each block. Zero is the home's setting.
	Timeout time.Duration
	// Zone is that of the times in warnings. Nil is this machine's.
	Zone   *time.Location
	Report Reporter
}

// Cat sends n bytes of a file of s, from offset, to sink.
func (v *View) Cat(ctx context.Context, s *tree.State, e tree.Entry, offset, n int64, sink objects.Sink, opts ReadOptions) error {
	stale := false
	if e.Type == tree.File {
		instead, lost, err := v.substitutes(ctx, s, []tree.Entry{e}, offset, n, opts)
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
		r := v.Reader(ctx, opts.Timeout)
		defer r.Close()
		r.Expect(c, offset, n)
		err = r.Vault.Stream(ctx, c, min(offset, c.Size), n, sink)
	}
	if err == nil && !stale {
		v.NoteRead(e)
	}
	return v.explainUnreadable(e, err, opts)
}

// substitutes returns the versions to read in place of those that are unreachable. The
// entry is zero where none can be reached, and lost says why for the first of those.
func (v *View) substitutes(ctx context.Context, s *tree.State, roots []tree.Entry, offset, n int64, opts ReadOptions) (instead map[tree.Path]tree.Entry, lost, err error) {
	if !opts.StaleOK {
		return nil, nil, nil
	}
	list, err := v.FallBack(ctx, s, roots, offset, n, opts.Timeout)
	if err != nil {
		return nil, nil, err
	}
	author := func(e tree.Entry) string { return s.View().Member(e.Author).Name }
	instead = map[tree.Path]tree.Entry{}
	for _, f := range list {
		instead[f.Newest.Path] = f.Stale
		switch {
		case f.Stale.Exists():
			opts.Report.Warnf("%s is stale: this is the version of %s by %s, since the newest, by %s, is unreachable",
				f.Newest.Path, f.Stale.Mtime.In(cmp.Or(opts.Zone, time.Local)).Format(time.DateTime), author(f.Stale), author(f.Newest))
		case lost == nil:
			lost = v.explainUnreadable(f.Newest, f.Err, opts)
		default:
			opts.Report.Warnf("no version of %s can be reached", f.Newest.Path)
		}
	}
	return instead, lost, nil
}

// explainUnreadable adds to an error of the kind Unreachable who may hold e.
func (v *View) explainUnreadable(e tree.Entry, err error, opts ReadOptions) error {
	if err == nil || fault.KindOf(err) != fault.Unreachable {
		return err
	}
	view, who, hint := v.Lineage.View(), "", fault.HintOf(err)
	var away []refs.Member
	for _, m := range v.Home.net.Status(v.Lineage).Members {
		if !m.Connected {
			away = append(away, view.Member(m.Key))
		}
	}
	if e.Type == tree.File {
		who = fmt.Sprintf("; %s wrote it", view.Member(e.Author).Name)
	}
	if len(away) > 0 {
		who += "; out of reach: " + Names(away)
	}
	if !opts.StaleOK {
		hint += "; --stale-ok takes an older version"
	}
	return fault.Unreachable.Errorf("cannot read %s: %w%s", e.Path, err, who).WithHint("%s", hint)
}
