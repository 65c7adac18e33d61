package folder

import (
	"regexp"
	"slices"
	"strings"
	"time"

	"example.org/ivy/tree"
)

// saveWindow is how long a program may take from moving a file away to writing its
// new version and removing the old.
const saveWindow = 2 * time.Second

func isBackup(name string) bool {
	hasSuffix := func(suffix string) bool { return strings.HasSuffix(name, suffix) }
	return slices.ContainsFunc([]string{"~", ".bak", ".old", ".orig"}, hasSuffix)
}

var rotation = regexp.MustCompile(`[.-][0-9][0-9-]*(\.(gz|xz|bz2|zst))?$`)

// rotates reports whether to is named as an older generation of the log from.
func rotates(from, to tree.Path) bool {
	stem := func(p tree.Path) string { return rotation.ReplaceAllString(p.Name(), "") }
	return stem(to) != to.Name() && (stem(to) == stem(from) || stem(to) == from.Name())
}

// departure is a file or directory that has just left its name.
type departure struct {
	at time.Time
	to tree.Path // where it was seen since, if anywhere
}

// awaitSaves holds back each departure until it is clear whether that is half of a save.
// Stored at once, it would take another member's edit along to the backup.
func (p *pass) awaitSaves() {
	arrivals := map[uint64]*item{}
	for _, it := range p.items {
		if it.local.exists() && it.inode != it.wasInode && !it.ignored && !it.copy {
			arrivals[it.inode] = it
		}
	}
	carried := map[*item]bool{} // directories whose entries did not leave by themselves
	for _, it := range p.items {
		to := arrivals[it.wasInode]
		if it.wasLocal.isDir() {
			carried[it] = carried[it.parent] || to != nil && to.local.isDir() || it.local.exists() && !it.local.isDir()
			to = nil
		}
		if it.synced() && !it.failed && !it.ignored && it.row.CopyOf == "" && !carried[it] && !carried[it.parent] {
			p.awaitSave(it, to)
		}
	}
}

func (p *pass) awaitSave(it, to *item) {
	d, known := p.departures[it.path]
	if to != nil && to.path == d.to {
		to.movedFrom = it.path // it may have been edited there since
	}
	if to != nil && (!to.isMoved(&it.facts) || to.synced() && !rotates(it.path, to.path)) {
		to = nil
	}
	if it.local.exists() && (to == nil || isBackup(to.name())) {
		return
	}
	if !known {
		d.at = time.Now()
	}
	if p.urgent || p.approved || time.Since(d.at) >= saveWindow {
		return
	}
	it.failed = true
	if to != nil {
		to.failed = true
		d.to = to.path
	} else if it.wasLocal.Type == tree.File {
		p.missing[it.path] = it
	}
	p.departures[it.path] = d
	p.waiting[it.path] = true
}

// recallDepartures adds them to d, since a pass must not see one end of a rename alone.
func (p *pass) recallDepartures(d *dirty) {
	for path, departed := range p.departures {
		d.add(path, false)
		if departed.to != "" {
			d.add(departed.to, false)
		}
	}
}

// keepDepartures forgets those that are settled, and asks for a pass when the next is.
func (p *pass) keepDepartures() {
	var next time.Time
	for path, d := range p.departures {
		if !p.waiting[path] {
			delete(p.departures, path)
		} else if next.IsZero() || d.at.Before(next) {
			next = d.at
		}
	}
	if !next.IsZero() {
		p.inbox.setAlarm(next.Add(saveWindow + quietName))
	}
}
