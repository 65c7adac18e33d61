// Package cli is the ivy command line. Commands parse, call and show.
//
// Nearly all of them run inside the daemon, many at once, so they keep nothing
// in globals and reach their caller's streams, directory and environment only
// through their app.
package cli

import (
	"context"
	"errors"
	"os"

	"example.org/ivy/internal/daemon"
	"example.org/ivy/internal/daemon/client"
)

// Main runs a command line and returns its exit code.
func Main(args []string) int {
	a := newApp(daemon.LocalCall(args), nil)
	dir, err := client.Home(os.Getenv)
	if err != nil {
		a.home = &service{missing: err}
		return a.run(context.Background())
	}
	a.home = newHome(dir, nil)
	if len(args) < 2 || args[0] != "daemon" || args[1] != "run" && args[1] != "stop" {
		code, err := client.Run(dir, args)
		if !errors.Is(err, client.ErrNoDaemon) && !errors.Is(err, client.ErrRunHere) {
			return max(code, a.finish(err))
		}
	}
	return a.run(context.Background())
}
