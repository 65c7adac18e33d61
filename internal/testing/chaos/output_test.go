package chaos

import (
	"time"

	"example.org/ivy/internal/testing/rig"
)

// entryKind is the type of an entry.
type entryKind string

const (
	file      entryKind = "file"
	directory entryKind = "dir"
	symlink   entryKind = "symlink"
	absent    entryKind = "absent"
)

// entry is a line of ls --json.
type entry struct {
	Path viewPath
	Type entryKind
	Size int
	Mode string
}

// viewKey names a view, or a past state of one.
type viewKey string

// conflict is a line of lc --json.
type conflict struct {
	Path  viewPath
	Kind  string
	Sides []struct {
		View    viewKey
		Path    viewPath
		Removed bool
	}
}

// recordID names a record of a log.
type recordID string

// record is a line of log --json.
type record struct {
	Record  recordID
	Message label
}

// status is the output of status --json.
type status struct {
	Root        string
	Folders     []struct{ State string }
	LastScrub   time.Time `json:"last_scrub"`
	ScrubFaults int       `json:"scrub_faults"`
}

// placement is a line of whereis --json.
type placement struct {
	Path     viewPath
	Machines []struct{ Self, Ordinary, Partial bool }
}

// query runs a command that prints JSON, and returns its lines. It leaves no trace
// in the transcript. The caller decides whether the exit code matters.
func query[T entry | conflict | record | status | placement | listing](w *world, m *machine, args ...string) ([]T, rig.Result) {
	result := m.Look(append(args, "--json")...)
	items, err := rig.Decode[T](result.Stdout)
	if err != nil {
		w.blame(fault{badExit, result.String() + ": " + err.Error()})
	}
	return items, result
}

// records returns the labelled records that a member has.
func (w *world) records(m *machine) map[label]recordID {
	log, result := query[record](w, m, "log")
	w.expect(result, exitUnreachable)
	ids := map[label]recordID{}
	for _, r := range log {
		if r.Message != "" {
			ids[r.Message] = r.Record
		}
	}
	return ids
}
