package cli

import (
	"fmt"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/tree"
)

// actionJSON is one change, in the log and wherever else changes are listed.
type actionJSON struct {
	Action history.Action `json:"action"`
	*pathJSON
	From       string `json:"from,omitempty"`
	FromBase64 string `json:"from_base64,omitempty"`
	Type       string `json:"type,omitempty"`
	Name       string `json:"name,omitempty"`
	Pruned     bool   `json:"pruned,omitempty"`
	Purged     bool   `json:"purged,omitempty"`
}

func actionOf(c history.Change) actionJSON {
	if c.Path == "" {
		return actionJSON{Action: c.Action, Type: c.Space, Name: c.Name}
	}
	from := pathOf(c.From)
	return actionJSON{c.Action, new(pathOf(c.Path)), from.Path, from.Base64, c.Type.String(), "", c.Pruned, c.Purged}
}

// changeText says what a change is about. It is not escaped.
func changeText(c history.Change) string {
	slash := ""
	if c.Type == tree.Dir && c.Path != "/" {
		slash = "/"
	}
	switch {
	case c.Space != "":
		return c.Space + " " + c.Name
	case c.Purged:
		return string(c.Path) + " (purged)"
	case c.Pruned:
		return string(c.Path) + " (pruned)"
	case c.From != "":
		return string(c.From) + slash + " -> " + string(c.Path) + slash
	}
	return string(c.Path) + slash
}

// changeFields is a change for a pipe: action, path and, of a rename, the old path.
func changeFields(c history.Change) string {
	switch {
	case c.Path == "":
		return string(c.Action) + "\t" + term.Escape(changeText(c))
	case c.From != "":
		return fmt.Sprintf("%s\t%s\t%s", c.Action, c.Path, c.From)
	}
	return fmt.Sprintf("%s\t%s", c.Action, c.Path)
}

var actionStyles = map[history.Action]term.Style{
	history.Add: term.Good, history.Resolve: term.Good, history.Delete: term.Bad, history.Keep: term.Warn,
	history.Modify: term.Link, history.Rename: term.Link, history.Attrs: term.Dim,
}

// changeLine is a change for a terminal.
func (a *app) changeLine(c history.Change) string {
	return a.out.Paint(actionStyles[c.Action], fmt.Sprintf("%-7s", c.Action)) + " " + term.Escape(changeText(c))
}

func (a *app) showChange(c history.Change) (err error) {
	switch {
	case a.json:
		return emit(a, actionOf(c))
	case a.out.IsTerminal():
		a.out.Printf("%s\n", a.changeLine(c))
	default:
		a.line(changeFields(c))
	}
	_, err = a.out.Write(nil) // a closed pipe ends a long list
	return err
}
