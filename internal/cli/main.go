// Package cli is the ivy command line. Commands parse, call and show.
//
// Nearly all of them run inside the daemon, many at once, so they keep nothing
// in globals and reach their caller's streams, directory and environment only
// through their app.
package cli

import (
	"context"
	"errors"
	"io/fs"
	"os"

	"example.org/ivy/internal/daemon"
	"example.org/ivy/internal/daemon/client"
	"example.org/ivy/internal/daemon/link"
	"example.org/ivy/internal/server"
)

// Main runs a command line and returns its exit code.
func Main(args []string) int {
	a := newApp(daemon.LocalCall(args), nil)
	dir, err := client.Home(os.Getenv)
	if err != nil {
		a.noHome = err
		return a.run(context.Background())
	}
	a.server = server.New(server.Options{Dir: dir, Version: version().Version, Events: hookFormat(), Run: runInDaemon})
	if !link.ControlsDaemon(args) {
		code, err := client.Run(dir, args)
		if errors.Is(err, fs.ErrPermission) && a.mentionsLink() { // which needs no home
			a.noHome = err
		} else if !errors.Is(err, client.ErrNoDaemon) && !errors.Is(err, client.ErrRunHere) {
			return max(code, a.finish(err))
		}
	}
	return a.run(context.Background())
}

func runInDaemon(ctx context.Context, s *server.Server, call *daemon.Call) int {
	return newApp(call, s).run(ctx)
}
