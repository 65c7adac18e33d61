package scope

import (
	"context"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// maxDepth is deeper than a directory can be made, since moves can stack them.
const maxDepth = 4 * tree.MaxDepth

func (sc *scope) List(ctx context.Context, q share.Query, visit func(share.Entry) error) error {
	p, err := parse(q.Path)
	if err != nil {
		return err
	}
	s, err := sc.state(ctx, q.At)
	if err != nil {
		return err
	}
	e, err := walker{scope: sc, state: s}.find(p, q.Follow)
	if err != nil {
		return sc.screen(p, err)
	}
	e.Path = p
	levels := map[share.Depth]int{share.Children: 1, share.All: maxDepth}[q.Depth]
	var list func(e tree.Entry, depth int) error
	list = func(e tree.Entry, depth int) error {
		if err := visit(sc.describe(s, e)); err != nil {
			return err
		}
		if e.IsDir() && depth == maxDepth {
			return fault.Usage.Errorf("%.60s…: directories are nested more than %d deep", e.Path, maxDepth)
		}
		if !e.IsDir() || depth == levels {
			return nil
		}
		for child, err := range s.List(e) {
			if err != nil {
				return sc.screen(e.Path, err)
			}
			if err := list(child, depth+1); err != nil {
				return err
			}
		}
		return ctx.Err()
	}
	return list(e, 0)
}

func (sc *scope) describe(s *tree.State, e tree.Entry) share.Entry {
	out := share.Entry{
		Path:     share.Path(e.Path),
		Type:     typeOf(e.Type),
		Size:     e.Size,
		Mode:     fold.SafeMode(e, sc.set.home.Key()),
		Version:  share.Version(e.Version()),
		Target:   e.Target,
		Conflict: e.Conflict,
	}
	if !e.Mtime.IsZero() {
		out.Mtime = e.Mtime.UnixNano()
	}
	if sc.confined && e.Type == tree.File {
		out.Mode &^= setID
	}
	if !sc.confined && e.Author != (refs.Key{}) {
		out.Author = s.View().Member(e.Author).Name
	}
	return out
}
