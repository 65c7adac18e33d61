// Package client runs a command line in a home's daemon as if it ran in this
// process: with its directory, environment, umask and standard streams.
package client

import (
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"sync"
	"time"

	"example.org/ivy/internal/daemon/link"
	"example.org/ivy/internal/fault"
)

// LogName is the daemon's log within the home, and CrashName is where a
// detached daemon's standard error goes.
const (
	LogName   = "daemon.log"
	CrashName = "daemon.crash"
)

var (
	// ErrNoDaemon means that no daemon took the command, so it has not run.
	ErrNoDaemon = errors.New("the daemon is not running")
	// ErrRunHere means that the daemon leaves the command to this process.
	ErrRunHere = errors.New("the command runs outside the daemon")
)

// Home returns the absolute path of IVY_HOME, or else of $XDG_DATA_HOME/ivy, or
// else of ~/.local/share/ivy.
func Home(getenv func(string) string) (string, error) {
	home, err := link.Home(getenv)
	if err != nil {
		return "", fault.Usage.Errorf("cannot find the ivy home: %w", err).
			WithHint("set IVY_HOME to an absolute path")
	}
	return home, nil
}

// Run runs args in home's daemon, if it is of this build, and returns the exit
// code. If package early has begun the call, Run finishes that.
func Run(home string, args []string) (int, error) {
	return RunWith(home, args, link.SameBuild)
}

// RunWith is [Run] with a policy for a daemon of another build.
func RunWith(home string, args []string, policy link.Policy) (int, error) {
	session := link.Resume()
	if session == nil {
		var err error
		session, err = link.Begin(home, args, policy)
		if errors.Is(err, fs.ErrPermission) {
			return failed(fault.Denied.Errorf("cannot use the home %s: %w", home, fs.ErrPermission).
				WithHint("run ivy as the user who owns it, or set IVY_HOME"))
		}
		if err != nil {
			return failed(ErrNoDaemon)
		}
	}
	defer session.Close()
	return follow(home, session)
}

// follow serves the daemon's requests until the call ends. Programs started
// for the daemon do not outlive it: they may depend on a lock that it holds.
func follow(home string, session *link.Session) (int, error) {
	var programs sync.WaitGroup
	defer programs.Wait()
	all, stopAll := context.WithCancel(context.Background())
	defer stopAll()
	stop := map[uint32]context.CancelFunc{}
	var lease *time.Timer
	for {
		m, err := session.Next()
		if err != nil && !session.Accepted {
			return failed(ErrNoDaemon)
		}
		if err != nil {
			return failed(fault.Failure.Errorf("the daemon died while it ran this command").
				WithHint("a change is either whole or absent, so check and try again; %s and %s may say why",
					filepath.Join(home, LogName), CrashName))
		}
		switch m.Kind {
		case link.Exit:
			return m.Int(0), nil
		case link.RunHere:
			return failed(ErrRunHere)
		case link.Refused:
			return failed(ErrNoDaemon)
		case link.Foreign:
			return failed(ErrForeign)
		case link.Failed:
			return failed(FailureIn(m))
		case link.Exec:
			ctx, cancel := context.WithCancel(all)
			stop[m.ID] = cancel
			programs.Go(func() { session.Answer(m, execute(ctx, m)) })
		case link.Cancel:
			if cancel := stop[m.ID]; cancel != nil {
				cancel()
			}
		case link.Lease:
			if lease != nil {
				lease.Stop()
			}
			lease = time.AfterFunc(time.Duration(m.Int(0))*time.Millisecond, stopAll)
		default:
			return failed(link.ErrMalformed)
		}
	}
}

func failed(err error) (int, error) { return int(fault.KindOf(err)), err }

func execute(ctx context.Context, m link.Message) link.Message {
	argv, env, _ := m.Lists(0)
	status, err := Exec(ctx, argv, env)
	reply := link.Message{Fields: []string{link.Number(status)}}
	if err != nil {
		reply.Fields = append(reply.Fields, err.Error())
	}
	return reply
}
