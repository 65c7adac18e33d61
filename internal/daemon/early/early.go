// Package early hands the command line to a running daemon while the program
// is still being initialised, and exits with the result. Import it from main.
//
// Go initialises, of the packages whose imports are done, the one whose path
// sorts first. This one needs only os and sorts before fmt, so it runs ahead of
// everything that needs fmt. What it cannot finish it leaves for client.Run.
//
// Under the name ivycheck it rewrites os.Args to those of `ivy check`.
package early

import (
	"os"
	"path"
	"runtime"

	"example.org/ivy/internal/daemon/link"
)

func init() {
	if len(os.Args) == 0 || isTest(os.Args) {
		return
	}
	if path.Base(os.Args[0]) == "ivycheck" {
		os.Args = append([]string{"ivy", "check"}, os.Args[1:]...)
	}
	args := os.Args[1:]
	if link.ControlsDaemon(args) {
		return
	}
	// Keeps main on the main thread too; link.Session.Next says why.
	runtime.LockOSThread()
	home, err := link.Home(os.Getenv)
	if err != nil {
		return
	}
	session, err := link.Begin(home, args, link.SameBuild)
	if err != nil {
		return
	}
	m, err := session.Next()
	if err == nil && m.Kind == link.Exit {
		os.Exit(m.Int(0))
	}
	if !session.Accepted {
		_ = session.Close()
		return
	}
	session.Park(m, err)
}

func isTest(args []string) bool {
	const flag = "-test."
	testFlag := len(args) > 1 && len(args[1]) > len(flag) && args[1][:len(flag)] == flag
	return testFlag || path.Ext(args[0]) == ".test"
}
