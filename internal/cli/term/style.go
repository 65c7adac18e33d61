package term

import (
	"io"
	"strings"

	"github.com/charmbracelet/lipgloss"
	"github.com/muesli/termenv"
)

// Style says what a piece of text is; the stream decides how that looks.
type Style int

// The styles.
const (
	Plain Style = iota
	Bold
	Dim
	Good
	Warn
	Bad
	Dir
	Link
	Key
)

// newStyles keeps to the basic colours, which the user's theme fits to its
// background, so the terminal need not be asked about either.
func newStyles() map[Style]lipgloss.Style {
	r := lipgloss.NewRenderer(io.Discard, termenv.WithProfile(termenv.ANSI))
	r.SetColorProfile(termenv.ANSI)
	r.SetHasDarkBackground(true)
	base := r.NewStyle().TabWidth(lipgloss.NoTabConversion)
	return map[Style]lipgloss.Style{
		Bold: base.Bold(true),
		Dim:  base.Faint(true),
		Good: base.Foreground(lipgloss.Color("2")),
		Warn: base.Foreground(lipgloss.Color("3")),
		Bad:  base.Foreground(lipgloss.Color("1")).Bold(true),
		Dir:  base.Foreground(lipgloss.Color("4")).Bold(true),
		Link: base.Foreground(lipgloss.Color("6")),
		Key:  base.Foreground(lipgloss.Color("5")),
	}
}

// Paint returns text in the style, or unchanged if s has no colour. It escapes
// nothing: pass other people's text through [Stream.Text] first.
func (s *Stream) Paint(style Style, text string) string {
	look, ok := s.styles[style]
	if !ok {
		return text
	}
	// Line by line, or lipgloss would pad the lines to one length.
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		if line != "" {
			lines[i] = look.Render(line)
		}
	}
	return strings.Join(lines, "\n")
}
