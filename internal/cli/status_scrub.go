package cli

import (
	"fmt"
	"time"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/units"
)

// scrubJSON is the part of `status` that is about scrubbing. It covers the whole home.
type scrubJSON struct {
	// LastScrub is null until all data has been read once.
	LastScrub *time.Time `json:"last_scrub"`
	// ScrubRead is there while a pass is under way.
	ScrubRead   *int64 `json:"scrub_read,omitempty"`
	ScrubFaults int    `json:"scrub_faults"`
}

func scrubOf(st home.ScrubStatus) scrubJSON {
	j := scrubJSON{ScrubFaults: len(st.Faults)}
	if !st.Last.IsZero() {
		j.LastScrub = new(st.Last.UTC())
	}
	if st.Running {
		j.ScrubRead = &st.Read
	}
	return j
}

// scrubbed says when the data was last read.
func (a *app) scrubbed(j scrubJSON) string {
	text := "never"
	if j.LastScrub != nil {
		text = a.when(*j.LastScrub)
	}
	if j.ScrubRead != nil && a.out.IsTerminal() {
		text += "; reading now, " + a.size(*j.ScrubRead) + " so far"
	}
	return text
}

// scrubWarnings lists the first few faults that scrubbing could not heal.
func scrubWarnings(st home.ScrubStatus) (warnings []string) {
	const enough = 3
	for _, f := range st.Faults[:min(len(st.Faults), enough)] {
		what := f.Detail
		if len(f.Paths) > 0 {
			what = term.Escape(string(f.Paths[0])) + ": " + what
		}
		warnings = append(warnings, "a scrub found damage that it cannot heal yet: "+what+"; see `ivy check`")
	}
	if more := len(st.Faults) - enough; more > 0 {
		warnings = append(warnings, fmt.Sprintf("a scrub found %s; see `ivy check --all-views`", units.Count(more, "more fault")))
	}
	if st.Failure != nil {
		warnings = append(warnings, "scrubbing has failed, and will be tried again: "+st.Failure.Error())
	}
	return warnings
}

// noteLastRead tells how old the knowledge is on which a check that reads no data rests.
func (a *app) noteLastRead(st home.ScrubStatus) {
	if st.Last.IsZero() {
		a.notef("the data was never read in full; `ivy check --data` reads it")
	} else {
		a.notef("the data was last read %s", a.when(st.Last))
	}
}
