package manual

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/spf13/cobra"
)

// Appendix is a section of the first man page that no command supplies.
type Appendix struct {
	Title string
	Terms [][2]string // a name, and its meaning
}

type page struct{ strings.Builder }

// Man returns, by file name, a page for root and one for each command that it holds.
func Man(root *cobra.Command, appendices ...Appendix) map[string]string {
	pages := map[string]string{}
	p := start(root.Name(), root)
	p.body(root, ".SH DESCRIPTION\n", ".SH OPTIONS\n", ".SH EXAMPLES\n")
	p.WriteString(".SH COMMANDS\n")
	for _, section := range sections(root) {
		fmt.Fprintf(p, ".SS %s\n", section.title)
		for _, c := range section.commands {
			name := root.Name() + "-" + c.Name()
			p.term(name+"(1)", c.Short)
			pages[name+".1"] = commandPage(name, c)
		}
	}
	for _, appendix := range appendices {
		fmt.Fprintf(p, ".SH %s\n", appendix.Title)
		for _, t := range appendix.Terms {
			p.term(t[0], t[1])
		}
	}
	pages[root.Name()+".1"] = p.String()
	return pages
}

func start(name string, c *cobra.Command) *page {
	p := &page{}
	fmt.Fprintf(p, ".\\\" make generate writes this page.\n.TH %s 1 \"\" Ivy\n.nh\n.ad l\n", strings.ToUpper(name))
	fmt.Fprintf(p, ".SH NAME\n%s \\- %s\n.SH SYNOPSIS\n.B %s\n", roff(name), prose(c.Short), roff(synopsis(c)))
	return p
}

func commandPage(name string, c *cobra.Command) string {
	p := start(name, c)
	p.body(c, ".SH DESCRIPTION\n", ".SH OPTIONS\n", ".SH EXAMPLES\n")
	if c.HasSubCommands() {
		p.WriteString(".SH COMMANDS\n")
		for _, c := range leaves(c) {
			fmt.Fprintf(p, ".SS %s\n", roff(synopsis(c)))
			p.body(c, "", "", ".PP\n")
		}
	}
	fmt.Fprintf(p, ".SH SEE ALSO\n.BR %s (1)\n", c.Root().Name())
	return p.String()
}

// body writes what c does, its flags and its examples, each after the given markup.
func (p *page) body(c *cobra.Command, about, options, example string) {
	p.WriteString(about)
	for i, paragraph := range description(c) {
		if i > 0 {
			p.WriteString(".PP\n")
		}
		if paragraph.literal {
			p.literal(strings.Split(paragraph.text, "\n"))
		} else {
			p.WriteString(prose(paragraph.text) + "\n")
		}
	}
	for i, t := range flags(c) {
		if i == 0 {
			p.WriteString(options)
		}
		p.term(t.name, t.meaning)
	}
	p.WriteString(example)
	p.literal(examples(c))
}

func (p *page) term(name, meaning string) {
	fmt.Fprintf(p, ".TP\n.B %s\n%s\n", roff(name), prose(meaning))
}

func (p *page) literal(lines []string) {
	p.WriteString(".nf\n")
	for _, line := range lines {
		p.WriteString(roff(line) + "\n")
	}
	p.WriteString(".fi\n")
}

// Formatters turn these into look-alikes that a shell would not take.
var glyphs = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, `"`, `\(dq`, "`", `\(ga`, "~", `\(ti`, "^", `\(ha`, "…", "...")

func roff(text string) string {
	text = glyphs.Replace(text)
	if strings.HasPrefix(text, ".") {
		return `\&` + text
	}
	return text
}

var code = regexp.MustCompile(`\\\(ga(.*?)\\\(ga`)

func prose(text string) string { return code.ReplaceAllString(roff(text), `\fB$1\fR`) }
