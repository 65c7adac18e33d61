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
			a.standalone(putEditor(a)),
			a.reads(getCommand(a)),
			a.reads(lsCommand(a)),
			a.reads(catCommand(a)),
			a.reads(statusCommand(a)),
			inviteCommand(a),
			joinCommand(a),
		}},
		{"Files", []*cobra.Command{
			a.reads(statCommand(a)),
			a.reads(duCommand(a)),
			a.reads(findCommand(a)),
			a.reads(sumCommand(a)),
			a.standalone(mkdirEditor(a)),
			a.standalone(mvEditor(a)),
			a.standalone(cpEditor(a)),
			a.standalone(rmEditor(a)),
			a.standalone(lnEditor(a)),
			a.standalone(chmodEditor(a)),
			a.standalone(touchEditor(a)),
			batchCommand(a),
		}},
		{"History and conflicts", []*cobra.Command{
			a.reads(logCommand(a)),
			a.reads(diffCommand(a)),
			a.reads(lcCommand(a)),
			resolveCommand(a),
			restoreCommand(a),
			revertCommand(a),
			tagCommand(a),
			watchCommand(a),
		}},
		{"Use with other programs", []*cobra.Command{
			mountCommand(a),
			unmountCommand(a),
			folderCommand(a),
			hookCommand(a),
			linkCommand(a),
			serveCommand(a),
			lockCommand(a),
		}},
		{"Members and peers", []*cobra.Command{
			initCommand(a),
			idCommand(a),
			viewCommand(a),
			peerCommand(a),
			syncCommand(a),
			offlineCommand(a),
			onlineCommand(a),
			remoteCommand(a),
			bundleCommand(a),
		}},
		{"Storage", []*cobra.Command{
			contributeCommand(a),
			policyCommand(a),
			a.reads(whereisCommand(a)),
			pinCommand(a),
			unpinCommand(a),
			dropCommand(a),
		}},
		{"Upkeep", []*cobra.Command{
			a.reads(checkCommand(a)),
			gcCommand(a),
			purgeCommand(a),
			configCommand(a),
			daemonCommand(a),
			keyCommand(a),
			objectCommand(a),
			refsCommand(a),
			completionCommand(a),
			versionCommand(a),
			helpCommand(),
		}},
	}
}
