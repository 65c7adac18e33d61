package resolver

import (
	"context"
	"strings"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/textdiff"
	"example.org/ivy/objects"
)

// Prospect is what a merge by lines would come to.
type Prospect int

// The prospects of a merge.
const (
	Unknown Prospect = iota // a version could not be read
	NotText
	Overlaps
	Clean
)

// Prospect tries a merge, and keeps nothing of it.
func (r Resolver) Prospect(ctx context.Context, c conflict.Conflict) Prospect {
	m, err := r.marked(ctx, c)
	switch {
	case IsDeclined(err):
		return NotText
	case err != nil:
		return Unknown
	case m.clean:
		return Clean
	}
	return Overlaps
}

// markedMerge is a merge with markers around the changes that overlap.
type markedMerge struct {
	text  []byte
	clean bool
	// innocent are the lines of the sides themselves that look like markers.
	innocent textdiff.Markers
}

func (r Resolver) marked(ctx context.Context, c conflict.Conflict) (m markedMerge, err error) {
	shown, err := r.shown(ctx, c)
	if err != nil {
		return m, err
	}
	m.text, err = Text(ctx, r.Vault, shown)
	m.clean = true
	m.innocent = textdiff.MarkersIn(m.text)
	if err != nil || c.Kind == conflict.Merged { // all sides show already
		return m, err
	}
	ours := r.authors(c.Sides[0])
	for i := 1; i < len(c.Sides); i++ {
		base, side, err := r.textsOf(ctx, c, i)
		if err != nil {
			return m, err
		}
		theirs := r.authors(c.Sides[i])
		text, clean := textdiff.Diff3(base, m.text, side, ours, theirs)
		m.text = text
		m.clean = m.clean && clean
		m.innocent.AddChange(base, side)
		ours += ", " + theirs
	}
	return m, nil
}

// textsOf returns a side, and the base against which it joins the sides before it.
func (r Resolver) textsOf(ctx context.Context, c conflict.Conflict, i int) (base, side []byte, err error) {
	var versions [2]objects.Content
	versions[0], versions[1], err = r.versionsOf(ctx, c, i)
	if err == nil {
		base, err = Text(ctx, r.Vault, versions[0])
	}
	if err == nil {
		side, err = Text(ctx, r.Vault, versions[1])
	}
	return base, side, err
}

// authors names a side in a marker.
func (r Resolver) authors(side conflict.Side) string {
	var names []string
	for _, key := range side.Authors {
		name := strings.Join(strings.Fields(r.State.View().Member(key).Name), " ")
		if name == "" {
			name = key.Short()
		}
		names = append(names, name)
	}
	return strings.Join(names, ", ")
}
