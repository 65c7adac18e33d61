package cli

import (
	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/units"
)

// keptJSON is the part of a status that says what the home keeps.
type keptJSON struct {
	Lazy       bool       `json:"lazy"`
	Cache      int64      `json:"cache"`
	CacheLimit int64      `json:"cache_limit"`
	Pins       []pinJSON  `json:"pins"`
	Interests  []pathJSON `json:"interests"`
}

type pinJSON struct {
	pathJSON
	Exists   bool `json:"exists"`
	Complete bool `json:"complete"`
}

func keptOf(st home.Kept) keptJSON {
	j := keptJSON{st.Lazy, st.Cache, st.CacheLimit, []pinJSON{}, []pathJSON{}}
	for _, pin := range st.Pins {
		j.Pins = append(j.Pins, pinJSON{pathOf(pin.Path), pin.Exists, pin.Complete})
	}
	for _, path := range st.Interests {
		j.Interests = append(j.Interests, pathOf(path))
	}
	return j
}

func (a *app) showKept(j keptJSON) error {
	if !j.Lazy && j.Cache == 0 && len(j.Pins)+len(j.Interests) == 0 {
		return nil
	}
	label := func(text string) term.Cell { return term.Cell{Text: text, Style: term.Dim} }
	limit := a.size(j.CacheLimit)
	if a.out.IsTerminal() {
		a.out.Printf("\n")
		limit = "of " + limit
	}
	t := a.out.Table()
	t.Row(label("cache"), term.Cell{Text: a.size(j.Cache)}, term.Cell{Text: limit})
	for _, pin := range j.Pins {
		state := term.Cell{Text: "complete", Style: term.Good}
		if !pin.Exists {
			state = label("absent")
		} else if !pin.Complete {
			state = term.Cell{Text: "incomplete", Style: term.Warn}
		}
		t.Row(label("pin"), term.Cell{Text: pin.Path}, state)
	}
	if !a.out.IsTerminal() {
		for _, path := range j.Interests {
			t.Row(label("interest"), term.Cell{Text: path.Path})
		}
	} else if len(j.Interests) > 0 {
		t.Row(label("interest"), term.Cell{Text: units.Count(len(j.Interests), "file")}, term.Cell{Text: "read often"})
	}
	return t.Close()
}
