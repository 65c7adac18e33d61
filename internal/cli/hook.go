package cli

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"

	"example.org/ivy/fsck"
	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/daemon/link"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/front/hook"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/units"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

type hookJSON struct {
	Name hook.Name `json:"name"`
	On   hook.Kind `json:"on"`
	pathJSON
	LastRun  *string    `json:"last_run"`
	LastExit *int       `json:"last_exit"`
	Pending  int        `json:"pending"`
	Running  bool       `json:"running"`
	Error    string     `json:"error,omitempty"`
	View     objects.ID `json:"view"`
	ViewName string     `json:"view_name"`
	Command  []string   `json:"command"`
	Dir      string     `json:"dir"`
	Output   string     `json:"output"`
}

func (a *app) hookOf(s hook.Status) hookJSON {
	j := hookJSON{
		Name: s.Name, On: s.On, pathJSON: pathOf(s.Path), Pending: s.Pending, Running: s.Running,
		View: s.View, ViewName: a.nameOfView(s.View.String()), Command: s.Command, Dir: s.Dir, Output: s.Output,
	}
	if s.Last != nil {
		j.LastRun = new(stamp(s.Last.Started))
		j.LastExit = &s.Last.Exit
	}
	if s.Err != nil {
		j.Error = s.Err.Error()
	}
	return j
}

// hookFormat prints events through the code of watch and check, so that they cannot differ.
func hookFormat() hook.Format {
	return hook.Format{
		Event: func(v *home.View, view *refs.View, e history.Event) ([][]byte, error) {
			return jsonLines(func(a *app) error { return a.showEvent(v, view, e) })
		},
		Finding: func(f fsck.Finding) ([][]byte, error) {
			return jsonLines(func(a *app) error { return a.showFinding(f, false, inViewJSON{}) })
		},
	}
}

// jsonLines returns what show prints with --json.
func jsonLines(show func(*app) error) ([][]byte, error) {
	const noDescriptor = ^uintptr(0)
	var text bytes.Buffer
	a := &app{json: true, out: term.New(&text, noDescriptor, func(string) string { return "" })}
	if err := show(a); err != nil {
		return nil, err
	}
	err := a.out.Flush()
	return slices.Collect(bytes.Lines(text.Bytes())), err
}

func hookCommand(a *app) *cobra.Command {
	return parent(&cobra.Command{
		Use: "hook", Short: "Run a command on changes, conflicts or faults",
		Example: "  ivy hook add build --on change --path /src -- make",
	}, with(hookAddCommand(a), creates), &cobra.Command{
		Use: "ls", Short: "List the hooks, and how each is doing", Args: cobra.NoArgs,
		Example: "  ivy hook ls --json",
		RunE:    func(*cobra.Command, []string) error { return a.listHooks() },
	}, &cobra.Command{
		Use: "rm HOOK", Short: "Remove a hook, with its pending events, and end its run", Args: cobra.ExactArgs(1),
		Example: "  ivy hook rm build",
		RunE: func(_ *cobra.Command, args []string) error {
			p, err := a.server.Open()
			if err != nil {
				return err
			}
			return p.Hooks.Remove(hook.Name(args[0]))
		},
	})
}

