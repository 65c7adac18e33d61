package history

import (
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/units"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Tag is a name that members share for a state.
type Tag struct {
	Name   string
	Tips   refs.Vector
	Record refs.Tip // which gave the name
	Time   time.Time
	// Shadowed is set if another member gave the name to another state meanwhile,
	// and theirs counts.
	Shadowed bool
}

func tipsOf(t *Tag) refs.Vector {
	if t == nil {
		return nil
	}
	return t.Tips
}

// CheckTag refuses a name that [History.When] would take for something else.
func CheckTag(name string) error {
	_, notTime := units.ParseTime(name, time.Now())
	fits := name != "" && len(name) <= tree.MaxName
	clean := utf8.ValidString(name) && name == strings.TrimSpace(name) && !strings.ContainsFunc(name, unicode.IsControl)
	switch {
	case !fits || !clean || strings.HasPrefix(name, "-"):
		return fault.Usage.Errorf("%.60q cannot be a tag: use 1 to %d bytes of text that do not start with -", name, tree.MaxName)
	case notTime == nil:
		return fault.Usage.Errorf("%q cannot be a tag: it reads as a time", name).WithHint("try %q", "v"+name)
	case isHex(name, idLike):
		return fault.Usage.Errorf("%q cannot be a tag: it reads as a record's ID", name).WithHint("try %q", "v"+name)
	}
	return nil
}

// decodeTags leaves out what is no state, and the repeats of a state under one name.
func decodeTags(values []fold.Value) (tags []Tag) {
	for _, v := range values {
		tips, err := codec.Decode[refs.Vector](v.Data)
		if err != nil || !tips.Valid() {
			continue
		}
		first := len(tags)
		for first > 0 && tags[first-1].Name == v.Key {
			first--
		}
		if !slices.ContainsFunc(tags[first:], func(t Tag) bool { return slices.Equal(t.Tips, tips) }) {
			tags = append(tags, Tag{v.Key, tips, v.Tip, time.Unix(0, v.Time), first < len(tags)})
		}
	}
	return tags
}

// Tags returns the tags of s, sorted by name.
func Tags(s *tree.State) ([]Tag, error) {
	values, err := s.Folded().AllValues(record.Tags)
	return decodeTags(values), err
}

// FindTag returns nil if there is no such tag.
func FindTag(s *tree.State, name string) (*Tag, error) {
	values, err := s.Folded().Values(record.Tags, name)
	if tags := decodeTags(values); len(tags) > 0 {
		return &tags[0], nil
	}
	return nil, err
}

// SetTag names a state. It moves a tag that exists only if force is set.
func SetTag(tx *tree.Txn, name string, tips refs.Vector, force bool) error {
	if err := CheckTag(name); err != nil {
		return err
	}
	if old, err := FindTag(tx.State, name); err != nil {
		return err
	} else if old != nil && !force {
		return fault.Precondition.Errorf("the tag %q exists", name).WithHint("`ivy tag --force` moves it")
	}
	return tx.Set(record.Tags, name, codec.Encode(append(refs.Vector{}, tips...)))
}

// DeleteTag removes a tag.
func DeleteTag(tx *tree.Txn, name string) error {
	if values, err := tx.Folded().Values(record.Tags, name); err != nil {
		return err
	} else if len(values) == 0 {
		return fault.Missing.Errorf("there is no tag %q", name).WithHint("`ivy tag --list` shows them")
	}
	return tx.Set(record.Tags, name, nil)
}
