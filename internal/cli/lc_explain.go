package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/view/resolver"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// heading prints a conflict's path whole, and its kind beside it if that fits.
func (a *app) heading(name string, kind conflict.Kind) {
	name = term.Escape(name)
	gap := "  "
	if utf8.RuneCountInString(name)+len(gap)+len(kind) > a.out.Width() {
		gap = "\n  "
	}
	a.out.Printf("%s%s%s\n", a.out.Paint(term.Bold, name), gap, a.out.Paint(term.Warn, string(kind)))
}

// explainSide says who did what on a side. It breaks lines between phrases, so never
// within a path.
func (a *app) explainSide(view *refs.View, c conflict.Conflict, i int) {
	side := c.Sides[i]
	phrases := slices.Concat(strings.Fields(listed(namesIn(view, side.Authors))), deed(c, side), []string{a.when(side.Time)})
	if len(side.Editors) > 0 {
		phrases[len(phrases)-1] += ","
		phrases = append(phrases, strings.Fields("and "+listed(namesIn(view, side.Editors))+" since")...)
	}
	if c.Kind == conflict.MoveCycle && i == len(c.Sides)-1 {
		phrases = append(phrases, "(undone)")
	} else if c.Kind == conflict.Merged || i == 0 && c.Kind != conflict.CreateCreate && c.Kind != conflict.MoveCycle {
		phrases = append(phrases, "(shown)")
	}
	line := fmt.Sprintf("  %d.", i+1)
	for n, phrase := range phrases {
		phrase = term.Escape(phrase)
		if n > 0 && utf8.RuneCountInString(line+" "+phrase) > a.out.Width() {
			a.out.Printf("%s\n", line)
			line = "    "
		}
		line += " " + phrase
	}
	a.out.Printf("%s\n", line)
}

// deed returns what a side did, in phrases that are not to be broken.
func deed(c conflict.Conflict, side conflict.Side) []string {
	switch {
	case side.Path == "":
		return []string{"removed it"}
	case c.Kind == conflict.MoveCycle:
		return []string{"moved", side.Path.Name(), "into", side.Path.Dir().Name()}
	case c.Kind == conflict.RenameRename || c.Kind == conflict.DeleteRename:
		return []string{"named it", string(side.Path)}
	case side.Resolution:
		return []string{"resolved it"}
	case c.Kind == conflict.AttrAttr:
		return []string{"set its mode or owner"}
	case c.Kind == conflict.CreateCreate:
		return []string{"made it"}
	case c.Kind == conflict.Merged:
		return []string{"wrote a part of it"}
	case side.Type == tree.Symlink:
		return []string{"made it a symlink"}
	case c.Kind == conflict.FileDir && side.Type == tree.Dir:
		return []string{"made it a directory"}
	case c.Kind == conflict.FileDir:
		return []string{"made it a file"}
	case side.Type == tree.Dir:
		return []string{"worked in it"}
	}
	return []string{"edited it"}
}

// suggest prints how to look at c, and then the ways to resolve it that can work.
func (a *app) suggest(ctx context.Context, v *home.View, s *tree.State, c conflict.Conflict) {
	a.command(v, lookAt(c), c.Path)
	if v.CheckWritable() != nil {
		return
	}
	for _, way := range waysOut(s.View(), c, v.ProspectOf(ctx, s, c)) {
		a.command(v, "resolve "+way, c.Path)
	}
}

// lookAt returns the command that shows most about c.
func lookAt(c conflict.Conflict) string {
	hasContents := slices.ContainsFunc(c.Sides, func(s conflict.Side) bool { return s.Path != "" && s.Type != tree.Dir })
	if hasContents && slices.Contains([]conflict.Kind{conflict.EditEdit, conflict.Merged, conflict.DeleteEdit, conflict.CreateCreate}, c.Kind) {
		return "lc --diff"
	}
	return "log"
}

func waysOut(view *refs.View, c conflict.Conflict, prospect resolver.Prospect) []string {
	first, last := "--take "+takeWord(view, c, 0), "--take "+takeWord(view, c, len(c.Sides)-1)
	switch {
	case c.Kind == conflict.Merged || c.Kind == conflict.CreateCreate:
		return []string{"--keep-both"}
	case prospect == resolver.Clean:
		return []string{"--merge"}
	case prospect == resolver.Overlaps:
		return []string{"--edit", last}
	case c.Kind == conflict.EditEdit || c.Kind == conflict.FileDir:
		return []string{"--keep-both", last}
	}
	return []string{first, last}
}

// command prints a command to paste. One that is too wide goes on after a backslash.
func (a *app) command(v *home.View, verb string, p tree.Path) {
	words := []string{"ivy " + verb}
	if a.viewName != "" && !v.Historic() {
		words = append(words, "--view "+shellWord(v.Name()))
	} else if a.viewName != "" {
		words = append(words, "--view "+shellWord(a.viewName))
	}
	if a.at.given {
		words = append(words, "--at "+shellWord(a.at.text))
	}
	words = append(words, shellWord(string(p)))
	indent, line := "  ", words[0]
	for i, word := range words[1:] {
		room := a.out.Width() - len(indent)
		if i < len(words)-2 {
			room -= len(` \`)
		}
		if utf8.RuneCountInString(line+" "+word) <= room {
			line += " " + word
			continue
		}
		a.out.Printf("%s%s\n", indent, a.out.Paint(term.Key, line+` \`))
		indent, line = "    ", word
	}
	a.out.Printf("%s%s\n", indent, a.out.Paint(term.Key, line))
}

// takeWord returns a value of --take that picks a side.
func takeWord(view *refs.View, c conflict.Conflict, side int) string {
	for _, key := range c.Sides[side].Authors {
		if i, _ := home.SideOf(c, key); i == side {
			return shellWord(nameIn(view, key))
		}
	}
	return fmt.Sprint("partition", side+1)
}