func hookAddCommand(a *app) *cobra.Command {
	var on []string
	var path string
	c := &cobra.Command{
		Use: "add NAME -- CMD...", Short: "Have the daemon run CMD for what happens from now on",
		Long: `Have the daemon run CMD for what happens from now on. CMD runs with no shell, in
this directory, and reads the events on stdin as watch --json or check --json
prints them.

There is one run at a time, and each event is delivered at least once. A run that
fails is tried again, and shows in status. What CMD writes with ivy commands does
not set it off.`,
		Example: `  ivy hook add build --on change --path /src -- make
  ivy hook add alert --on conflict -- mail -s conflict me@example.org
  ivy hook add damage --on fault -- sh -c 'cat >>faults.log'`,
		Args: func(c *cobra.Command, args []string) error {
			if c.ArgsLenAtDash() != 1 || len(args) < 2 {
				return fault.Usage.Errorf("give a name, then --, then the command")
			}
			if len(on) != 1 {
				return fault.Usage.Errorf("give --on once, with change, conflict or fault")
			}
			return nil
		},
		RunE: func(c *cobra.Command, args []string) error {
			under, err := tree.ParsePath(path)
			if err != nil {
				return err
			}
			return a.addHook(c.Context(), hook.Spec{
				Name: hook.Name(args[0]), On: hook.Kind(on[0]), Path: under, Command: args[1:],
				Dir: a.call.Dir, Umask: a.call.Umask, Search: a.call.Getenv("PATH"),
			})
		},
	}
	c.Flags().StringArrayVar(&on, "on", nil, "the `EVENT` to run on: change, conflict or fault")
	c.Flags().StringVar(&path, "path", "/", "only for events at or under `PATH`")
	return c
}

func (a *app) addHook(ctx context.Context, spec hook.Spec) error {
	if spec.Dir == link.GoneDir {
		return fault.Missing.Errorf("the working directory is gone, and the hook would run there")
	}
	if err := a.call.CheckPath(spec.Dir); err != nil {
		return err
	}
	if err := spec.Check(); err != nil {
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
	status, err := p.Hooks.Add(ctx, v, spec)
	if err != nil || !a.json {
		return err
	}
	return emit(a, a.hookOf(status))
}

func (a *app) hooks() ([]hook.Status, error) {
	p, err := a.server.Open()
	if isEmptyHome(err) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return p.Hooks.List()
}

func (a *app) listHooks() error {
	list, unread := a.hooks()
	if len(list) == 0 {
		return unread
	}
	if a.json {
		for _, s := range list {
			if err := emit(a, a.hookOf(s)); err != nil {
				return err
			}
		}
		return unread
	}
	t := a.out.Table("HOOK", "ON", "PATH", "LAST RUN", "EXIT", "PENDING", "VIEW")
	for _, s := range list {
		when, exit := term.Cell{Text: "never"}, term.Cell{Text: "-"}
		if s.Last != nil {
			when.Text = a.when(s.Last.Started)
			exit.Text = strconv.Itoa(s.Last.Exit)
		}
		if s.Err != nil {
			exit.Style = term.Bad
		}
		t.Row(term.Cell{Text: string(s.Name)}, term.Cell{Text: string(s.On)}, term.Cell{Text: string(s.Path)}, when, exit,
			term.Cell{Text: strconv.Itoa(s.Pending)}, term.Cell{Text: a.nameOfView(s.View.String())})
	}
	return a.warnOf(failingHooks(list), cmp.Or(t.Close(), unread))
}

func failingHooks(list []hook.Status) (warnings []string) {
	for _, s := range list {
		if s.Err != nil {
			warnings = append(warnings, fmt.Sprintf("the hook %s is failing, with %s pending: %v", s.Name, units.Count(s.Pending, "event"), s.Err))
		}
	}
	return warnings
}

// addHookStatus puts the hooks in a status, with a warning for each that fails.
func (a *app) addHookStatus(j *statusJSON) {
	list, err := a.hooks()
	if err != nil {
		j.Warnings = append(j.Warnings, err.Error())
	}
	j.Warnings = append(j.Warnings, failingHooks(list)...)
	j.Hooks = []hookJSON{}
	for _, s := range list {
		j.Hooks = append(j.Hooks, a.hookOf(s))
	}
}

func (c *completer) hookNames() {
	if c.open() != nil {
		list, _ := c.hooks()
		for _, s := range list {
			c.offer(string(s.Name), "")
		}
	}
}

func (c *completer) hookEvents() {
	for _, kind := range []hook.Kind{hook.Change, hook.Conflict, hook.Fault} {
		c.offer(string(kind), "")
	}
}
