package hook

import (
	"context"
	"errors"

	"example.org/ivy/internal/home"
	"example.org/ivy/objects"
)

func (s *Set) of(view objects.ID) (list []*hook) {
	for _, h := range s.hooks() {
		if h.saved().View == view {
			list = append(list, h)
		}
	}
	return list
}

func (s *Set) attached(view objects.ID) (list []home.Attachment, err error) {
	for _, h := range s.of(view) {
		list = append(list, home.Attachment{Kind: "hook", Name: string(h.spec.Name)})
	}
	return list, nil
}

func (s *Set) detach(_ context.Context, view objects.ID) (err error) {
	for _, h := range s.of(view) {
		err = errors.Join(err, s.Remove(h.spec.Name))
	}
	return err
}

func (s *Set) move(ctx context.Context, from, to *home.View) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	for _, h := range s.of(from.Key()) {
		h.collecting.Stop()
		err := h.move(ctx, from, to)
		if !s.closed {
			h.startCollecting()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// move queues the rest of the old view's events, and goes on where the new view split off.
// The records that were copied across have had their events.
func (h *hook) move(ctx context.Context, from, to *home.View) error {
	if h.spec.On != Fault {
		if err := h.collect(ctx, from, h.feed(ctx, from)); err != nil {
			return err
		}
	}
	copies, err := to.Carried(ctx)
	if err != nil {
		return err
	}
	for _, tip := range copies {
		if err := h.markOwn(tip); err != nil {
			return err
		}
	}
	return h.save(func(s *saved) {
		s.View = to.Key()
		s.Queued = to.Lineage.View().Inherited
	})
}
