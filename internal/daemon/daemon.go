// Package daemon runs one process for each home, and runs commands in it on
// behalf of short-lived clients. A command runs at most once, sees its client's
// surroundings through a [Call], and is cancelled when the client goes away.
//
// The daemon's umask is 0: whatever makes a file for a client applies Call.Umask.
package daemon

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"example.org/ivy/internal/daemon/client"
	"example.org/ivy/internal/daemon/link"
	"example.org/ivy/internal/fault"
	"gopkg.in/natefinch/lumberjack.v2"
)

// RunHere, returned by [Service.Run], has the client run the command itself.
const RunHere = -1

// Service is what the daemon keeps open. If it also has a method Healthy() bool
// that returns false, it is closed and opened again between calls. A method
// Handover() is called before a Close that a new service will follow.
type Service interface {
	// Run runs one command and returns its exit code. Calls run concurrently.
	Run(ctx context.Context, call *Call) int
	// Busy reports whether there is a reason to stay when no command runs.
	Busy() bool
	Close() error
}

// Options configure [Serve].
type Options struct {
	Home string
	// Foreground also logs to stderr, never exits for being idle, and keeps
	// the process across an upgrade, as a service manager expects.
	Foreground bool
	// Idle is how long to stay with nothing to do; zero is for ever.
	Idle time.Duration
	Open func(*slog.Logger) (Service, error)
}

// Serve is the daemon. It returns when ctx ends, on SIGTERM or [Stop], when it
// is idle or replaced, or when its home is deleted.
func Serve(ctx context.Context, o Options) (err error) {
	lock, starter := inherited()
	defer func() {
		if err != nil {
			starter.report(err)
		}
	}()
	signals := []os.Signal{syscall.SIGTERM, syscall.SIGINT}
	if !signal.Ignored(syscall.SIGHUP) {
		signals = append(signals, syscall.SIGHUP)
	}
	ctx, release := signal.NotifyContext(ctx, signals...)
	defer release()
	link.Build()       // before an upgrade can replace the file
	if !o.Foreground { // a service manager sets limits on purpose
		shedLimits()
	}
	go paceMemory()

	if lock == nil {
		lock, err = claim(ctx, o.Home)
		if err != nil {
			return err
		}
		if lock == nil {
			return fault.Precondition.Errorf("a daemon is already running in %s", o.Home).
				WithHint("run `ivy daemon stop` first")
		}
	}
	defer lock.Close()
	sign(lock)
	if err := checkDisk(o.Home); err != nil {
		return err
	}
	umask := syscall.Umask(0)
	defer syscall.Umask(umask)
	log, logFile := openLog(o)
	defer logFile.Close()

	s := &server{Options: o, log: log, lock: lock}
	if err := s.run(ctx, func() { starter.report(nil) }); err != nil {
		log.Error("failed", "error", err)
		return err
	}
	if o.Foreground && errors.Is(context.Cause(s.ctx), errReplaced) && ctx.Err() == nil {
		syscall.Umask(umask)
		return becomeUpgrade(lock)
	}
	return nil
}

func openLog(o Options) (*slog.Logger, io.Closer) {
	file := &lumberjack.Logger{Filename: filepath.Join(o.Home, client.LogName), MaxSize: 8, MaxBackups: 3}
	var level slog.Level
	badLevel := level.UnmarshalText([]byte(os.Getenv("IVY_LOG"))) != nil && os.Getenv("IVY_LOG") != ""
	options := &slog.HandlerOptions{Level: level}
	var handler slog.Handler = slog.NewJSONHandler(file, options)
	if o.Foreground {
		handler = slog.NewMultiHandler(handler, slog.NewTextHandler(localStream(os.Stderr), options))
	}
	log := slog.New(handler)
	if badLevel {
		log.Warn("IVY_LOG is not debug, info, warn or error", "value", os.Getenv("IVY_LOG"))
	}
	return log, file
}
