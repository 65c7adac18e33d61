package cli

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"
	"unicode/utf8"

	"example.org/ivy/internal/cli/graph"
	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

// fewChanges is how many changes of a record a terminal shows without -v.
const fewChanges = 8

type recordJSON struct {
	Record    objects.ID   `json:"record"`
	Author    string       `json:"author"`
	AuthorKey refs.Key     `json:"author_key"`
	Time      string       `json:"time"`
	Message   string       `json:"message"`
	Changes   []actionJSON `json:"changes"`
	Parents   []objects.ID `json:"parents,omitempty"`
}

type logger struct {
	*app
	authors        []string
	after          whenFlag
	graph, verbose bool
	limit          int

	state *tree.State
	lanes graph.Graph
}

func logCommand(a *app) *cobra.Command {
	l := &logger{app: a}
	c := &cobra.Command{
		Use: "log [PATH]", Short: "Show who changed what, newest first", Args: cobra.MaximumNArgs(1),
		Long: `Show who changed what, newest first. With a PATH it follows renames, and prints
paths as they were then. In a pipe each record is one line: ID, time, author,
and its message or else its first change.`,
		Example: "  ivy log /plan.md\n  ivy log --author laptop --since yesterday\n  ivy log --graph -n 20",
		RunE: func(c *cobra.Command, args []string) error {
			if l.limit < 0 {
				return fault.Usage.Errorf("--max-count is negative")
			}
			if !c.Flags().Changed("max-count") {
				l.limit = -1
			}
			return l.run(c.Context(), args)
		},
	}
	c.Flags().StringArrayVar(&l.authors, "author", nil, "show only the records of `WHO`; may be repeated")
	c.Flags().Var(&l.after, "since", "show only the records after `WHEN`")
	c.Flags().BoolVar(&l.graph, "graph", false, "draw where members worked apart, and where they met")
	c.Flags().BoolVarP(&l.verbose, "verbose", "v", false, "show every change, in a pipe one a line")
	c.Flags().IntVarP(&l.limit, "max-count", "n", 0, "show at most `N` records")
	return c
}

func (l *logger) run(ctx context.Context, args []string) error {
	paths, err := parsePaths(args)
	if err != nil {
		return err
	}
	v, s, err := l.read(ctx)
	if err != nil {
		return err
	}
	l.state = s
	path := cmp.Or(append(paths, "/")...)
	records, err := v.Log(ctx, s, home.LogRequest{Path: path, Authors: l.authors, Since: l.moment(l.after)})
	if err != nil {
		return err
	}
	filtered := len(l.authors) > 0 || l.after.given
	var among refs.Vector
	if l.graph && (filtered || path != "/") {
		records, among, err = collect(records)
		if err != nil {
			return err
		}
	}
	shown := 0
	for rec, err := range records {
		if err == nil && shown != l.limit {
			err = l.show(rec, among)
		}
		shown++
		if err != nil || l.limit >= 0 && shown >= l.limit {
			return err
		}
	}
	if shown == 0 && !filtered {
		_, err = s.Lookup(path)
	}
	return err
}

// collect reads all records first, since the lines of a graph must skip those left out.
func collect(records iter.Seq2[history.Record, error]) (iter.Seq2[history.Record, error], refs.Vector, error) {
	var all []history.Record
	tips := refs.Vector{}
	for rec, err := range records {
		if err != nil {
			return nil, nil, err
		}
		all = append(all, rec)
		tips = append(tips, rec.Tip)
	}
	return func(yield func(history.Record, error) bool) {
		slices.Values(all)(func(rec history.Record) bool { return yield(rec, nil) })
	}, refs.Sorted(tips), nil
}

func (l *logger) show(rec history.Record, among refs.Vector) error {
	j := recordJSON{Record: rec.Record, Author: nameIn(l.state.View(), rec.Log.Member), AuthorKey: rec.Log.Member, Time: stamp(rec.Time), Message: rec.Message}
	var parents []string
	if l.graph {
		tips, err := history.Parents(l.state, rec.Tip, among)
		if err != nil {
			return err
		}
		for _, tip := range tips {
			j.Parents, parents = append(j.Parents, tip.Record), append(parents, tip.Record.String())
		}
	}
	if l.json {
		j.Changes = make([]actionJSON, len(rec.Changes))
		for i, c := range rec.Changes {
			j.Changes[i] = actionOf(c)
		}
		return emit(l.app, j)
	}
	var first, rest string
	if l.graph {
		var before []string
		before, first, rest = l.lanes.Next(rec.Record.String(), parents)
		for _, line := range before {
			l.line(line)
		}
	}
	if l.out.IsTerminal() {
		l.forEyes(rec, j.Author, first, rest)
	} else {
		l.forPipes(rec, j.Author, first, rest)
	}
	_, err := l.out.Write(nil) // a closed pipe ends a long log
	return err
}

func (l *logger) forPipes(rec history.Record, author, first, rest string) {
	head := fmt.Sprintf("%s\t%s\t%s\t", rec.Record, l.when(rec.Time), author)
	if l.verbose && len(rec.Changes) > 0 {
		for _, c := range rec.Changes {
			l.line(first + head + changeFields(c))
			first = rest
		}
		return
	}
	summary := rec.Message
	if summary == "" && len(rec.Changes) > 0 {
		summary = string(rec.Changes[0].Action) + " " + changeText(rec.Changes[0])
		if len(rec.Changes) > 1 {
			summary += fmt.Sprintf(" and %d more", len(rec.Changes)-1)
		}
	}
	if !l.null { // it has to stay on its line
		summary = term.Escape(summary)
	}
	l.line(first + head + summary)
}

func (l *logger) forEyes(rec history.Record, author, first, rest string) {
	out := l.out
	id, author, when, space := rec.Record.Short(), term.Escape(author), l.when(rec.Time), " "
	if utf8.RuneCountInString(first+id+author+when)+2 > out.Width() {
		space = "\n" + rest + "  "
	}
	out.Printf("%s%s %s%s%s\n", first, out.Paint(term.Key, id), out.Paint(term.Bold, author), space, out.Paint(term.Dim, when))
	for paragraph := range strings.Lines(strings.ReplaceAll(rec.Message, "\r\n", "\n")) {
		for _, line := range wrapped(strings.TrimSuffix(paragraph, "\n"), out.Width()-len(rest)-2) {
			out.Printf("%s  %s\n", rest, line)
		}
	}
	for i, c := range rec.Changes {
		if i == fewChanges && !l.verbose && len(rec.Changes) > i+1 {
			out.Printf("%s  %s\n", rest, out.Paint(term.Dim, fmt.Sprintf("and %d more; -v shows all", len(rec.Changes)-i)))
			break
		}
		out.Printf("%s  %s\n", rest, l.changeLine(c))
	}
}
