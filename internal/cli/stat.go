package cli

import (
	"encoding/base64"
	"fmt"
	"strconv"
	"unicode/utf8"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/units"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

type entryJSON struct {
	pathJSON
	Type      string   `json:"type"`
	Size      int64    `json:"size"`
	Mode      string   `json:"mode"`
	Mtime     string   `json:"mtime"`
	Author    string   `json:"author"`
	AuthorKey refs.Key `json:"author_key,omitzero"`
	Version   string   `json:"version"`
	Conflict  bool     `json:"conflict"`
}

func entryOf(s listing, e tree.Entry) entryJSON {
	return entryJSON{
		pathJSON: pathOf(e.Path), Type: e.Type.String(), Size: e.Size, Mode: fmt.Sprintf("%04o", e.Mode), Mtime: stamp(e.Mtime),
		Author: authorOf(s, e), AuthorKey: e.Author, Version: versionIn(s, e), Conflict: e.Conflict,
	}
}

func authorOf(s listing, e tree.Entry) string {
	state, inView := s.(*tree.State)
	if !inView || e.Author == (refs.Key{}) { // a link shows none, and the root of an empty view has none
		return ""
	}
	return state.View().Member(e.Author).Name
}

func modeText(e tree.Entry) string {
	return units.FormatMode([]byte{tree.File: '-', tree.Dir: 'd', tree.Symlink: 'l'}[e.Type], e.Mode)
}

type statJSON struct {
	entryJSON
	Inode        string `json:"inode"`
	Nlink        int    `json:"nlink"`
	Target       string `json:"target"`
	TargetBase64 string `json:"target_base64,omitempty"`
}

func statCommand(a *app) *cobra.Command {
	var follow bool
	c := &cobra.Command{
		Use: "stat PATH...", Short: "Show all that is known of files", Args: cobra.MinimumNArgs(1),
		Long: `Show all that is known of files. In a pipe, each is one line: path, type, size,
mode, mtime, author, version, conflict, inode, nlink and target.`,
		Example: "  ivy stat /notes/plan.md\n  ivy stat --json /notes/plan.md | jq -r .version",
		RunE: func(c *cobra.Command, args []string) error {
			return a.eachEntry(c.Context(), args, func(src source, arg edit.Arg) error {
				e, err := arg.Find(src.entries, follow)
				if err != nil {
					return err
				}
				return a.stat(src.entries, e)
			})
		},
	}
	c.Flags().BoolVarP(&follow, "dereference", "L", false, "describe what a symlink leads to")
	return c
}

func (a *app) stat(s listing, e tree.Entry) error {
	j := statJSON{entryJSON: entryOf(s, e), Inode: e.Ino.String(), Nlink: e.Nlink, Target: e.Target}
	if a.guest != nil { // it would name its creator
		j.Inode = ""
	}
	if !utf8.ValidString(e.Target) {
		j.TargetBase64 = base64.StdEncoding.EncodeToString([]byte(e.Target))
	}
	if a.json {
		return emit(a, j)
	}
	fields := []field{
		{"path", j.Path}, {"type", j.Type}, {"size", strconv.FormatInt(j.Size, 10)}, {"mode", j.Mode}, {"mtime", j.Mtime},
		{"author", j.Author}, {"version", j.Version}, {"conflict", strconv.FormatBool(j.Conflict)},
		{"inode", j.Inode}, {"nlink", strconv.Itoa(j.Nlink)}, {"target", j.Target},
	}
	if a.out.IsTerminal() {
		if e.Type != tree.Symlink {
			fields = fields[:len(fields)-1]
		}
		return a.fields(fields...)
	}
	cells := make([]term.Cell, len(fields))
	for i, f := range fields {
		cells[i].Text = f.value
	}
	t := a.out.Table()
	t.Row(cells...)
	return t.Close()
}
