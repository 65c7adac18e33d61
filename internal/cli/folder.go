package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/front/folder"
	"example.org/ivy/internal/units"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

type folderJSON struct {
	Dir string `json:"dir"`
	pathJSON
	View      objects.ID       `json:"view"`
	ViewName  string           `json:"view_name"`
	Direction folder.Direction `json:"direction"`
	State     string           `json:"state"`
	Paused    bool             `json:"paused"`
	Cause     folder.Cause     `json:"cause,omitempty"`
	Error     string           `json:"error,omitempty"`
	Unwatched string           `json:"unwatched,omitempty"`
	Skipped   []skippedJSON    `json:"skipped"`
}

type skippedJSON struct {
	pathJSON
	Reason string `json:"reason"`
}

func (a *app) folderOf(s folder.Status) folderJSON {
	j := folderJSON{Dir: s.Dir, pathJSON: pathOf(s.Path), View: s.View, ViewName: a.nameOfView(s.View.String()), State: "settled", Skipped: []skippedJSON{}}
	j.Direction = cmp.Or(s.Direction, "both")
	switch pause, paused := errors.AsType[*folder.Pause](s.Err); {
	case paused:
		j.State = "paused"
		j.Paused = true
		j.Cause = pause.Cause
		j.Error = pause.Reason
	case s.Err != nil:
		j.State, j.Error = "failing", s.Err.Error()
	case s.Working:
		j.State = "working"
	}
	if s.Unwatched != nil {
		j.Unwatched = s.Unwatched.Error()
	}
	for _, skip := range s.Skipped {
		j.Skipped = append(j.Skipped, skippedJSON{pathOf(s.Path.Join(string(skip.Path[1:]))), skip.Err.Error()})
	}
	return j
}

func folderCommand(a *app) *cobra.Command {
	return parent(&cobra.Command{
		Use: "folder", Short: "Keep a plain directory in step with the view, both ways",
		Example: "  ivy folder add ~/notes /notes",
	}, with(folderAddCommand(a), creates), &cobra.Command{
		Use: "ls", Short: "List the folders, and how each is doing", Args: cobra.NoArgs,
		Example: "  ivy folder ls --json",
		RunE:    func(*cobra.Command, []string) error { return a.listFolders() },
	}, &cobra.Command{
		Use: "rm DIR", Short: "Detach a folder; its files stay on both sides", Args: cobra.ExactArgs(1),
		Example: "  ivy folder rm ~/notes",
		RunE: func(_ *cobra.Command, args []string) error {
			p, err := a.server.Open()
			if err != nil {
				return err
			}
			dir := a.call.Abs(args[0])
			if err := p.Folders.Remove(dir); err != nil {
				return err
			}
			if outer := p.Folders.Around(dir); outer != "" {
				a.notef("the folder %s still leaves it out, by a line in its .ivy/ignore", outer)
			}
			return nil
		},
	}, folderResumeCommand(a), &cobra.Command{
		Use: "revert DIR", Short: "Drop the local changes of a folder that only receives", Args: cobra.ExactArgs(1),
		Long: `Drop the local changes of a folder that only receives. Edited and deleted files
come back as the view has them, and added ones are deleted. Ignored files stay.`,
		Example: "  ivy folder revert ~/mirror",
		RunE:    func(c *cobra.Command, args []string) error { return a.revertFolder(c.Context(), args[0]) },
	})
}

func folderAddCommand(a *app) *cobra.Command {
	var receives, sends bool
	c := &cobra.Command{
		Use: "add DIR [PATH]", Short: "Keep DIR and PATH in step from now on", Args: cobra.RangeArgs(1, 2),
		Long: `Keep DIR and PATH in step from now on. PATH is the whole view unless you give it.
Whichever is missing is made. What the two hold is merged, and nothing is deleted.
It returns once they are in step.

DIR may lie inside a folder of another view, which then leaves it out.`,
		Example: "  ivy folder add ~/shared\n  ivy folder add ~/notes /notes\n  ivy folder add --receive-only ~/mirror /releases",
		RunE: func(c *cobra.Command, args []string) error {
			direction := folder.BothWays
			switch {
			case receives && sends:
				return fault.Usage.Errorf("give --receive-only or --send-only, not both")
			case receives:
				direction = folder.ReceiveOnly
			case sends:
				direction = folder.SendOnly
			}
			return a.addFolder(c.Context(), args, direction)
		},
	}
	c.Flags().BoolVar(&receives, "receive-only", false, "never share what changes in DIR")
	c.Flags().BoolVar(&sends, "send-only", false, "never change the files in DIR")
	return c
}

func (a *app) revertFolder(ctx context.Context, dir string) error {
	if dir == "" {
		return fault.Usage.Errorf("the directory's name is empty")
	}
	if err := a.call.CheckWrite(dir); err != nil {
		return err
	}
	p, err := a.server.Open()
	if err != nil {
		return err
	}
	status, err := p.Folders.Revert(ctx, a.call.Abs(dir))
	if err != nil {
		return err
	}
	return a.showSynced(status)
}

func (a *app) addFolder(ctx context.Context, args []string, direction folder.Direction) error {
	path, err := tree.ParsePath(append(args, "/")[1])
	if err != nil {
		return err
	}
	if args[0] == "" {
		return fault.Usage.Errorf("the directory's name is empty")
	}
	if err := a.call.CheckWrite(args[0]); err != nil {
		return err
	}
	v, err := a.ensureView(ctx)
	if err != nil {
		return err
	}
	p, err := a.server.Open()
	if err != nil {
		return err
	}
	status, err := p.Folders.AddDirected(ctx, v, a.call.Abs(args[0]), path, 0o777&^a.call.Umask, direction)
	if err != nil {
		return err
	}
	a.warnAll(p.Folders.Publish(ctx))
	return a.showSynced(status)
}

