//go:build linux

package main

import (
	"fmt"
	"html"
	"strings"
)

const (
	columnWidth = 440
	labelWidth  = 110
	barWidth    = 250
	lineHeight  = 17
)

// chart draws a panel of bars for each timed line that has a peer. It is empty
// if there is none.
func (all results) chart(rows []row) string {
	var body strings.Builder
	var heights [2]int
	for _, row := range rows {
		for _, l := range row.lines {
			column := 0
			if heights[1] < heights[0] {
				column = 1
			}
			if panel, height := l.panel(row, all[row.name]); height > 0 {
				fmt.Fprintf(&body, "<g transform=\"translate(%d %d)\">\n%s</g>\n", 10+column*columnWidth, 44+heights[column], panel)
				heights[column] += height
			}
		}
	}
	if body.Len() == 0 {
		return ""
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="12">
<rect width="100%%" height="100%%" fill="white"/>
<text x="10" y="18" fill="#555">Shorter is faster. Each panel has its own linear scale. A black tick marks the target.</text>
%s</svg>
`, 2*columnWidth+20, 34+max(heights[0], heights[1]), body.String())
}

func (l line) panel(row row, r *result) (svg string, height int) {
	sides, longest := l.sides(row, r), 0.0
	for _, side := range sides {
		v, _ := l.value(r, side)
		longest = max(longest, v)
	}
	if l.unit != seconds || len(sides) < 2 || longest == 0 {
		return "", 0
	}
	svg = fmt.Sprintf("<text font-weight=\"bold\">%s</text>\n", html.EscapeString(l.work))
	for i, side := range sides {
		v, _ := l.value(r, side)
		y, width, colour := (i+1)*lineHeight, v/longest*barWidth, "#b0b4ba"
		if i == 0 {
			colour = "#2e8b57"
		}
		end, tick := width, ""
		if base, ok := l.value(r, l.target.side); ok && i == 0 {
			x := base * l.target.limit / longest * barWidth
			end = max(end, x)
			tick = fmt.Sprintf(`<path d="M%.1f %dv16" stroke="black"/>`, labelWidth+x, y-12)
		}
		svg += fmt.Sprintf(`<text y="%d">%s</text><rect x="%d" y="%d" width="%.1f" height="12" fill="%s"/><text x="%.1f" y="%[1]d">%[8]s</text>`,
			y, html.EscapeString(side), labelWidth, y-10, width, colour, labelWidth+end+5, html.EscapeString(l.cell(r, side))) + tick + "\n"
	}
	return svg, (len(sides) + 2) * lineHeight
}
