package share

import (
	"context"

	"example.org/ivy/internal/fault"
)

// Stat returns the entry that q names, whatever its depth.
func Stat(ctx context.Context, f Files, q Query) (found Entry, err error) {
	q.Depth = Itself
	err = f.List(ctx, q, func(e Entry) error {
		found = e
		return nil
	})
	if err == nil && found.Type == "" {
		err = fault.Failure.Errorf("no entry was sent for %s", q.Path)
	}
	return found, err
}
