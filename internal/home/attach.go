package home

import (
	"context"
	"maps"
	"slices"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Attachment is something that a part of the home keeps for one view.
type Attachment struct {
	// Kind is a noun, such as "folder", and Name tells those of a kind apart.
	Kind, Name string
	// Busy is set if forgetting the view takes force, because programs may be using this.
	Busy bool
	// Fixed is set if it shows the view's past, and so never moves to another.
	Fixed bool
}

func (a Attachment) String() string { return "the " + a.Kind + " " + a.Name }

// Attacher is how a part of the home lets its attachments follow a view that is replaced
// or forgotten. After a crash Move and Detach are called again, so they must do no harm
// when there is nothing left to do.
type Attacher struct {
	// List returns what is attached to a view.
	List func(view objects.ID) ([]Attachment, error)
	// Move attaches all that to a view derived from it, durably. By then from is read-only,
	// and to has all that this home wrote there.
	Move func(ctx context.Context, from, to *View) error
	// Detach, if set, ends the attachments of a view that is about to be forgotten.
	Detach func(ctx context.Context, view objects.ID) error
	// Pause, if set, holds back the part's writes to a view until it has been moved. It is
	// for a part that cannot try a refused write again.
	Pause func(view objects.ID) (resume func())
	// Keeps, if set, returns the past states of a view that gc has to keep, by what needs each.
	Keeps func(view objects.ID) map[string]refs.Vector
	// Folders, if set, returns the local directories that follow a view, and the path that each shows.
	Folders func(view objects.ID) map[string]tree.Path
}

// Attach registers a part. All do so before [Home.FinishReplacing] is called.
func (h *Home) Attach(a Attacher) {
	h.hooking.Lock()
	defer h.hooking.Unlock()
	h.attachers = append(h.attachers, a)
}

func (h *Home) parts() []Attacher {
	h.hooking.Lock()
	defer h.hooking.Unlock()
	return slices.Clone(h.attachers)
}

// attached returns what all parts have attached to a view.
func (h *Home) attached(view objects.ID) (all []Attachment, err error) {
	for _, part := range h.parts() {
		list, err := part.List(view)
		if err != nil {
			return nil, err
		}
		all = append(all, list...)
	}
	return all, nil
}

func (h *Home) attachPins() {
	h.Attach(Attacher{
		List: func(view objects.ID) (list []Attachment, err error) {
			paths, err := h.cache.Pins(view)
			for _, path := range paths {
				list = append(list, Attachment{Kind: "pin on", Name: string(path)})
			}
			return list, err
		},
		Move: func(_ context.Context, from, to *View) error { return h.cache.MovePins(from.Lineage, to.Lineage) },
	})
}

// keptStates returns the past states of a view that the parts need.
func (h *Home) keptStates(view objects.ID) map[string]refs.Vector {
	kept := map[string]refs.Vector{}
	for _, part := range h.parts() {
		if part.Keeps != nil {
			maps.Copy(kept, part.Keeps(view))
		}
	}
	return kept
}
