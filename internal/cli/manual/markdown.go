package manual

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"
)

var markup = strings.NewReplacer(`\`, `\\`, "*", `\*`, "<", `\<`, "|", `\|`, "$", `\$`)

// inline escapes what is not between backquotes.
func inline(text string) string {
	parts := strings.Split(text, "`")
	for i := 0; i < len(parts); i += 2 {
		parts[i] = markup.Replace(parts[i])
	}
	return strings.Join(parts, "`")
}

// Markdown returns the reference of every command on one page.
func Markdown(root *cobra.Command) string {
	s := &screen{width: 100}
	s.WriteString("# Commands\n\n<!-- `make generate` writes this page from internal/cli. -->\n\n")
	s.WriteString("`ivy COMMAND --help` and `man ivy-COMMAND` say the same. Streams, JSON and exit codes are in\n" +
		"[scripting.md](scripting.md).\n\n| Task | Commands |\n|---|---|\n")
	for _, section := range sections(root) {
		var names []string
		for _, c := range section.commands {
			names = append(names, "`"+c.Name()+"`")
		}
		anchor := strings.ReplaceAll(strings.ToLower(section.title), " ", "-")
		fmt.Fprintf(s, "| [%s](#%s) | %s |\n", section.title, anchor, strings.Join(names, " "))
	}
	s.WriteString("\nEvery command takes these flags:\n\n")
	s.bullets(flags(root))
	for _, section := range sections(root) {
		fmt.Fprintf(s, "\n## %s\n", section.title)
		for _, c := range section.commands {
			if c.HasSubCommands() && c.Long != "" {
				s.title(c)
			}
			for _, c := range leaves(c) {
				s.title(c)
				s.bullets(flags(c))
				fmt.Fprintf(s, "```sh\n%s\n```\n", strings.Join(examples(c), "\n"))
			}
		}
	}
	return s.String()
}

func (s *screen) title(c *cobra.Command) {
	fmt.Fprintf(s, "\n### `%s`\n", synopsis(c))
	for i, p := range description(c) {
		if i > 0 {
			s.WriteString("\n")
		}
		if p.literal {
			fmt.Fprintf(s, "```\n%s\n```\n", p.text)
		} else {
			s.WriteString(inline(p.text) + "\n")
		}
	}
}

func (s *screen) bullets(terms []term) {
	for _, t := range terms {
		fmt.Fprintf(s, "- `%s`: %s\n", t.name, inline(t.meaning))
	}
}
