package client

import (
	"errors"
	"testing"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share/wire"
	"example.org/ivy/internal/testing/must"
)

// A program that tries again on ErrUnreachable must not append twice.
func TestUncertainIsNotUnreachable(t *testing.T) {
	err := public(fault.Unreachable.Errorf("%w: %w", wire.ErrUncertain, wire.ErrBroken))
	must.Equal(t, errors.Is(err, ErrUncertain), true)
	must.Equal(t, errors.Is(err, ErrUnreachable), false)
}
