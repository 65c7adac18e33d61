// Package manual describes a tree of commands three times over: as help for a
// terminal, as man pages and as Markdown. All three say the same, because each is
// made from the commands alone.
package manual

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// term is a flag or a command, and what it does.
type term struct{ name, meaning string }

// section is a titled list of commands.
type section struct {
	title    string
	commands []*cobra.Command
}

// paragraph is prose on one line or, if it is literal, lines to show as they are.
type paragraph struct {
	text    string
	literal bool
}

func children(c *cobra.Command) []*cobra.Command {
	return slices.DeleteFunc(slices.Clone(c.Commands()), func(c *cobra.Command) bool { return c.Hidden })
}

// sections returns c's commands by group.
func sections(c *cobra.Command) (all []section) {
	if len(c.Groups()) == 0 && c.HasSubCommands() {
		return []section{{"Commands", children(c)}}
	}
	for _, g := range c.Groups() {
		in := slices.DeleteFunc(children(c), func(c *cobra.Command) bool { return c.GroupID != g.ID })
		if len(in) > 0 {
			all = append(all, section{strings.TrimSuffix(g.Title, ":"), in})
		}
	}
	return all
}

func synopsis(c *cobra.Command) string {
	if c.HasSubCommands() {
		return c.CommandPath() + " COMMAND"
	}
	return c.CommandPath() + strings.TrimPrefix(c.Use, c.Name())
}

// description takes indented lines for literal, and joins the rest.
func description(c *cobra.Command) (all []paragraph) {
	text := c.Long
	if text == "" {
		text = c.Short + "."
	}
	open := false
	for line := range strings.SplitSeq(text, "\n") {
		line, literal := strings.CutPrefix(line, "  ")
		switch last := len(all) - 1; {
		case line == "":
		case !open || all[last].literal != literal:
			all = append(all, paragraph{line, literal})
		case literal:
			all[last].text += "\n" + line
		default:
			all[last].text += " " + line
		}
		open = line != ""
	}
	return all
}

func examples(c *cobra.Command) (lines []string) {
	for line := range strings.Lines(c.Example) {
		lines = append(lines, strings.TrimPrefix(strings.TrimSuffix(line, "\n"), "  "))
	}
	return lines
}

// flags returns those of c that do not come from the root.
func flags(c *cobra.Command) (terms []term) {
	add := func(f *pflag.Flag) {
		if !f.Hidden && f.Name != "help" && (!c.HasParent() || c.Root().PersistentFlags().Lookup(f.Name) != f) {
			terms = append(terms, describe(f))
		}
	}
	c.LocalFlags().VisitAll(add)
	c.InheritedFlags().VisitAll(add)
	return terms
}

func describe(f *pflag.Flag) term {
	value, usage := pflag.UnquoteUsage(f)
	name := "--" + f.Name
	if f.Shorthand != "" {
		name = "-" + f.Shorthand + ", " + name
	}
	if f.NoOptDefVal == "" {
		name += " " + strings.ToUpper(value)
	}
	if !slices.Contains([]string{"", "0", "0s", "0 B", "false", "[]"}, f.DefValue) {
		usage += " (default: " + f.DefValue + ")"
	}
	return term{name, usage}
}

// leaves returns the commands that do the work of c: itself, or those it holds.
func leaves(c *cobra.Command) (all []*cobra.Command) {
	if !c.HasSubCommands() {
		return []*cobra.Command{c}
	}
	for _, child := range children(c) {
		all = append(all, leaves(child)...)
	}
	return all
}
