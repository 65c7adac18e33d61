package cli

import "github.com/spf13/cobra"

type group struct {
	title    string
	commands []*cobra.Command
}

// groups lists every command as help shows it: by task, the everyday ones first.
func groups(a *app) []group {
	return []group{
		{"Everyday", []*cobra.Command{
			statusCommand(a),
			inviteCommand(a),
			joinCommand(a),
		}},
		{"Change files", []*cobra.Command{}},
		{"History and conflicts", []*cobra.Command{}},
		{"Use with other programs", []*cobra.Command{}},
		{"Members and peers", []*cobra.Command{
			initCommand(a),
			idCommand(a),
			viewCommand(a),
			peerCommand(a),
			syncCommand(a),
			offlineCommand(a),
			onlineCommand(a),
		}},
		{"Storage", []*cobra.Command{}},
		{"Upkeep", []*cobra.Command{
			configCommand(a),
			daemonCommand(a),
		}},
	}
}
