package backend

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"example.org/ivy/internal/fault"
)

func notFound(name Name) error {
	return fmt.Errorf("%s: %w", name, ErrNotFound)
}

func short(name Name) error {
	return fmt.Errorf("%s: %w", name, ErrShort)
}

func absent(root URL) error {
	return fmt.Errorf("%w: %s has no file %s", ErrAbsent, root, Marker)
}

func noParent(root URL) error {
	return fault.Unreachable.Errorf("the directory that would hold %s is not there", root).
		WithHint("mount the disk, or make that directory")
}

func full(root URL) error {
	return fault.Failure.Errorf("there is no space left on %s: its disk or quota is full", root)
}

func closed(root URL) error {
	return fault.Unreachable.Errorf("the connection to %s has been closed", root)
}

// printable makes one short line of what the other side said.
func printable(text string) string {
	const limit = 400
	words := strings.FieldsFunc(text, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) })
	runes := []rune(strings.Join(words, " "))
	if len(runes) > limit {
		return string(runes[:limit/2]) + " … " + string(runes[len(runes)-limit/2:])
	}
	return string(runes)
}

func mentions(text string, phrases ...string) bool {
	text = strings.ToLower(text)
	return slices.ContainsFunc(phrases, func(phrase string) bool { return strings.Contains(text, phrase) })
}
