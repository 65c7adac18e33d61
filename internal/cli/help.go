package cli

import (
	"strings"

	"example.org/ivy/internal/cli/manual"
	"example.org/ivy/internal/cli/shell"
	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/fault"
	"github.com/spf13/cobra"
)

// help fits the terminal, and is 80 columns wide in a pipe.
func (a *app) help(c *cobra.Command, _ []string) {
	a.out.Printf("%s", manual.Help(c, a.out.Width(), func(title string) string { return a.out.Paint(term.Bold, title) }))
}

func helpCommand() *cobra.Command {
	return with(&cobra.Command{
		Use: "help [COMMAND...]", Short: "Show how to use a command",
		Example: "  ivy help view new",
		RunE: func(c *cobra.Command, args []string) error {
			topic, rest, err := c.Root().Find(args)
			if err != nil || len(rest) > 0 {
				return fault.Usage.Errorf("unknown command %q", strings.Join(args, " ")).WithHint("`%s --help` says what there is", topic.CommandPath())
			}
			return topic.Help()
		},
	}, inClient, homeless)
}

func completionCommand(a *app) *cobra.Command {
	return with(&cobra.Command{
		Use: "completion SHELL", Short: "Print the completion script for bash, zsh or fish", Args: cobra.ExactArgs(1),
		Long: `Print the completion script for bash, zsh or fish. It completes commands, flags,
paths in the view, views, members, tags, conflicts and settings.`,
		Example: `  source <(ivy completion bash)    # in ~/.bashrc
  source <(ivy completion zsh)     # in ~/.zshrc, after compinit
  ivy completion fish > ~/.config/fish/completions/ivy.fish`,
		RunE: func(_ *cobra.Command, args []string) error {
			for _, script := range shell.Scripts() {
				if script.Shell == args[0] {
					a.out.Printf("%s", script.Text)
					return nil
				}
			}
			return fault.Usage.Errorf("there is no completion for %q", args[0]).WithHint("name bash, zsh or fish")
		},
	}, inClient, homeless)
}
