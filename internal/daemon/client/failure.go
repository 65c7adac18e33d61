package client

import (
	"fmt"

	"example.org/ivy/internal/daemon/link"
	"example.org/ivy/internal/fault"
)

// ErrForeign is the [ErrNoDaemon] for a daemon that cannot read this build's calls.
var ErrForeign = fmt.Errorf("%w in a version that this one can use", ErrNoDaemon)

// Failure encodes err, with its kind and hint, for another process.
func Failure(err error) link.Message {
	return link.Message{
		Kind:   link.Failed,
		Fields: []string{link.Number(int(fault.KindOf(err))), err.Error(), fault.HintOf(err)},
	}
}

// FailureIn is the reverse of [Failure].
func FailureIn(m link.Message) error {
	kind := fault.Kind(m.Int(0))
	if kind < fault.Found || kind > fault.Failure {
		kind = fault.Failure
	}
	return kind.Errorf("%s", m.Field(1)).WithHint("%s", m.Field(2))
}
