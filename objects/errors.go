package objects

import (
	"errors"
	"fmt"
)

// MissingError reports a block that is not in the store.
type MissingError struct{ ID ID }

// Error names the block.
func (e *MissingError) Error() string { return fmt.Sprintf("block %s is missing", e.ID.Short()) }

// Hint says what to do.
func (e *MissingError) Hint() string { return healHint }

// DamagedError reports stored bytes that do not match their ID.
type DamagedError struct{ ID ID }

// Error names the block.
func (e *DamagedError) Error() string { return fmt.Sprintf("block %s is damaged", e.ID.Short()) }

// Hint says what to do.
func (e *DamagedError) Hint() string { return healHint }

const healHint = "run `ivy check --fix` while a peer is reachable, to get a good copy"

// IsLost reports whether err means that another copy of a block would help.
func IsLost(err error) bool {
	_, damaged := errors.AsType[*DamagedError](err)
	return damaged || isMissing(err)
}

func isMissing(err error) bool {
	_, missing := errors.AsType[*MissingError](err)
	return missing
}

// MalformedError reports a block that matches its ID but breaks the format.
// Every copy of it is equally wrong.
type MalformedError struct {
	ID     ID
	Reason string
}

// Error names the block.
func (e *MalformedError) Error() string {
	return fmt.Sprintf("block %s is malformed: %s", e.ID.Short(), e.Reason)
}

// NewerError reports something written by a later version of Ivy.
type NewerError struct{ What string }

// Error names what is too new.
func (e *NewerError) Error() string { return e.What + " was written by a newer version of Ivy" }

// Hint says what to do.
func (e *NewerError) Hint() string { return "upgrade ivy on this machine" }

// NoKeyError reports a block sealed under a key that the keyring lacks.
type NoKeyError struct{ ID ID }

// Error names the block.
func (e *NoKeyError) Error() string {
	return fmt.Sprintf("block %s is sealed with a key that this home does not have", e.ID.Short())
}
