package cli

import (
	"fmt"
	"slices"
	"strings"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

type whereJSON struct {
	pathJSON
	Copies int `json:"copies"`
	Zones  int `json:"zones"`
	// Holders names the machines that answered and have some or all of the file.
	Holders  []string     `json:"holders"`
	Local    bool         `json:"local"`
	Met      bool         `json:"policy_met"`
	Machines []holderJSON `json:"machines"`
}

type holderJSON struct {
	ID       string `json:"id"`
	Name     string `json:"name"`
	Zone     string `json:"zone"`
	Self     bool   `json:"self"`
	Member   bool   `json:"member"`
	Ordinary bool   `json:"ordinary"`
	Away     bool   `json:"away"`
	Partial  bool   `json:"partial"`
	Remote   bool   `json:"remote"`
}

func whereisCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use: "whereis PATH...", Short: "Show which machines hold a file", Args: cobra.MinimumNArgs(1),
		Long: `Ask the members, remotes and storage nodes which of them hold each file under PATH, and
spot-check their answers. A file has as many copies as its least replicated block.
A cached copy, or one on a machine that is away, does not count.`,
		Example: "  ivy whereis /photos/a.jpg\n  ivy whereis / --json",
		RunE: func(c *cobra.Command, args []string) error {
			t := a.out.Table("PATH", "COPIES", "HOLDERS")
			err := a.eachPath(c.Context(), args, func(v *home.View, s *tree.State, arg edit.Arg) error {
				e, err := s.Follow(arg.Path)
				if err != nil {
					return err
				}
				return v.Whereis(c.Context(), s, e, a.wait(), func(f home.FileCopies) error { return a.showWhere(t, f) })
			})
			if closeErr := t.Close(); err == nil {
				return closeErr
			}
			return err
		},
	}
}

// distinctName adds the end of its peer ID to a name that another holder has too.
// Storage nodes choose their own names, and members' are unique already.
func distinctName(h home.Holder, all []home.Holder) string {
	if h.Member || !slices.ContainsFunc(all, func(other home.Holder) bool { return other.Name == h.Name && other.ID != h.ID }) {
		return h.Name
	}
	if h.Remote {
		return h.ID
	}
	return h.Name + "~" + h.ID[max(len(h.ID)-6, 0):]
}

func (a *app) showWhere(t *term.Table, f home.FileCopies) error {
	j := whereJSON{pathOf(f.Path), f.Copies, f.Zones, []string{}, f.Local, f.Met(), []holderJSON{}}
	var labels []string
	all := slices.Concat(f.Holders, f.Partial)
	for i, h := range all {
		partial, label := i >= len(f.Holders), distinctName(h, all)
		j.Machines = append(j.Machines, holderJSON{h.ID, h.Name, h.Zone, h.Self, h.Member, h.Ordinary, h.Away, partial, h.Remote})
		if !h.Away {
			j.Holders = append(j.Holders, label)
		}
		if h.Away {
			label += " (away)"
		} else if partial {
			label += " (part)"
		}
		labels = append(labels, label)
	}
	if a.json {
		return emit(a, j)
	}
	copies, separator := term.Cell{Text: fmt.Sprint(f.Copies)}, ","
	if a.out.IsTerminal() {
		separator = ", "
		if !f.Met() {
			copies = term.Cell{Text: f.Shortfall(), Style: term.Warn}
		}
	}
	t.Row(term.Cell{Text: string(f.Path)}, copies, term.Cell{Text: strings.Join(labels, separator)})
	return nil
}
