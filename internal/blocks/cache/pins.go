package cache

import (
	"context"
	"fmt"
	"slices"
	"time"

	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// pin covers a path or, while nothing is there, where its inode has been moved.
type pin struct {
	_    struct{} `cbor:",toarray"`
	Path []byte
	Ino  tree.Ino
}

func (p pin) path() tree.Path { return tree.Path(p.Path) }

// find returns the zero Entry if the pin covers nothing now.
func (p pin) find(s *tree.State) (tree.Entry, error) {
	e, err := s.Follow(p.path())
	if err == nil || !edit.IsAbsent(err) {
		return e, err
	}
	moved, err := s.Find(p.Ino)
	if len(moved) == 0 {
		return tree.Entry{}, err
	}
	return moved[0], nil
}

// pinned returns what the pins cover in s.
func (r *share) pinned(s *tree.State) (roots []tree.Entry, err error) {
	for _, p := range r.ordered().Pins {
		if e, err := p.find(s); err != nil {
			return nil, err
		} else if e.Exists() {
			roots = append(roots, e)
		}
	}
	return roots, nil
}

// Pin keeps all at or under e on this home from now on, and returns once it is here.
// If some is unreachable, the pin stands.
func (s *Service) Pin(ctx context.Context, v *home.View, state *tree.State, e tree.Entry, timeout time.Duration, progress func(done, total int64)) error {
	r, err := s.share(v)
	if err != nil {
		return err
	}
	release, err := r.claim(ctx)
	if err != nil {
		return err
	}
	defer release()
	if err := r.order(func(o *orders) {
		o.Pins = slices.DeleteFunc(o.Pins, func(p pin) bool { return p.path() == e.Path })
		o.Pins = append(o.Pins, pin{Path: []byte(e.Path), Ino: e.Ino})
	}); err != nil {
		return err
	}
	var contents []objects.Content
	for e, err := range state.Walk(e) {
		if err != nil {
			return err
		}
		contents = append(contents, contentsOf(e)...)
	}
	err = r.keep(ctx, NewFetcher(r.view, timeout), contents, progress)
	if isUnreachable(err) {
		return fmt.Errorf("%s is pinned, but not all of it is here yet: %w", e.Path, err)
	}
	return err
}

// Unpin ends the pins at or under a path. What others wrote there becomes cache on
// a lazy home, if they hold it.
func (s *Service) Unpin(ctx context.Context, v *home.View, state *tree.State, path tree.Path, timeout time.Duration) error {
	r, err := s.share(v)
	if err != nil {
		return err
	}
	release, err := r.claim(ctx)
	if err != nil {
		return err
	}
	defer release()
	if e, err := state.Follow(path); err == nil && !slices.ContainsFunc(r.ordered().Pins, func(p pin) bool { return p.path() == path }) {
		path = e.Path
	}
	var stay []pin
	var freed []tree.Entry
	hint := "`ivy status` lists the pins"
	for _, p := range r.ordered().Pins {
		e, err := p.find(state)
		switch {
		case err != nil:
			return err
		case e.Exists() && (path.Contains(e.Path) || path.Contains(p.path())):
			freed = append(freed, e)
		case !path.Contains(p.path()):
			stay = append(stay, p)
			if e.Exists() && e.Path.Contains(path) {
				hint = fmt.Sprintf("it lies under the pin on %s", e.Path)
			}
		}
	}
	if len(stay) == len(r.ordered().Pins) {
		return fault.Missing.Errorf("%s has no pin", path).WithHint("%s", hint)
	}
	if err := r.order(func(o *orders) { o.Pins = stay }); err != nil || !r.lazy() {
		return err
	}
	_, err = r.release(ctx, state, freed, releasing{
		timeout: timeout, demote: true, picks: func(e tree.Entry) bool { return !r.own(e) },
	})
	return err
}

// Settle returns once all that is pinned, in any view, is here.
func (s *Service) Settle(ctx context.Context, timeout time.Duration, progress func(done, total int64)) error {
	list, err := s.active()
	for _, r := range list {
		if len(r.ordered().Pins) == 0 {
			continue
		}
		release, claimErr := r.claim(ctx)
		if claimErr != nil {
			return claimErr
		}
		if failure := r.secure(ctx, NewFetcher(r.view, timeout), progress); failure != nil && err == nil {
			err = fmt.Errorf("not all that is pinned in %s is here: %w", r.view.Name(), failure)
		}
		release()
	}
	return err
}

// secure makes ordinary what is pinned, and what has ceased to be transparent. It
// needs the turn.
func (r *share) secure(ctx context.Context, f *Fetcher, progress func(done, total int64)) error {
	o, last := r.ordered(), r.secured
	r.secured = ""
	if len(o.Pins) == 0 && !o.Demoted {
		return nil
	}
	if _, err := r.view.Tree.State(ctx); err != nil { // which brings the news up to date
		return err
	}
	changed := r.news.take(r.view.Tree)
	s, err := r.view.Tree.State(ctx)
	if err != nil {
		return err
	}
	roots, err := r.pinned(s)
	if err != nil {
		return err
	}
	rules, err := r.priorities(s)
	if err != nil {
		return err
	}
	pins, terms := pathsOf(roots), fmt.Sprintf("%v %v %v", pathsOf(roots), rules, o.Demoted)
	changed.all = changed.all || terms != last
	if o.Demoted {
		top, err := s.Root()
		roots = []tree.Entry{top}
		if err != nil {
			return err
		}
	}
	var contents []objects.Content
	for e, err := range changed.entries(s, roots) {
		if err != nil {
			return err
		}
		if c := contentsOf(e); pins.cover(e.Path) || !rules.transparent(e.Path) && r.demoted(c) {
			contents = append(contents, c...)
		}
	}
	if err := r.keep(ctx, f, contents, progress); err != nil {
		return err
	}
	r.secured = terms
	return nil
}

// keep makes every block of contents ordinary, and durable.
func (r *share) keep(ctx context.Context, f *Fetcher, contents []objects.Content, progress func(done, total int64)) error {
	var done, total int64
	for _, c := range contents {
		total += c.Size
	}
	get := f.patient()
	err := f.gather(ctx, wholes(contents), func(batch []part) error {
		err := r.promote(ctx, idsOf(batch), get)
		for _, p := range batch {
			if p.Level == 0 {
				done += p.Size
			}
		}
		if progress != nil {
			progress(done, total)
		}
		return err
	})
	if syncErr := r.store.Sync(); syncErr != nil {
		return syncErr
	}
	return err
}

func (r *share) promote(ctx context.Context, ids []objects.ID, get func(context.Context, []objects.ID) error) (err error) {
	marks := map[objects.ID]residency.Mark{}
	var missing []objects.ID
	for _, id := range ids {
		if mark := residency.Of(r.store, id); mark != residency.None || r.store.Priority(id) != objects.Ordinary {
			marks[id] = mark
			if b, err := r.store.Get(id); err != nil {
				missing = append(missing, id)
			} else if err := r.store.Put(b); err != nil {
				return err
			}
		}
	}
	if len(missing) > 0 {
		residency.Set(r.store, residency.Wanted, missing...)
		err = get(ctx, missing)
	}
	for id, mark := range marks {
		if r.store.Priority(id) != objects.Ordinary { // a reader may have cached it just then
			b, failure := r.store.Get(id)
			if failure == nil {
				failure = r.store.Put(b)
			}
			if failure != nil {
				residency.Set(r.store, mark, id)
				if err == nil {
					err = failure
				}
				continue
			}
		}
		residency.Set(r.store, residency.None, id)
	}
	return err
}

// complete reports whether all under e is held for good.
func (r *share) complete(s *tree.State, e tree.Entry) bool {
	vault, seen := r.view.Tree.Vault().WithFetch(nil), idSet{}
	for e, err := range s.Walk(e) {
		if err != nil || slices.ContainsFunc(known(vault, seen, contentsOf(e)...), func(id objects.ID) bool {
			return r.store.Priority(id) != objects.Ordinary
		}) {
			return false
		}
	}
	return true
}
