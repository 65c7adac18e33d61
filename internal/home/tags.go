package home

import (
	"context"

	"example.org/ivy/internal/view/history"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// Tag is a named moment.
type Tag struct {
	history.Tag
	// View is the key of the historic view that it names.
	View objects.ID
}

// Tags returns the tags of s or, if name is set, those that have it.
func (v *View) Tags(s *tree.State, name string) (tags []Tag, err error) {
	all, err := history.Tags(s)
	if err != nil {
		return nil, err
	}
	for _, tag := range all {
		if name != "" && tag.Name != name {
			continue
		}
		key, err := v.KeyAt(tag.Tips)
		if err != nil {
			return nil, err
		}
		tags = append(tags, Tag{tag, key})
	}
	return tags, nil
}

// SetTag gives s a name, for every member. With force it moves a tag that exists.
func (v *View) SetTag(ctx context.Context, opts WriteOptions, name string, s *tree.State, force bool) (Written, error) {
	if err := history.CheckTag(name); err != nil {
		return Written{}, err
	}
	return v.Write(ctx, opts, func(tx *tree.Txn) error { return history.SetTag(tx, name, s.Tips(), force) })
}

// DeleteTag removes a tag, for every member.
func (v *View) DeleteTag(ctx context.Context, opts WriteOptions, name string) (Written, error) {
	return v.Write(ctx, opts, func(tx *tree.Txn) error { return history.DeleteTag(tx, name) })
}
