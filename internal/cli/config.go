package cli

import (
	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/config"
	"github.com/spf13/cobra"
)

type settingJSON struct {
	Name  string `json:"name"`
	Value string `json:"value"`
	Set   bool   `json:"set"`
	Help  string `json:"help"`
}

func settingOf(e config.Entry) settingJSON { return settingJSON{e.Name, e.Value, e.IsSet, e.Help} }

func configCommand(a *app) *cobra.Command {
	return parent(&cobra.Command{
		Use: "config", Short: "Show and change the settings of this home",
		Long:    "Show and change the settings of this home. They are in its file `config`, which you may also edit.",
		Example: "  ivy config set name laptop",
	}, &cobra.Command{
		Use: "get NAME", Short: "Print a setting", Args: cobra.ExactArgs(1),
		Example: "  ivy config get timeout",
		RunE: func(_ *cobra.Command, args []string) error {
			e, err := a.server.Config().Lookup(args[0])
			if err != nil {
				return err
			}
			if a.json {
				return emit(a, settingOf(e))
			}
			a.line(e.Value)
			return nil
		},
	}, with(&cobra.Command{
		Use: "set NAME VALUE", Short: "Change a setting", Args: cobra.ExactArgs(2),
		Example: "  ivy config set timeout 30s",
		RunE: func(_ *cobra.Command, args []string) error {
			return a.configured(a.server.Config().Set(args[0], args[1]))
		},
	}, creates, anyConfig), with(&cobra.Command{
		Use: "unset NAME", Short: "Return a setting to its default", Args: cobra.ExactArgs(1),
		Example: "  ivy config unset timeout",
		RunE:    func(_ *cobra.Command, args []string) error { return a.configured(a.server.Config().Unset(args[0])) },
	}, creates, anyConfig), &cobra.Command{
		Use: "ls", Short: "List the settings", Args: cobra.NoArgs,
		Example: "  ivy config ls",
		RunE:    func(*cobra.Command, []string) error { return a.listSettings() },
	})
}

// configured puts a change of settings into effect.
func (a *app) configured(err error) error {
	if err != nil {
		return err
	}
	warning, err := a.server.Reconfigure()
	if warning != nil {
		a.warnf("%v", warning)
		a.hint(fault.HintOf(warning))
	}
	return err
}

func (a *app) listSettings() error {
	t := a.out.Table()
	for _, e := range a.server.Config().All() {
		switch {
		case a.json:
			if err := emit(a, settingOf(e)); err != nil {
				return err
			}
		case a.out.IsTerminal():
			a.out.Printf("%s = %s\n    %s\n", a.out.Paint(term.Bold, a.out.Text(e.Name)), a.out.Text(e.Value), a.out.Paint(term.Dim, e.Help))
		default:
			t.Row(term.Cell{Text: e.Name}, term.Cell{Text: e.Value})
		}
	}
	return t.Close()
}
