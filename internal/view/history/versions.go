package history

import (
	"context"
	"slices"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// Version is the bytes that one write left in a file.
type Version struct {
	fold.Stamp
	Ino     tree.Ino
	Content objects.Content
	// Path is where its author saw the file.
	Path tree.Path
}

// VersionsAt returns, newest first, the versions that store bytes of each file that has been at
// or under one of paths. A file brings those from before it got there. As in [Log], it goes
// on from a file that it replaced.
func VersionsAt(ctx context.Context, s *tree.State, paths []tree.Path) (versions []Version, err error) {
	caught := map[tree.Ino]bool{}
	var followers []*follower
	for _, path := range paths {
		f, err := newFollower(s, path)
		if err == nil {
			err = catchPresent(s, path, caught)
		}
		if err != nil {
			return nil, err
		}
		followers = append(followers, f)
	}
	err = eachRecord(ctx, s, func(m *moment, a fold.Applied, effects []*effect) error {
		changes, err := m.locate(a, effects)
		if err != nil {
			return err
		}
		for _, f := range followers {
			for _, c := range f.pick(slices.Clone(changes)) {
				caught[c.ino] = true
			}
		}
		found, err := m.versions(effects, func(v Version) bool { return caught[v.Ino] })
		versions = append(versions, found...)
		return err
	})
	return versions, err
}

// catchPresent notes the files that are at or under path now. They may have come there with
// their directory, which no record of their own tells.
func catchPresent(s *tree.State, path tree.Path, caught map[tree.Ino]bool) error {
	top, err := lookup(s, path)
	if err != nil || !top.Exists() {
		return err
	}
	for e, err := range s.Walk(top) {
		if err != nil {
			return err
		}
		for _, c := range fold.BasisOf(e).Claims {
			caught[c.Ino] = true
		}
	}
	return nil
}

// VersionsLike returns, newest first, the versions whose content is wanted.
func VersionsLike(ctx context.Context, s *tree.State, wanted func(objects.Content) bool) (versions []Version, err error) {
	err = eachRecord(ctx, s, func(m *moment, _ fold.Applied, effects []*effect) error {
		found, err := m.versions(effects, func(v Version) bool { return wanted(v.Content) })
		versions = append(versions, found...)
		return err
	})
	return versions, err
}

func eachRecord(ctx context.Context, s *tree.State, visit func(*moment, fold.Applied, []*effect) error) error {
	r := newReader(s.Folded())
	r.withWrites = true
	for a, err := range newestFirst(ctx, s.Folded(), nil) {
		if err != nil {
			return err
		}
		_, effects, err := r.effectsOf(a)
		if err == nil {
			err = visit(r.moment(&a.Origin), a, effects)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// versions returns the wanted writes among effects, with their paths.
func (m *moment) versions(effects []*effect, wanted func(Version) bool) (versions []Version, err error) {
	for _, e := range effects {
		for _, v := range slices.Backward(e.writes) {
			if !wanted(v) {
				continue
			}
			route, err := m.routeTo(v.Ino, true)
			if err != nil {
				return nil, err
			}
			v.Path = route.path
			versions = append(versions, v)
		}
	}
	return versions, nil
}
