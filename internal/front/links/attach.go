package links

import (
	"context"
	"errors"

	"example.org/ivy/internal/home"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// of returns the links to a view that have not lapsed.
func (s *Set) of(view objects.ID) (list []*issued) {
	for _, l := range s.all() {
		if !l.lapsed() && l.saved().View == view {
			list = append(list, l)
		}
	}
	return list
}

func (s *Set) attached(view objects.ID) (list []home.Attachment, err error) {
	for _, l := range s.of(view) {
		status := l.saved().status()
		list = append(list, home.Attachment{Kind: "link", Name: status.label(), Fixed: status.Frozen})
	}
	return list, nil
}

func (s *Set) frozen(view objects.ID) map[string]refs.Vector {
	states := map[string]refs.Vector{}
	for _, l := range s.of(view) {
		if state := l.saved(); state.Frozen {
			states["link "+state.status().label()] = state.Tips
		}
	}
	return states
}

func (s *Set) detach(_ context.Context, view objects.ID) (err error) {
	s.changing.Lock()
	defer s.changing.Unlock()
	for _, l := range s.of(view) {
		err = errors.Join(err, s.remove(l))
	}
	return err
}

func (s *Set) move(ctx context.Context, from, to *home.View) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	for _, l := range s.of(from.Key()) {
		if l.saved().Frozen {
			continue
		}
		now, err := to.Known(ctx)
		if err != nil {
			return err
		}
		err = l.update(func(state *saved) {
			state.View = to.Key()
			state.Tips = now.Tips()
		})
		if err != nil {
			return err
		}
		l.interrupt(errMoved) // a watch would wait for ever on the old view
	}
	return nil
}
