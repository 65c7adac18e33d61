package config

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"example.org/ivy/internal/fault"
)

// Setting describes one setting or, if Name ends in a dot, a family of them.
type Setting struct {
	Name, Default, Help string
	// Check, if set, refuses bad values.
	Check func(string) error
}

// Entry is the value that a setting has now.
type Entry struct {
	Name, Value, Help string
	IsSet             bool // false if Value is the default
}

// ParseBool reads true, yes, on or 1, and their opposites, in either case.
func ParseBool(s string) (bool, error) {
	switch strings.ToLower(strings.TrimSpace(s)) {
	case "true", "yes", "on", "1":
		return true, nil
	case "false", "no", "off", "0":
		return false, nil
	}
	return false, fault.Usage.Errorf("%q is neither true nor false", s).WithHint("write true or false")
}

// CheckWith makes a Setting's Check from a parser such as [ParseBool].
func CheckWith[T any](parse func(string) (T, error)) func(string) error {
	return func(s string) error {
		_, err := parse(s)
		return err
	}
}

type schema []Setting

func (s Setting) isFamily() bool { return strings.HasSuffix(s.Name, ".") }

// find returns the setting for name, and name as the setting spells it. Case
// matters only in the name of a family's member.
func (known schema) find(name string) (Setting, string, error) {
	var family Setting
	for _, s := range known {
		n := len(s.Name)
		if !s.isFamily() && strings.EqualFold(name, s.Name) {
			return s, s.Name, nil
		}
		if s.isFamily() && n > len(family.Name) && len(name) > n && strings.EqualFold(name[:n], s.Name) {
			family = s
		}
	}
	if family.Name != "" {
		return family, family.Name + name[len(family.Name):], nil
	}
	err := fault.Usage.Errorf("unknown setting %.80q", name)
	if near := known.nearest(strings.ToLower(name)); near != "" {
		return Setting{}, "", err.WithHint("did you mean %s?", near)
	}
	return Setting{}, "", err.WithHint("`ivy config ls` lists the settings")
}

// check returns the proper spelling of name if value suits it.
func (known schema) check(name, value string) (string, error) {
	s, name, err := known.find(name)
	if err != nil || s.Check == nil {
		return name, err
	}
	if err := s.Check(value); err != nil {
		return "", fault.Usage.Errorf("bad value for %s: %w", quoteName(name), err)
	}
	return name, nil
}

// nearest returns the setting that name is most likely a slip for, or "".
func (known schema) nearest(name string) string {
	if len(name) > 100 {
		return ""
	}
	best, least := "", len(name)/3+2
	for _, s := range known {
		typed, shown := name, s.Name
		if s.isFamily() {
			shown += "NAME"
			if i := strings.LastIndexByte(name, '.'); i >= 0 {
				typed = name[:i+1]
			}
		}
		d := editDistance(typed, s.Name)
		if strings.HasSuffix(s.Name, "."+name) {
			d = 1
		}
		if d < least {
			best, least = shown, d
		}
	}
	return best
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		above := slices.Clone(row)
		row[0] = i + 1
		for j := range len(b) {
			change := above[j]
			if a[i] != b[j] {
				change++
			}
			row[j+1] = min(change, above[j+1]+1, row[j]+1)
		}
	}
	return row[len(b)]
}

func isPrintable(s string) bool {
	return utf8.ValidString(s) && !strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) })
}
