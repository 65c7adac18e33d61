package manual

import (
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"
)

const (
	maxWidth = 80
	// With less room than this beside a name, its meaning goes below it.
	minMeaning = 24
	// A longer name does not push all the meanings to the right.
	maxName = 26
)

type screen struct {
	strings.Builder
	width int
	bold  func(string) string
}

// Help describes c in at most width columns. Only a long word or an example's
// command is ever wider, because breaking it would change it.
func Help(c *cobra.Command, width int, bold func(string) string) string {
	s := &screen{width: min(width, maxWidth), bold: bold}
	for i, p := range description(c) {
		if i > 0 {
			s.WriteString("\n")
		}
		if p.literal {
			s.WriteString("  " + strings.ReplaceAll(p.text, "\n", "\n  ") + "\n")
		} else {
			s.wrap("", "", p.text)
		}
	}
	s.heading("Usage")
	s.wrap("  ", "      ", synopsis(c)+aliases(c))
	s.heading("Examples")
	for _, line := range examples(c) {
		if command, comment, ok := strings.Cut(line, "  # "); ok && 2+columns(line) > s.width {
			s.wrap("  # ", "  # ", comment)
			line = strings.TrimRight(command, " ")
		}
		s.WriteString("  " + line + "\n")
	}
	s.commands(c)
	if own := flags(c); len(own) > 0 {
		s.heading("Flags")
		s.list(own, widest(own))
	}
	s.WriteString("\n")
	if c.HasSubCommands() {
		s.wrap("", "", "`"+c.CommandPath()+" COMMAND --help` says more.")
	} else {
		s.wrap("", "", "`"+c.Root().Name()+" --help` lists the flags that all commands take.")
	}
	return s.String()
}

func aliases(c *cobra.Command) string {
	if len(c.Aliases) == 0 {
		return ""
	}
	return " (or " + strings.Join(c.Aliases, ", ") + ")"
}

func (s *screen) commands(c *cobra.Command) {
	terms := func(commands []*cobra.Command) (all []term) {
		for _, c := range commands {
			all = append(all, term{c.Name(), c.Short})
		}
		return all
	}
	for _, section := range sections(c) {
		s.heading(section.title)
		s.list(terms(section.commands), widest(terms(children(c))))
	}
}

func (s *screen) heading(title string) { s.WriteString("\n" + s.bold(title+":") + "\n") }

func columns(s string) int { return utf8.RuneCountInString(s) }

func widest(terms []term) (width int) {
	for _, t := range terms {
		if n := columns(t.name); n <= maxName {
			width = max(width, n)
		}
	}
	return width
}

func (s *screen) list(terms []term, width int) {
	if s.width-width-4 < minMeaning {
		width = 2
	}
	indent := strings.Repeat(" ", width+4)
	for _, t := range terms {
		first := "  " + t.name
		if columns(t.name) > width {
			s.WriteString(first + "\n")
			first = ""
		}
		s.wrap(first+indent[columns(first):], indent, t.meaning)
	}
}

// wrap starts the first line with one prefix, and the others with another.
func (s *screen) wrap(first, rest, text string) {
	line := first
	for i, word := range strings.Fields(text) {
		if i > 0 && columns(line)+1+columns(word) > s.width {
			s.WriteString(line + "\n")
			line = rest
		} else if i > 0 {
			line += " "
		}
		line += word
	}
	s.WriteString(line + "\n")
}
