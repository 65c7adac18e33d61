package cli

import (
	"context"
	"fmt"
	"slices"
	"time"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/front/folder"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/units"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

type statusJSON struct {
	View      objects.ID         `json:"view"`
	Name      string             `json:"name"`
	Root      objects.ID         `json:"root"`
	Conflicts int                `json:"conflicts"`
	Unsent    int                `json:"unsent"`
	Offline   bool               `json:"offline"`
	Members   []memberStatusJSON `json:"members"`
	Stored    int64              `json:"stored"`
	Free      int64              `json:"free"`
	Lending   *lendingJSON       `json:"lending,omitempty"`
	Warnings  []string           `json:"warnings"`
	Folders   []folderJSON       `json:"folders"`
	Mounts    []mountJSON        `json:"mounts"`
	Hooks     []hookJSON         `json:"hooks"`
	Remotes   []remoteJSON       `json:"remotes"`
	Gateway   *gatewayJSON       `json:"gateway,omitempty"`
	Storage   storageJSON        `json:"storage"`
	Unmet     []unmetJSON        `json:"unmet"`
	keptJSON
	scrubJSON

	folders []folder.Status
}

type memberStatusJSON struct {
	memberJSON
	Self      bool      `json:"self"`
	Connected bool      `json:"connected"`
	LastSeen  time.Time `json:"last_seen,omitzero"`
	Behind    int       `json:"behind"`
	Stale     bool      `json:"stale"`
	Indirect  bool      `json:"indirect"`
}

func statusCommand(a *app) *cobra.Command {
	var allViews bool
	c := &cobra.Command{
		Use: "status", Short: "Show members, what is unsent, conflicts and space", Args: cobra.NoArgs,
		Example: "  ivy status\n  ivy status --all-views\n  ivy status --json    # root is equal on homes that show the same files",
		RunE: func(c *cobra.Command, _ []string) error {
			if !allViews {
				return a.reportStatus(c.Context())
			}
			gap := ""
			return a.eachView(c.Context(), func(inViewJSON) error {
				a.out.Printf("%s", gap)
				if a.out.IsTerminal() && !a.json {
					gap = "\n"
				}
				return a.reportStatus(c.Context())
			})
		},
	}
	allViewsFlag(c, &allViews)
	return c
}

func (a *app) reportStatus(ctx context.Context) error {
	if h, err := a.home(); err == nil && a.whichView() == "" && len(h.Views()) == 0 && !a.at.given {
		return a.statusWithoutView(h.Status())
	}
	v, s, err := a.read(ctx)
	if err != nil {
		return err
	}
	status, err := a.status(ctx, v, s)
	if err != nil {
		return err
	}
	if a.json {
		return emit(a, status)
	}
	return a.showStatus(status)
}

func (a *app) status(ctx context.Context, v *home.View, s *tree.State) (j statusJSON, err error) {
	st, err := v.Status(ctx, s, a.wait())
	if handicap := a.handicap(); handicap != "" {
		st.Warnings = append(st.Warnings, handicap)
	}
	if err != nil {
		return j, err
	}
	j = statusJSON{
		View: v.Key(), Name: v.Name(), Conflicts: st.Conflicts, Unsent: st.Unsent, Offline: st.Offline,
		Stored: st.Stored, Free: st.Free, Lending: (*lendingJSON)(st.Lending), Storage: storageOf(st.Storage), keptJSON: keptOf(st.Kept),
		Warnings: append([]string{}, st.Warnings...), Folders: []folderJSON{}, Unmet: []unmetJSON{},
	}
	j.scrubJSON = scrubOf(st.Scrub)
	j.Warnings = append(j.Warnings, scrubWarnings(st.Scrub)...)
	j.Members = []memberStatusJSON{{memberJSON: memberOf(s.View(), v.Home.Key()), Self: true, Connected: !j.Offline}}
	for _, m := range st.Members {
		j.Members = append(j.Members, memberStatusJSON{memberOf(s.View(), m.Key), false, m.Connected, m.LastSeen.UTC(), m.Behind, m.Stale, m.Indirect})
	}
	slices.SortStableFunc(j.Members[1:], func(a, b memberStatusJSON) int { return compareMembers(a.memberJSON, b.memberJSON) })
	for _, f := range st.Unmet {
		j.Unmet = append(j.Unmet, unmetJSON{pathOf(f.Path), f.Copies, f.WantCopies, f.Zones, f.WantZones, f.Shortfall()})
	}
	j.folders, err = a.folders()
	if err != nil {
		j.Warnings = append(j.Warnings, err.Error())
	}
	for _, f := range j.folders {
		j.Folders = append(j.Folders, a.folderOf(f))
	}
	j.Mounts = a.mounts()
	a.addHookStatus(&j)
	a.addGatewayStatus(&j)
	a.addRemoteStatus(&j, v.Home)
	if !a.json { // the digest reads the whole tree, and only scripts compare it
		return j, nil
	}
	j.Root, err = s.Digest(ctx)
	return j, err
}

// presence says whether a peer can be reached.
func (a *app) presence(connected bool, lastSeen time.Time) term.Cell {
	switch {
	case connected:
		return term.Cell{Text: "connected", Style: term.Good}
	case !a.out.IsTerminal():
		return term.Cell{Text: "unreachable"}
	case lastSeen.IsZero():
		return term.Cell{Text: "never seen", Style: term.Dim}
	}
	return term.Cell{Text: "seen " + a.when(lastSeen), Style: term.Warn}
}

func (a *app) showStatus(j statusJSON) error {
	human := a.out.IsTerminal()
	t := a.out.Table()
	row := func(label string, style term.Style, plain, friendly string) {
		if human {
			plain = friendly
		}
		t.Row(term.Cell{Text: label, Style: term.Dim}, term.Cell{Text: plain, Style: style})
	}
	row("view", term.Bold, j.Name, j.Name+" ("+j.View.Short()+")")
	if j.Offline {
		row("network", term.Warn, "offline", "off; `ivy online` resumes")
	}
	if j.Conflicts > 0 {
		row("conflicts", term.Bad, fmt.Sprint(j.Conflicts), fmt.Sprintf("%d; see `ivy lc`", j.Conflicts))
	} else {
		row("conflicts", term.Plain, "0", "none")
	}
	if j.Unsent > 0 {
		row("unsent", term.Warn, fmt.Sprint(j.Unsent), units.Count(j.Unsent, "change")+" only here")
	} else {
		row("unsent", term.Plain, "0", "nothing")
	}
	row("stored", term.Plain, a.size(j.Stored), a.size(j.Stored)+", "+a.size(j.Free)+" free")
	row("scrubbed", term.Plain, a.scrubbed(j.scrubJSON), a.scrubbed(j.scrubJSON))
	if j.ScrubFaults > 0 {
		row("damage", term.Bad, fmt.Sprint(j.ScrubFaults), units.Count(j.ScrubFaults, "fault")+"; see `ivy check`")
	}
	for _, r := range j.Remotes {
		state, style := r.state()
		row("remote", style, string(r.Name)+" "+state, string(r.Name)+", "+state)
	}
	if j.Gateway != nil {
		row("gateway", term.Plain, j.Gateway.URL, j.Gateway.URL)
	}
	if err := t.Close(); err != nil {
		return err
	}
	if err := a.showMemberStatus(j.Members); err != nil {
		return err
	}
	if err := a.showKept(j.keptJSON); err != nil {
		return err
	}
	if err := a.showLending(j.Lending); err != nil {
		return err
	}
	if err := a.showStorage(j.Storage, j.Unmet); err != nil {
		return err
	}
	if err := a.showFolders(j.folders, true); err != nil {
		return err
	}
	if err := a.showMounts(j.Mounts); err != nil {
		return err
	}
	for _, warning := range j.Warnings {
		a.warnf("%s", warning)
	}
	return nil
}

func (a *app) showMemberStatus(members []memberStatusJSON) error {
	human := a.out.IsTerminal()
	if human {
		a.out.Printf("\n")
	}
	t := a.out.Table("MEMBER", "ROLE", "STATE")
	for _, m := range members {
		state := a.presence(m.Connected, m.LastSeen)
		if m.Self {
			state = term.Cell{Text: "this home", Style: term.Dim}
		} else if m.Indirect {
			state = term.Cell{Text: "indirect", Style: term.Dim}
		} else if human && m.Behind > 0 {
			state.Text += fmt.Sprintf(", %d behind", m.Behind)
		}
		row := []term.Cell{{Text: m.Name}, {Text: m.title()}, state}
		if !human {
			row = slices.Insert(row, 0, term.Cell{Text: "member"})
		}
		t.Row(row...)
	}
	return t.Close()
}
