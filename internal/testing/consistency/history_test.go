//go:build linux

package consistency

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"example.org/ivy/internal/testing/rig"
	"github.com/anishathalye/porcupine"
)

type kind string

const (
	wrote kind = "wrote" // a value that is greater than all before it
	read  kind = "read"
	won   kind = "won" // an exclusive create
	lost  kind = "lost"
)

// event is one call, as its caller saw it.
type event struct {
	by         client
	file       string
	kind       kind
	value      int
	began, end time.Duration
}

// never is the end of a write that failed, and so may take effect at any time.
const never = time.Duration(math.MaxInt64)

// files is the model of one file: the greatest value written, or 1 once it is created.
var files = porcupine.Model{
	Init: func() any { return 0 },
	Step: func(state, input, _ any) (bool, any) {
		n, e := state.(int), input.(event)
		switch e.kind {
		case wrote:
			return true, max(n, e.value)
		case read:
			return n == e.value, n
		case won:
			return n == 0, 1
		}
		return n == 1, n
	},
}

type history struct {
	began time.Time

	mu     sync.Mutex
	events []event
}

func (h *history) now() time.Duration { return time.Since(h.began) }

func (h *history) add(e event) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.events = append(h.events, e)
}

// excuse applies the one exception: a machine that was cut off counts as apart. What it wrote
// since from may arrive only now, its names may be conflicts, and what it read may be old.
func (h *history) excuse(machine rig.Name, from time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	apart := func(e event) bool { return e.by.machine.Name == machine && e.end >= from }
	contested := map[string]bool{}
	// Writes that overlap in their hundreds are too many to order. Those matter that somebody
	// has read, the last that succeeded, and the one that was under way.
	seen, last := map[version]bool{}, map[string]int{}
	for _, e := range h.events {
		switch {
		case e.kind == read && !apart(e):
			seen[version{e.file, e.value}] = true
		case e.kind == wrote && e.end != never:
			last[e.file] = max(last[e.file], e.value)
		case e.kind == won && apart(e):
			contested[e.file] = true
		}
	}
	var kept []event
	for _, e := range h.events {
		if !apart(e) && !contested[e.file] {
			kept = append(kept, e)
		} else if e.kind == wrote && (seen[version{e.file, e.value}] || e.value == last[e.file] || e.value == last[e.file]+1) {
			e.end = max(e.end, h.now())
			kept = append(kept, e)
		}
	}
	h.events = kept
}

type version struct {
	file  string
	value int
}

// parts splits the history into those that must each have an order. While a close is under way,
// one member may see it before another does, so each reader is checked by itself against all writes.
func (h *history) parts() map[string][]event {
	parts, writes := map[string][]event{}, map[string][]event{}
	for _, e := range h.events {
		switch e.kind {
		case wrote:
			writes[e.file] = append(writes[e.file], e)
		case read:
			name := fmt.Sprintf("%s, as %s read it", e.file, e.by)
			parts[name] = append(parts[name], e)
		default:
			parts[e.file] = append(parts[e.file], e)
		}
	}
	for name, part := range parts {
		parts[name] = append(part, writes[part[0].file]...)
	}
	return parts
}

// violations describes each part that no order explains.
func (h *history) violations() (found []string) {
	parts := h.parts()
	for _, name := range slices.Sorted(maps.Keys(parts)) {
		var operations []porcupine.Operation
		var lines []string
		for _, e := range parts[name] {
			operations = append(operations, porcupine.Operation{Input: e, Call: int64(e.began), Return: int64(e.end)})
			lines = append(lines, fmt.Sprintf("  %9.4f to %9.4f: %s %s %d", e.began.Seconds(), e.end.Seconds(), e.by, e.kind, e.value))
		}
		if porcupine.CheckOperationsTimeout(files, operations, 20*time.Second) != porcupine.Ok {
			slices.Sort(lines)
			found = append(found, fmt.Sprintf("no order explains %s:\n%.6000s", name, strings.Join(lines, "\n")))
		}
	}
	return found
}
