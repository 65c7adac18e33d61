package cli

import (
	"strings"

	"example.org/ivy/internal/cli/term"
)

// lendingJSON is how a disk whose idle space is lent is used.
type lendingJSON struct {
	Total     int64 `json:"total"`
	Free      int64 `json:"free"`
	Lent      int64 `json:"lent"`
	Displaced int64 `json:"displaced"`
	Reserved  int64 `json:"reserved"`
}

func (a *app) showLending(j *lendingJSON) error {
	if j == nil {
		return nil
	}
	if !a.out.IsTerminal() {
		return a.fields(field{"lent", a.size(j.Lent)}, field{"displaced", a.size(j.Displaced)}, field{"free", a.size(j.Free)})
	}
	// What was displaced is drawn as part of the owner's use, which took its place.
	owner := max(0, j.Total-j.Free-j.Lent)
	displaced := min(j.Displaced, owner)
	width, drawn, bytes := min(a.out.Width()-2, 60), 0, int64(0)
	bar, legend := "", a.out.Table()
	for _, part := range []struct {
		label, glyph string
		style        term.Style
		drawn, shown int64
	}{
		{"yours", "█", term.Plain, owner - displaced, owner},
		{"displaced", "▓", term.Warn, displaced, j.Displaced},
		{"lent", "▒", term.Good, j.Lent, j.Lent},
		{"free", "·", term.Dim, j.Free, j.Free},
	} {
		bytes += part.drawn
		cells := max(0, int(float64(width)*float64(bytes)/float64(max(j.Total, bytes, 1))+0.5)-drawn)
		bar += a.out.Paint(part.style, strings.Repeat(part.glyph, cells))
		drawn += cells
		legend.Row(term.Cell{Text: part.glyph + " " + part.label, Style: part.style}, term.Cell{Text: a.size(part.shown), Right: true})
	}
	a.out.Printf("\n[%s]\n", bar)
	return legend.Close()
}