func folderResumeCommand(a *app) *cobra.Command {
	var merge bool
	c := &cobra.Command{
		Use: "resume [DIR]", Short: "Let a paused folder, or all of them, go on", Args: cobra.MaximumNArgs(1),
		Long: `Let a paused folder, or all of them, go on. After a mass change, that change is
shared. If the directory or its path in the view has gone, it is filled again from
the other side.`,
		Example: "  ivy folder resume ~/notes\n  ivy folder resume --merge ~/notes    # that deletion was a mistake",
		RunE:    func(c *cobra.Command, args []string) error { return a.resumeFolders(c.Context(), args, merge) },
	}
	c.Flags().BoolVar(&merge, "merge", false, "bring deleted files back, and keep rewritten ones as conflicts")
	return c
}

func (a *app) resumeFolders(ctx context.Context, dirs []string, merge bool) error {
	p, err := a.server.Open()
	if err != nil {
		return err
	}
	if len(dirs) == 0 {
		list, err := p.Folders.List()
		if err != nil {
			return err
		}
		for _, s := range list {
			dirs = append(dirs, s.Dir)
		}
	}
	defer func() { a.warnAll(p.Folders.Publish(ctx)) }()
	for _, dir := range dirs {
		status, err := p.Folders.Resume(ctx, a.call.Abs(dir), merge, 0o777&^a.call.Umask)
		if err == nil {
			err = a.showSynced(status)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// showSynced ends a command that has waited for a folder.
func (a *app) showSynced(s folder.Status) error {
	if s.Err != nil {
		return fmt.Errorf("the folder %s has stopped: %w", s.Dir, s.Err)
	}
	if a.json {
		return emit(a, a.folderOf(s))
	}
	if a.err.IsTerminal() {
		a.notef("%s is in step with %s", s.Dir, s.Path)
	}
	a.warnOfFolder(s, true)
	return nil
}

func (a *app) warnOfFolder(s folder.Status, skips bool) {
	if _, paused := errors.AsType[*folder.Pause](s.Err); paused {
		a.warnf("the folder %s is paused: %v", s.Dir, s.Err)
	} else if s.Err != nil {
		a.warnf("the folder %s has stopped: %v", s.Dir, s.Err)
	}
	a.hint(fault.HintOf(s.Err))
	if s.Unwatched != nil {
		a.warnf("changes in %s are found only by scanning: %v", s.Dir, s.Unwatched)
	}
	if skips && len(s.Skipped) > 0 {
		a.warnf("%s skipped in %s; `ivy status` says why", units.Count(len(s.Skipped), "path"), s.Dir)
	}
}

func (a *app) folders() ([]folder.Status, error) {
	p, err := a.server.Open()
	if err != nil {
		return nil, err
	}
	return p.Folders.List()
}

func (a *app) listFolders() error {
	list, err := a.folders()
	if isEmptyHome(err) {
		return nil
	}
	if err != nil {
		return err
	}
	if !a.json {
		return a.showFolders(list, false)
	}
	for _, s := range list {
		if err := emit(a, a.folderOf(s)); err != nil {
			return err
		}
	}
	return nil
}

// showFolders also lists what was skipped when it is part of the status.
func (a *app) showFolders(list []folder.Status, inStatus bool) error {
	const mostSkips = 20 // of one folder, on a terminal
	human := a.out.IsTerminal()
	row := func(t *term.Table, label string, cells ...term.Cell) {
		if inStatus && !human {
			cells = append([]term.Cell{{Text: label}}, cells...)
		}
		t.Row(cells...)
	}
	if len(list) == 0 {
		return nil
	}
	if inStatus && human {
		a.out.Printf("\n")
	}
	columns := []string{"FOLDER", "PATH", "STATE"}
	named := inStatus || human // piped, `folder ls` keeps its three columns
	if named {
		columns = append(columns, "VIEW")
	}
	t := a.out.Table(columns...)
	for _, s := range list {
		state := term.Cell{Text: a.folderOf(s).State}
		if s.Err != nil {
			state.Style = term.Bad
		}
		if human && s.Direction != folder.BothWays {
			state.Text += ", " + string(s.Direction)
		}
		cells := []term.Cell{{Text: s.Dir}, {Text: string(s.Path)}, state, {Text: a.nameOfView(s.View.String())}}
		row(t, "folder", cells[:len(columns)]...)
	}
	err := t.Close()
	for _, s := range list {
		if inStatus && len(s.Skipped) > 0 && err == nil {
			if human {
				a.out.Printf("\n")
			}
			t = a.out.Table("SKIPPED", "WHY")
			for i, skip := range s.Skipped {
				if human && i == mostSkips {
					t.Row(term.Cell{Text: fmt.Sprintf("and %d more", len(s.Skipped)-i), Style: term.Dim}, term.Cell{Text: "`ivy status | cat` lists all"})
					break
				}
				row(t, "skipped", term.Cell{Text: filepath.Join(s.Dir, string(skip.Path))}, term.Cell{Text: skip.Err.Error(), Style: term.Warn})
			}
			err = t.Close()
		}
	}
	for _, s := range list {
		a.warnOfFolder(s, !inStatus)
	}
	return err
}
