//go:build linux

package main

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
)

const (
	beginMarker = "<!-- begin results: written by `make bench` -->\n"
	endMarker   = "<!-- end results -->\n"
)

type table struct {
	text  strings.Builder
	lines int
}

// String is empty for a table with only its heading.
func (t *table) String() string {
	if t.lines < 2 {
		return ""
	}
	return t.text.String()
}

func newTable(title string, columns ...string) *table {
	t := &table{}
	fmt.Fprintf(&t.text, "\n### %s\n\n", title)
	t.add(columns...)
	t.text.WriteString(strings.Repeat("|---", len(columns)) + "|\n")
	return t
}

func (t *table) add(cells ...string) {
	t.lines++
	t.text.WriteString("| " + strings.Join(cells, " | ") + " |\n")
}

// tables keeps every line, whether it is lost, failed or was not run.
func (all results) tables(rows []row) string {
	speed := newTable("Beside the peers", "Work", "Ivy", "Peers", "Target", "Ratio", "Met", "Further aim")
	growth := newTable("Growth", "Work", "Small", "Large", "Target", "Ratio", "Met")
	costs := newTable("Peak memory and traffic", "Work", "Peak memory", "On the wire")
	for _, row := range rows {
		r := all[row.name]
		for _, l := range row.lines {
			rule, ratio, met := l.judge(r, l.target)
			if memory, wire := l.costs(row, r); memory+wire != "" {
				costs.add(l.work, memory, wire)
			}
			if row.growth {
				growth.add(l.work, l.cell(r, smaller), l.cell(r, l.own()), rule, ratio, met)
				continue
			}
			var peers []string
			for _, side := range l.sides(row, r)[1:] {
				peers = append(peers, side+" "+l.cell(r, side))
			}
			aim, aimRatio, aimMet := l.judge(r, l.aim)
			if aim != "" {
				aim = strings.TrimSuffix(aim+": "+strings.Trim(aimMet, "*")+", "+aimRatio, ", ")
			}
			speed.add(l.work, l.cell(r, l.own()), strings.Join(peers, ", "), rule, ratio, met, aim)
		}
	}
	text := speed.String()
	if strings.Contains(text, "†") {
		text += "\n† A slow peer, whose trial was not repeated.\n"
	}
	return text + growth.String() + costs.String() + all.conditions(rows)
}

func (l line) costs(row row, r *result) (memory, wire string) {
	var peaks, wires []string
	for _, side := range l.sides(row, r) {
		s, _ := r.typical(side, l.figure)
		if l.unit == seconds && s.Peak > 0 {
			peaks = append(peaks, side+" "+mebibytes.format(s.Peak))
		}
		// Less is the chatter of an idle link.
		if l.unit == seconds && s.Wire > 1000 && !row.growth {
			wires = append(wires, side+" "+megabytes.format(s.Wire))
		}
	}
	return strings.Join(peaks, ", "), strings.Join(wires, ", ")
}

func (all results) conditions(rows []row) string {
	var order []string
	names, versions := map[string][]string{}, map[string]bool{}
	for _, row := range rows {
		r := all[row.name]
		if r == nil {
			continue
		}
		key := r.Date + " | " + r.Machine
		if r.Scale != 1 {
			key += fmt.Sprintf("; **inputs at scale %g**", r.Scale)
		}
		names[key] = append(names[key], row.name)
		if len(names[key]) == 1 {
			order = append(order, key)
		}
		for name, o := range r.Sides {
			if o.Version != "" {
				versions[side{name: name}.tool()+" "+o.Version] = true
			}
		}
	}
	t := newTable("Hardware and versions", "Rows", "Date", "Machine")
	for _, key := range order {
		t.add(strings.Join(names[key], ", "), key)
	}
	if len(versions) == 0 {
		return t.String()
	}
	return t.String() + "\nVersions: " + strings.Join(slices.Sorted(maps.Keys(versions)), ", ") + ".\n"
}

func splice(page, text string) (string, error) {
	before, rest, begins := strings.Cut(page, beginMarker)
	_, after, ends := strings.Cut(rest, endMarker)
	if !begins || !ends {
		return "", fmt.Errorf("%s lacks the lines %q and %q", publishedPage, beginMarker, endMarker)
	}
	return before + beginMarker + text + "\n" + endMarker + after, nil
}

func (all results) publish() error {
	old, err := os.ReadFile(publishedPage)
	if err != nil {
		return err
	}
	text := all.tables(rows())
	if chart := all.chart(rows()); chart != "" {
		text = "\n![Times of Ivy and its peers](performance.svg)\n" + text
		if err := replaceFile(publishedChart, chart); err != nil {
			return err
		}
	}
	page, err := splice(string(old), text)
	if err != nil {
		return err
	}
	return replaceFile(publishedPage, page)
}
