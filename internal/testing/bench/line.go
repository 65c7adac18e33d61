//go:build linux

package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// line is one comparison in the tables.
type line struct {
	work, figure string
	side         string   // Ivy's; "ivy" unless set
	peers        []string // all that have the figure, unless set
	peak         bool     // show the figure's memory, not its value
	unit         unit
	target, aim  bound
}

// bound is a limit on Ivy's figure: a ratio to a side, or else absolute.
type bound struct {
	limit        float64
	side, figure string
}

func times(limit float64, side string) bound { return bound{limit: limit, side: side} }

type unit int

const (
	seconds unit = iota
	megabytes
	mebibytes
	plain
)

// digits rounds to three significant ones.
func digits(v float64) string {
	if math.Abs(v) < 100 {
		v, _ = strconv.ParseFloat(fmt.Sprintf("%.3g", v), 64)
		return strconv.FormatFloat(v, 'f', -1, 64)
	}
	return fmt.Sprintf("%.0f", v)
}

func (u unit) format(v float64) string {
	switch {
	case u == seconds && v < 1:
		return digits(v*1000) + " ms"
	case u == seconds:
		return digits(v) + " s"
	case u == megabytes && math.Abs(v) < 1e5:
		return digits(v/1e3) + " kB"
	case u == megabytes:
		return digits(v/1e6) + " MB"
	case u == mebibytes:
		return digits(v/(1<<20)) + " MiB"
	}
	return digits(v)
}

func (l line) own() string { return cmp.Or(l.side, "ivy") }

func (l line) value(r *result, side string) (float64, bool) {
	s, ok := r.typical(side, l.figure)
	if l.peak {
		return s.Peak, s.Peak > 0
	}
	return s.Value, ok
}

// sides returns Ivy's, then the peers that have the figure or a reason to lack it.
func (l line) sides(row row, r *result) []string {
	names := []string{l.own()}
	for _, s := range row.sides {
		isPeer := slices.Contains(l.peers, s.name) || l.peers == nil && s.tool() != "ivy"
		if r == nil || r.Sides[s.name] == nil || !isPeer {
			continue
		}
		if _, ok := l.value(r, s.name); ok || r.Sides[s.name].Problem != "" {
			names = append(names, s.name)
		}
	}
	return names
}

// cell shows a side's figure, or why there is none.
func (l line) cell(r *result, side string) string {
	v, ok := l.value(r, side)
	switch {
	case r == nil || r.Sides[side] == nil:
		return "not run"
	case !ok:
		return cmp.Or(r.Sides[side].Problem, "not run")
	case r.Sides[side].Slow:
		return l.unit.format(v) + "†"
	}
	return l.unit.format(v)
}

// judge states a bound, Ivy's ratio to it, and whether it holds.
func (l line) judge(r *result, b bound) (rule, ratio, verdict string) {
	if b.limit == 0 {
		return "", "", ""
	}
	got, ok := l.value(r, l.own())
	rule = "≤ " + l.unit.format(b.limit)
	if small, known := l.value(r, smaller); b.side == "" && l.side == larger {
		got = max(got, small)
		ok = ok && known // an absolute limit holds at both sizes
	} else if b.side != "" {
		rule = strings.TrimSpace(fmt.Sprintf("≤ %s× %s %s", digits(b.limit), strings.TrimPrefix(b.side, "ivy "), b.figure))
		l.figure = cmp.Or(b.figure, l.figure)
		base, known := l.value(r, b.side)
		ok = ok && known && base > 0
		if ok {
			got /= base
			ratio = digits(got) + "×"
		}
	}
	switch {
	case !ok:
		return rule, ratio, "unknown"
	case got <= b.limit:
		return rule, ratio, "yes"
	}
	return rule, ratio, "**no**"
}
