package cli

import (
	"errors"
	"strconv"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/tree"
	"github.com/spf13/pflag"
)

// This file has what put and get share.

type changeJSON struct {
	Action transfer.Action `json:"action"`
	pathJSON
	Type      string `json:"type"`
	AttrsOnly bool   `json:"attrs_only,omitempty"`
}

// listChange prints one change. For scripts, one of attributes alone is a kind of modify.
func (a *app) listChange(table *term.Table, action transfer.Action, path string, t tree.Type) error {
	attrsOnly := action == transfer.Retouched
	if attrsOnly && (a.json || !a.out.IsTerminal()) {
		action = transfer.Changed
	}
	if !a.json {
		table.Row(term.Cell{Text: string(action), Style: term.Dim}, term.Cell{Text: path})
		return nil
	}
	kind := "special"
	if t != 0 {
		kind = t.String()
	}
	return emit(a, changeJSON{action, pathOf(tree.Path(path)), kind, attrsOnly})
}

func takesMaxDelete(f *pflag.FlagSet, limit **int) {
	f.Func("max-delete", "exit 4, and change nothing, if more than `N` paths would be removed", func(text string) error {
		n, err := strconv.Atoi(text)
		if err != nil || n < 0 {
			return errors.New("it must be a whole number, 0 or more")
		}
		*limit = &n
		return nil
	})
}

func takesExclude(f *pflag.FlagSet, patterns *[]string) {
	f.StringArrayVar(patterns, "exclude", nil, "leave out what matches this gitignore `PATTERN`; may be repeated")
}
