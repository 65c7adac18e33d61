// Package server assembles the daemon: one home, and the front ends that serve it
// between commands. It knows nothing of the command line, which is handed to it.
package server

import (
	"context"
	"log/slog"
	"slices"
	"sync"

	"example.org/ivy/internal/daemon"
	"example.org/ivy/internal/front/hook"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/config"
	"example.org/ivy/refs"
)

// Options configure [New].
type Options struct {
	Dir string
	// Log is nil in a client. There the server gives access to the settings, and never
	// opens the home.
	Log     *slog.Logger
	Version string
	// Events prints what hooks read.
	Events hook.Format
	// Run runs one command, and returns its exit code.
	Run func(context.Context, *Server, *daemon.Call) int
}

// Server is what commands share. It implements [daemon.Service].
type Server struct {
	opts   Options
	config *config.Config

	mu    sync.Mutex // guards parts
	parts *Parts     // nil until there is an identity
}

// New reads the settings, and opens nothing else.
func New(opts Options) *Server {
	cfg, _ := config.Open(opts.Dir, settings()) // each command reports a mistake in the file
	return &Server{opts: opts, config: cfg}
}

// Serve is the daemon of s's home. In the foreground it also logs to stderr, and does
// not exit when it is idle.
func (s *Server) Serve(ctx context.Context, foreground bool) error {
	return daemon.Serve(ctx, daemon.Options{
		Home: s.opts.Dir, Foreground: foreground, Idle: s.config.Duration(settingIdle),
		Open: func(log *slog.Logger) (daemon.Service, error) {
			opts := s.opts
			opts.Log = log
			served := New(opts)
			if home.Exists(opts.Dir) {
				// Each command tries again, and tells its user what is wrong.
				if _, err := served.Open(); err != nil {
					log.Error("cannot open the home", "error", err)
				}
			}
			return served, nil
		},
	})
}

// Dir returns the home's directory.
func (s *Server) Dir() string { return s.opts.Dir }

// InDaemon reports whether this process is the home's daemon.
func (s *Server) InDaemon() bool { return s.opts.Log != nil }

// Open returns the home and its front ends, or [home.ErrEmpty].
func (s *Server) Open() (*Parts, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.open()
}

// Ensure is [Server.Open], but first gives an empty home an identity.
func (s *Server) Ensure() (p *Parts, created bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	created = s.parts == nil && !home.Exists(s.opts.Dir)
	if created {
		if err := home.Create(s.opts.Dir, refs.NewIdentity()); err != nil {
			return nil, false, err
		}
	}
	p, err = s.open()
	return p, created && err == nil, err
}

// open needs s.mu.
func (s *Server) open() (*Parts, error) {
	if s.parts != nil {
		return s.parts, nil
	}
	if !s.InDaemon() {
		return nil, home.ErrEmpty
	}
	h, err := home.Open(s.opts.Dir, s.config, s.opts.Log)
	if err != nil {
		return nil, err
	}
	h.RemoveTrials()
	s.parts = startParts(h, s.opts)
	return s.parts, nil
}

// Opened returns nil unless the home is open already.
func (s *Server) Opened() *Parts {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.parts
}

// Run implements [daemon.Service]. A command sees the files that were made on a mount
// before it, and a mount shows what the command changed before it returns.
func (s *Server) Run(ctx context.Context, call *daemon.Call) int {
	if p := s.Opened(); p != nil {
		p.Mounts.Announce(ctx)
		defer p.Mounts.Show()
		ctx = p.Hooks.Attribute(ctx, call.Getenv(hook.EnvRun))
	}
	return s.opts.Run(ctx, s, call)
}

// Handover has the next daemon mount what this one had.
func (s *Server) Handover() {
	if p := s.Opened(); p != nil {
		p.Mounts.Resume()
	}
}

// Busy implements [daemon.Service].
func (s *Server) Busy() bool {
	p := s.Opened()
	return p != nil && slices.ContainsFunc(p.started, part.Busy)
}

// Healthy has the daemon open the home anew when its store cannot go on.
func (s *Server) Healthy() bool {
	p := s.Opened()
	return p == nil || p.Home.Healthy()
}

// Close implements [daemon.Service].
func (s *Server) Close() error {
	if p := s.Opened(); p != nil {
		return p.close()
	}
	return nil
}
