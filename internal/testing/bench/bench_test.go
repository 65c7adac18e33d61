//go:build linux

package main

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func measured(figure string, values ...float64) *outcome {
	o := &outcome{Figures: figures{}}
	for _, v := range values {
		o.Figures[figure] = append(o.Figures[figure], sample{Value: v})
	}
	return o
}

func TestTablesJudgeMediansAndKeepLosses(t *testing.T) {
	file := filepath.Join(t.TempDir(), "results.json")
	slow := measured("join", 80)
	slow.Slow = true
	err := results{
		"join-tree": {Scale: 1, Sides: map[string]*outcome{
			"ivy": measured("join", 3, 9, 1), "git": measured("join", 1, 3), "rsync": {Problem: "missing rsync"}, "syncthing": slow,
		}},
		"join-big": {Scale: 0.5, Sides: map[string]*outcome{"ivy": measured("sent", 1e6), "syncthing": measured("join", 6)}},
	}.save(file)
	if err != nil {
		t.Fatal(err)
	}
	all, err := load(file)
	if err != nil {
		t.Fatal(err)
	}
	text := all.tables(rows())
	for _, want := range []string{
		"| Join and extract TREE | 3 s | git 2 s, rsync missing rsync, syncthing 80 s† | ≤ 1× git | 1.5× | **no** | ≤ 1× rsync: unknown |",
		"| Join and extract BIG | not run | syncthing 6 s | ≤ 0.55× syncthing |  | unknown |",
		"sent | 1 MB |  | ≤ 1 MB |  | yes | ≤ 0.25 MB: no |",
		"| Store TREE | not run |",
		"scale 0.5",
	} {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in\n%s", want, text)
		}
	}
	var svg struct {
		Panels []struct{} `xml:"g"`
	}
	if err := xml.Unmarshal([]byte(all.chart(rows())), &svg); err != nil || len(svg.Panels) != 2 {
		t.Errorf("the chart has %d panels: %v", len(svg.Panels), err)
	}
}

func TestLinesNameSidesThatExist(t *testing.T) {
	for _, r := range rows() {
		for _, l := range r.lines {
			for _, name := range append([]string{l.own(), l.target.side, l.aim.side}, l.peers...) {
				if name != "" && !slices.ContainsFunc(r.sides, func(s side) bool { return s.name == name }) {
					t.Errorf("%s: no side %q", l.work, name)
				}
			}
		}
	}
}

func TestSpliceKeepsTheProse(t *testing.T) {
	got, err := splice("a\n"+beginMarker+"old\n"+endMarker+"b\n", "new")
	if want := "a\n" + beginMarker + "new\n" + endMarker + "b\n"; got != want || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := splice("a\n"+beginMarker+"b\n", "new"); err == nil {
		t.Error("a page with no end marker would lose its end")
	}
}

func TestSameFilesFindsEveryDifference(t *testing.T) {
	dir := func(name, text string) string {
		d := t.TempDir()
		if err := os.WriteFile(filepath.Join(d, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return d
	}
	long := strings.Repeat("x", 1<<20)
	want := dir("f", long+"a")
	if err := sameFiles(dir("f", long+"a"), want); err != nil {
		t.Error(err)
	}
	for what, got := range map[string]string{
		"changed": dir("f", long+"b"), "shorter": dir("f", long), "longer": dir("f", long+"aa"),
		"renamed": dir("g", long+"a"), "empty": t.TempDir(), "absent": want + "/absent",
	} {
		if sameFiles(got, want) == nil {
			t.Errorf("%s passes", what)
		}
	}
}
