package cli

import (
	"io"
	"io/fs"
	"strings"
	"time"

	"example.org/ivy/internal/daemon"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/units"
)

// local is the client's side of a call, as a [home.Local].
type local struct{ *daemon.Call }

func (local) Private(path string) bool { return daemon.IsClientPath(path) }
func (l local) Stdin() io.Reader       { return l.Call.Stdin }
func (l local) Umask() fs.FileMode     { return l.Call.Umask }

func (a *app) local() home.Local { return local{a.call} }

func (a *app) umask() uint32 { return uint32(a.call.Umask.Perm()) }

// reporter prints what an operation says while it runs.
func (a *app) reporter() home.Reporter {
	return home.Reporter{
		Note:  func(text string) { a.notef("%s", text) },
		Warn:  func(text string) { a.warnf("%s", text) },
		Meter: a.meter,
	}
}

// wait returns the value of --timeout, which is zero if the home's setting applies.
func (a *app) wait() time.Duration { return time.Duration(a.timeout) }

// now returns the time in the client's zone, in which its user types dates.
func (a *app) now() time.Time {
	if a.zone == nil {
		a.zone = units.Zone(a.call.LookupEnv, a.call.Open)
	}
	return time.Now().In(a.zone)
}

// handicap says how the daemon is worse off than the client, or nothing.
func (a *app) handicap() string {
	found := a.call.Handicaps()
	if len(found) == 0 {
		return ""
	}
	return "the daemon was started " + strings.Join(found, ", and ") + "; after `ivy daemon stop`, the next command starts it anew"
}
