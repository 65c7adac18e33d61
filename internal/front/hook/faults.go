package hook

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"example.org/ivy/fsck"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/tree"
)

// raise queues findings for the fault hooks of v or, if that is nil, of every view.
func (s *Set) raise(ctx context.Context, v *home.View, findings []fsck.Finding) (err error) {
	caller, _ := ctx.Value(callerKey{}).(*hook)
	for _, h := range s.hooks() {
		if h.spec.On != Fault || h == caller || v != nil && v.Key() != h.saved().View {
			continue
		}
		if failure := h.raise(v, findings); failure != nil {
			err = errors.Join(err, fmt.Errorf("cannot tell the hook %s of the faults: %w", h.spec.Name, failure))
		}
	}
	return err
}

func (h *hook) raise(v *home.View, findings []fsck.Finding) error {
	target := h.spec.Path
	if v != nil {
		if s, _ := v.Tree.Latest(); s != nil {
			target = history.Target(s, target)
		}
	}
	elsewhere := func(p tree.Path) bool { return !target.Contains(p) && !p.Contains(target) && !h.spec.Path.Contains(p) }
	var lines [][]byte
	for _, f := range findings {
		if len(f.Paths) > 0 { // a fault with no path may hit any
			f.Paths = slices.DeleteFunc(slices.Clone(f.Paths), elsewhere)
			if len(f.Paths) == 0 {
				continue
			}
		}
		more, err := h.set.format.Finding(f)
		if err != nil {
			return err
		}
		lines = append(lines, more...)
	}
	return h.queue.add(lines)
}
