package objects_test

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
)

func TestErrorKindOf(t *testing.T) {
	denied := fault.Denied.Errorf("no")
	missing := &objects.MissingError{}
	for name, c := range map[string]struct {
		err  error
		want objects.ErrorKind
	}{
		"nil":            {nil, objects.NoError},
		"usage":          {fault.Usage.Errorf("no"), objects.InvalidInput},
		"missing":        {fault.Missing.Errorf("no"), objects.NotFound},
		"precondition":   {fault.Precondition.Errorf("no"), objects.FailedPrecondition},
		"unreachable":    {fault.Unreachable.Errorf("no"), objects.Unreachable},
		"denied":         {denied, objects.Denied},
		"failure":        {fault.Failure.Errorf("no"), objects.Failure},
		"wrapped":        {fmt.Errorf("join: %w", denied), objects.Denied},
		"joined":         {errors.Join(context.Canceled, denied), objects.Denied},
		"outer counts":   {fault.Unreachable.Errorf("hung up: %w", denied), objects.Unreachable},
		"no kind":        {context.Canceled, objects.Failure},
		"lost block":     {missing, objects.Failure},
		"block is afar":  {fault.Unreachable.Errorf("%w", missing), objects.Unreachable},
		"a newer format": {&objects.NewerError{}, objects.Failure},
	} {
		if got := objects.ErrorKindOf(c.err); got != c.want {
			t.Errorf("%s: got kind %d, want %d", name, got, c.want)
		}
	}
}
