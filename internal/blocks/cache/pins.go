package cache

import (
	"context"
	"fmt"
	"slices"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/fetch"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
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
	if err == nil || !fault.IsAbsent(err) {
		return e, err
	}
	moved, err := s.Find(p.Ino)
	if len(moved) == 0 {
		return tree.Entry{}, err
	}
	return moved[0], nil
}

// pinned returns what the pins cover in s.
func (r *view) pinned(s *tree.State) (roots []tree.Entry, err error) {
	for _, p := range r.intent().Pins {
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
func (s *Service) Pin(ctx context.Context, l *refs.Lineage, state *tree.State, e tree.Entry, timeout time.Duration, progress func(done, total int64)) error {
	r, err := s.view(l)
	if err != nil {
		return err
	}
	release, err := r.takeTurn(ctx)
	if err != nil {
		return err
	}
	defer release()
	if err := r.setIntent(func(o *intent) {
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
		contents = append(contents, blocks.ContentsOf(e)...)
	}
	err = r.Keep(ctx, r.Fetch.Fetcher(r.tree, timeout), contents, progress)
	if fault.IsUnreachable(err) {
		return fmt.Errorf("%s is pinned, but not all of it is here yet: %w", e.Path, err)
	}
	return err
}

// Unpin ends the pins at or under a path. What others wrote there becomes cache on
// a lazy home, if they hold it.
func (s *Service) Unpin(ctx context.Context, l *refs.Lineage, state *tree.State, path tree.Path, timeout time.Duration) error {
	r, err := s.view(l)
	if err != nil {
		return err
	}
	release, err := r.takeTurn(ctx)
	if err != nil {
		return err
	}
	defer release()
	if e, err := state.Follow(path); err == nil && !slices.ContainsFunc(r.intent().Pins, func(p pin) bool { return p.path() == path }) {
		path = e.Path
	}
	var stay []pin
	var freed []tree.Entry
	hint := "`ivy status` lists the pins"
	for _, p := range r.intent().Pins {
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
	if len(stay) == len(r.intent().Pins) {
		return fault.Missing.Errorf("%s has no pin", path).WithHint("%s", hint)
	}
	if err := r.setIntent(func(o *intent) { o.Pins = stay }); err != nil || !r.lazy() {
		return err
	}
	byOthers := func(e tree.Entry) bool { return !r.own(e) }
	_, err = r.giveUp(ctx, freed, givingUp{timeout: timeout, toCache: true, picks: byOthers})
	return err
}

// AwaitPins returns once all that is pinned, in any view, is here.
func (s *Service) AwaitPins(ctx context.Context, timeout time.Duration, progress func(done, total int64)) error {
	list, err := s.active()
	for _, r := range list {
		if len(r.intent().Pins) == 0 {
			continue
		}
		release, claimErr := r.takeTurn(ctx)
		if claimErr != nil {
			return claimErr
		}
		if failure := r.keepPinned(ctx, r.Fetch.Fetcher(r.tree, timeout), progress); failure != nil && err == nil {
			err = fmt.Errorf("not all that is pinned in %s is here: %w", r.name(), failure)
		}
		release()
	}
	return err
}

// keepPinned makes ordinary what is pinned, and what has ceased to be transparent. It
// needs the turn.
func (r *view) keepPinned(ctx context.Context, f *fetch.Fetcher, progress func(done, total int64)) error {
	o, last := r.intent(), r.keptUnder
	r.keptUnder = ""
	if len(o.Pins) == 0 && !o.Demoted {
		return nil
	}
	if _, err := r.tree.State(ctx); err != nil { // which brings the change log up to date
		return err
	}
	changed := r.changes.take(r.tree)
	s, err := r.tree.State(ctx)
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
	pins, terms := blocks.SubtreesOf(roots), fmt.Sprintf("%v %v %v", blocks.SubtreesOf(roots), rules, o.Demoted)
	changed.all = changed.all || terms != last
	if o.Demoted {
		top, err := s.Root()
		if err != nil {
			return err
		}
		roots = []tree.Entry{top}
	}
	var contents []objects.Content
	for e, err := range changed.entries(s, roots) {
		if err != nil {
			return err
		}
		c := blocks.ContentsOf(e)
		if pins.Cover(e.Path) || (!rules.transparent(e.Path) && r.demoted(c)) {
			contents = append(contents, c...)
		}
	}
	if err := r.Keep(ctx, f, contents, progress); err != nil {
		return err
	}
	r.keptUnder = terms
	return nil
}

// complete reports whether all under e is held for good.
func (r *view) complete(s *tree.State, e tree.Entry) bool {
	vault, seen := blocks.Local(r.tree), blocks.Set{}
	for e, err := range s.Walk(e) {
		contents := slices.DeleteFunc(blocks.ContentsOf(e), r.purged)
		if err != nil || slices.ContainsFunc(blocks.Known(vault, seen, contents...), func(id objects.ID) bool {
			return r.Store.Priority(id) != objects.Ordinary
		}) {
			return false
		}
	}
	return true
}
