package cli

import (
	"cmp"
	"context"
	"strings"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/home"
)

type purgeHolderJSON struct {
	Kind  string     `json:"kind"`
	Name  string     `json:"name"`
	State string     `json:"state"`
	ID    string     `json:"id,omitempty"`
	By    string     `json:"by,omitempty"`
	Paths []pathJSON `json:"paths,omitempty"`
	// Due is when this home erases its copies.
	Due string `json:"due,omitempty"`
}

func (a *app) purgeStatus(ctx context.Context) error {
	h, err := a.home()
	if err != nil {
		return err
	}
	holders, err := h.PurgeHolders(ctx, a.reporter())
	if err != nil {
		return err
	}
	if len(holders) == 0 {
		a.notef("no purge awaits anyone")
		return nil
	}
	table := a.out.Table("PURGE", "KIND", "NAME", "STATE", "PATHS")
	for _, holder := range holders {
		if a.json {
			err = cmp.Or(err, emit(a, purgeHolderOf(holder)))
		} else {
			table.Row(purgeHolderCells(holder)...)
		}
	}
	return cmp.Or(err, table.Close(), error(errFound))
}

func purgeHolderOf(h home.PurgeHolder) purgeHolderJSON {
	j := purgeHolderJSON{Kind: string(h.Kind), Name: h.Name, State: string(h.State)}
	if h.Purge == nil {
		return j
	}
	j.ID = h.Purge.ID.String()
	j.By = h.Purge.By.Name
	for _, path := range h.Purge.Paths {
		j.Paths = append(j.Paths, pathOf(path))
	}
	if h.Here && !h.Purge.Due.IsZero() {
		j.Due = stamp(h.Purge.Due)
	}
	return j
}

func purgeHolderCells(h home.PurgeHolder) []term.Cell {
	id := "-"
	var paths []string
	if h.Purge != nil {
		id = h.Purge.ID.Short()
		for _, path := range h.Purge.Paths {
			paths = append(paths, string(path))
		}
	}
	return []term.Cell{
		{Text: id, Style: term.Dim},
		{Text: string(h.Kind)},
		{Text: term.Escape(h.Name), Style: term.Bold},
		{Text: string(h.State), Style: term.Warn},
		{Text: term.Escape(strings.Join(paths, " "))},
	}
}

func (a *app) refusePurge(ctx context.Context, id string) error {
	h, err := a.home()
	if err != nil {
		return err
	}
	if err := h.RefusePurge(ctx, id); err != nil {
		return err
	}
	a.notef("this home keeps those versions, and passes them to nobody; `ivy restore` brings one back for all")
	return nil
}
