package term

import (
	"fmt"
	"strings"
	"time"

	"github.com/charmbracelet/lipgloss"
	"github.com/charmbracelet/x/ansi"

	"example.org/ivy/internal/units"
)

const (
	shortestBar = 5
	longestBar  = 30
	longestWait = 1000 * time.Hour // beyond it an estimate says nothing
)

// barLine renders progress in at most width columns.
func (s *Stream) barLine(label string, done, total int64, elapsed time.Duration, width int) string {
	done = max(done, 0)
	rate := float64(done) / max(elapsed, showAfter).Seconds()
	speed := units.FormatSize(int64(rate)) + "/s"
	if total <= 0 {
		figures := units.FormatSize(done) + "  " + speed
		label = ansi.Truncate(label, max(width-len(figures)-gap, width/4), "…")
		return ansi.Truncate(label+"  "+figures, width, "")
	}

	share := min(float64(done)/float64(total), 1)
	left := ""
	if seconds := float64(total-done) / rate; seconds > 0 && seconds < longestWait.Seconds() {
		left = units.FormatDuration(time.Duration(max(seconds, 1))*time.Second) + " left"
	}
	// Figures are padded so that the bar keeps its length as they change.
	percent := fmt.Sprintf("%3d%%", int(share*100))
	figures := fmt.Sprintf("%s  %10s  %-11s", percent, speed, left)
	label = ansi.Truncate(label, max(width/4, width-len(figures)-longestBar/2-2*gap), "…")
	length := min(width-lipgloss.Width(label)-len(figures)-2*gap, longestBar)
	if length < shortestBar {
		line := label
		for _, figure := range []string{percent, speed, left} {
			if figure != "" && lipgloss.Width(line)+gap+len(figure) <= width {
				line += "  " + figure
			}
		}
		return line
	}
	full := int(share * float64(length))
	bar := s.Paint(Good, strings.Repeat("█", full)) + s.Paint(Dim, strings.Repeat("░", length-full))
	return ansi.Truncate(label+"  "+bar+"  "+strings.TrimRight(figures, " "), width, "")
}
