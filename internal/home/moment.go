package home

import (
	"context"
	"strings"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Moment is a user's word for a state of a view: a time, tag, record or view key.
type Moment struct {
	Text string
	// Now is what relative times count from. Dates are read in its zone.
	Now time.Time
}

// TipsAt returns the newest records that v had at a moment.
func (v *View) TipsAt(ctx context.Context, m Moment) (refs.Vector, error) {
	v.Freshen(ctx)
	s, err := v.Tree.State(ctx)
	if err != nil {
		return nil, err
	}
	tips, err := v.History.When(ctx, s, m.Text, m.Now)
	if _, notKey := objects.ParseID(strings.TrimSpace(m.Text)); notKey != nil || fault.KindOf(err) != fault.Missing {
		return tips, err
	}
	// Opening a historic view stores its key, so that a second try finds it.
	if past, viewErr := v.Home.View(ctx, m.Text); viewErr == nil && past.Historic() {
		return v.History.When(ctx, s, m.Text, m.Now)
	}
	return tips, err
}

// StateAt returns the files at a moment.
func (v *View) StateAt(ctx context.Context, m Moment) (*tree.State, error) {
	tips, err := v.TipsAt(ctx, m)
	if err != nil {
		return nil, err
	}
	return v.Tree.At(ctx, tips)
}

// AsOf returns the historic view of a moment.
func (v *View) AsOf(ctx context.Context, m Moment) (*View, error) {
	tips, err := v.TipsAt(ctx, m)
	if err != nil {
		return nil, err
	}
	return v.At(tips), nil
}

// Since returns the records that "since m" leaves out. For nil there are none.
func (v *View) Since(ctx context.Context, m *Moment) (refs.Vector, error) {
	if m == nil {
		return nil, nil
	}
	s, err := v.StateAt(ctx, *m)
	if err != nil {
		return nil, err
	}
	return s.Tips(), nil
}

// KeyAt returns the key of the historic view at tips, and stores it so that
// [Home.View] can open it.
func (v *View) KeyAt(tips refs.Vector) (objects.ID, error) {
	return v.History.Key(refs.Historic{Lineage: v.Key(), Tips: tips})
}

// Known returns the state of v as this home has it, without asking other members.
func (v *View) Known(ctx context.Context) (*tree.State, error) {
	if v.Historic() {
		return v.Read(ctx) // its records may still be on their way
	}
	return v.Tree.State(ctx)
}
