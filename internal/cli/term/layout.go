package term

import "slices"

const (
	gap       = 2
	narrowest = 16 // dates, sizes and modes are never squeezed
)

// column is where one field goes, on which line of its row.
type column struct{ line, start, width int }

// layOut places columns on a screen. The last needs only some room to start
// in, since the terminal wraps it. If the others leave none, the widest are
// squeezed; if that is not enough, each row folds onto indented lines.
func layOut(widths []int, screen int) []column {
	if len(widths) == 0 {
		return nil
	}
	widths = slices.Clone(widths)
	last := len(widths) - 1
	lastWidth := widths[last]
	widths[last] = min(lastWidth, screen/4)
	squeeze(widths[:last], screen-widths[last]-gap*last)

	columns := make([]column, len(widths))
	x, line := 0, 0
	for i, width := range widths {
		if x > gap && x+width > screen {
			x = gap
			line++
		}
		columns[i] = column{line, x, width}
		x += width + gap
	}
	columns[last].width = min(lastWidth, screen-columns[last].start)
	return columns
}

// squeeze caps widths so that they add up to no more than room, if it can.
func squeeze(widths []int, room int) {
	for limit := room; limit >= narrowest; limit-- {
		sum := 0
		for _, width := range widths {
			sum += min(width, limit)
		}
		if sum <= room {
			for i := range widths {
				widths[i] = min(widths[i], limit)
			}
			return
		}
	}
}
