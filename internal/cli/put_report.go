package cli

import (
	"cmp"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// tally is what became of one source.
type tally struct {
	Added   int `json:"added"`
	Changed int `json:"changed"`
	Removed int `json:"removed"`
	list    []changeJSON
}

type changeJSON struct {
	Action transfer.Action `json:"action"`
	pathJSON
	Type string `json:"type"`
}

type putJSON struct {
	pathJSON
	Record objects.ID `json:"record,omitzero"`
	tally
}

func (t *tally) add(action transfer.Action, e tree.Entry, list bool) {
	switch action {
	case transfer.Added:
		t.Added++
	case transfer.Changed:
		t.Changed++
	case transfer.Removed:
		t.Removed++
	}
	if list {
		t.list = append(t.list, changeJSON{action, pathOf(e.Path), e.Type.String()})
	}
}

func (p *put) show(c *change) (err error) {
	if len(p.sources) == 1 && p.sources[0].scanned != nil && !c.batch && !c.dryRun {
		p.sources[0].scanned.Committed(c.tip)
	}
	table := p.out.Table()
	for _, src := range p.sources {
		t := src.tally
		for _, listed := range t.list {
			if p.json {
				err = cmp.Or(err, emit(p.app, listed))
			} else {
				table.Row(term.Cell{Text: string(listed.Action), Style: term.Dim}, term.Cell{Text: listed.Path})
			}
		}
		switch {
		case p.verbose || c.dryRun:
		case p.json:
			err = cmp.Or(err, emit(p.app, putJSON{pathOf(src.at), c.tip.Record, t}))
		case src.typ == tree.Dir && p.err.IsTerminal():
			p.notef("%s: %d added, %d changed, %d removed", src.at, t.Added, t.Changed, t.Removed)
		}
	}
	return cmp.Or(err, table.Close())
}
