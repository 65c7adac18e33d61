package cli

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/tree"
)

type historyJSON struct {
	duJSON
	Versions int `json:"versions"`
}

// measureHistory prints what old versions take for each path under arg that has any, and for
// the directories above those.
func (d *sizer) measureHistory(ctx context.Context, v *home.View, s *tree.State, arg edit.Arg) error {
	e, missing := arg.Find(s, false)
	if missing != nil && !fault.IsAbsent(missing) {
		return missing
	}
	top := cmp.Or(e.Path, arg.Path)
	weights, err := v.WeighHistory(ctx, s)
	if err != nil {
		return err
	}
	totals := map[tree.Path]*historyJSON{top: {}}
	for _, w := range weights {
		for path := w.Path; top.Contains(path); path = path.Dir() {
			missing = nil // it is only deleted
			if totals[path] == nil {
				totals[path] = &historyJSON{}
			}
			totals[path].Size += w.Bytes
			totals[path].Files++
			totals[path].Versions += w.Versions
			if path == top {
				break
			}
		}
	}
	if missing != nil {
		return missing
	}
	table := d.out.Table()
	// As in du, a directory follows what it holds.
	last := func(p tree.Path) string { return strings.TrimSuffix(string(p), "/") + "/\xff\xff" }
	for _, path := range slices.SortedFunc(maps.Keys(totals), func(a, b tree.Path) int { return cmp.Compare(last(a), last(b)) }) {
		total := totals[path]
		total.pathJSON = pathOf(path)
		switch {
		case path.Depth()-top.Depth() > d.maxDepth:
		case d.json:
			err = cmp.Or(err, emit(d.app, total))
		default:
			table.Row(term.Cell{Text: d.sizeFor(total.Size, d.human), Right: true}, term.Cell{Text: total.Path})
		}
	}
	return cmp.Or(err, table.Close())
}
