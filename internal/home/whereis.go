package home

import (
	"context"
	"time"

	"example.org/ivy/internal/blocks/holders"
	"example.org/ivy/internal/blocks/placement"
	"example.org/ivy/tree"
)

// FileCopies says which machines hold a file, and whether that meets its policy.
type FileCopies = placement.File

// Holder is one such machine.
type Holder = holders.Holder

// Whereis asks members and storage nodes which of them hold each file at or under e,
// checks a sample of their answers, and calls each with the result.
func (v *View) Whereis(ctx context.Context, s *tree.State, e tree.Entry, timeout time.Duration, each func(FileCopies) error) error {
	return v.Home.placement.Where(ctx, v.Lineage, placement.Query{State: s, Under: e, Timeout: v.Home.Timeout(timeout)}, each)
}
