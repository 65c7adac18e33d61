package home

import (
	"context"
	"io"
	"slices"
	"time"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
	"example.org/ivy/tree"
)

// LastingKey returns the key by which [Home.View] opens v, also if it is historic.
func (v *View) LastingKey(ctx context.Context) (share.ViewKey, error) {
	if !v.Historic() {
		return share.ViewKey(v.Key().String()), nil
	}
	s, err := v.Read(ctx)
	if err != nil {
		return "", err
	}
	key, err := v.KeyAt(s.Tips())
	return share.ViewKey(key.String()), err
}

// VisitConflicts describes the open conflicts at or under p, for another process.
func (v *View) VisitConflicts(ctx context.Context, p share.Path, visit func(share.Conflict) error) error {
	s, open, err := v.conflictsUnder(ctx, p)
	if err != nil {
		return err
	}
	for _, c := range open {
		described, err := v.describeConflict(s, c)
		if err != nil {
			return err
		}
		if err := visit(described); err != nil {
			return err
		}
	}
	return nil
}

func (v *View) conflictsUnder(ctx context.Context, p share.Path) (*tree.State, []conflict.Conflict, error) {
	under, err := tree.ParsePath(string(p))
	if err != nil {
		return nil, nil, err
	}
	s, err := v.Read(ctx)
	if err != nil {
		return nil, nil, err
	}
	open, err := Conflicts(s, []tree.Path{under})
	return s, open, err
}

func (v *View) describeConflict(s *tree.State, c conflict.Conflict) (share.Conflict, error) {
	before, keys, err := v.ConflictKeys(c)
	if err != nil {
		return share.Conflict{}, err
	}
	described := share.Conflict{Path: share.Path(c.Path), Kind: string(c.Kind), Before: share.ViewKey(before.String())}
	for i, side := range c.Sides {
		one := share.Side{View: share.ViewKey(keys[i].String()), Path: share.Path(side.Path), Time: side.Time.UnixNano()}
		for _, author := range side.Authors {
			one.Authors = append(one.Authors, s.View().Member(author).Name)
		}
		described.Sides = append(described.Sides, one)
	}
	return described, nil
}

// ResolveSeen closes a conflict that [View.VisitConflicts] described, unless its sides have
// changed since. One that stays open is an error.
func (v *View) ResolveSeen(ctx context.Context, r share.Resolution, content io.Reader, timeout time.Duration) error {
	if err := v.CheckWritable(); err != nil {
		return err
	}
	req, err := resolveRequestFor(r, content)
	if err != nil {
		return err
	}
	if req.Input == nil {
		if _, err := io.Copy(io.Discard, content); err != nil {
			return err
		}
	}
	s, seen, err := v.findSeen(ctx, r)
	if err != nil {
		return err
	}
	req.Only, req.Timeout = &seen, timeout
	out, err := v.Resolve(ctx, s, req)
	if err == nil && !out.Conflicts[0].Resolved {
		err = fault.Precondition.Errorf("the conflict at %s stays open: %s", r.Path, out.Conflicts[0].Reason)
	}
	return err
}

func resolveRequestFor(r share.Resolution, content io.Reader) (ResolveRequest, error) {
	switch r.Way {
	case share.Take:
		if r.Side < 0 || r.Side >= len(r.Sides) {
			return ResolveRequest{}, fault.Usage.Errorf("the conflict at %s has no side %d", r.Path, r.Side)
		}
		return ResolveRequest{Take: string(r.Sides[r.Side])}, nil
	case share.KeepBoth:
		return ResolveRequest{KeepBoth: true}, nil
	case share.Merge:
		return ResolveRequest{Merge: true}, nil
	case share.WithContent:
		return ResolveRequest{File: "-", Input: content}, nil
	}
	return ResolveRequest{}, fault.Usage.Errorf("%q is no way to resolve a conflict", r.Way)
}

func (v *View) findSeen(ctx context.Context, r share.Resolution) (s *tree.State, none conflict.Conflict, err error) {
	s, open, err := v.conflictsUnder(ctx, r.Path)
	if err != nil && !fault.IsAbsent(err) {
		return nil, none, err
	}
	for _, c := range open {
		if share.Path(c.Path) != r.Path || string(c.Kind) != r.Kind {
			continue
		}
		now, err := v.describeConflict(s, c)
		if err != nil {
			return nil, none, err
		}
		if slices.EqualFunc(now.Sides, r.Sides, func(side share.Side, key share.ViewKey) bool { return side.View == key }) {
			return s, c, nil
		}
	}
	return nil, none, fault.Precondition.Errorf("the conflict at %s has changed or been resolved meanwhile", r.Path)
}
