package share

import "io"

// Steps returns a source for [Files.Apply] that gives these steps.
func Steps(steps ...Step) func() (Step, error) {
	return func() (Step, error) {
		if len(steps) == 0 {
			return Step{}, io.EOF
		}
		next := steps[0]
		steps = steps[1:]
		return next, nil
	}
}
