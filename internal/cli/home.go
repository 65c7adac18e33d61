package cli

import (
	"context"
	"errors"
	"log/slog"
	"sync"

	"example.org/ivy/internal/daemon"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/config"
	"example.org/ivy/refs"
)

// service is what commands share. In the daemon it is the [daemon.Service]; in a
// client it never opens.
type service struct {
	dir    string
	log    *slog.Logger // nil in a client
	config *config.Config
	// missing says why there is no dir, and leaves all else unset.
	missing error

	mu    sync.Mutex // guards the fields below
	node  *home.Home // nil until there is an identity
	parts *parts
}

func newHome(dir string, log *slog.Logger) *service {
	cfg, _ := config.Open(dir, settings()) // each command reports a mistake in the file
	return &service{dir: dir, log: log, config: cfg}
}

func (h *service) inDaemon() bool { return h.log != nil }

// open returns the node and its parts. If the home is empty and identity is set,
// it creates the home first.
func (h *service) open(identity func() *refs.Identity) (n *home.Home, p *parts, created bool, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.node != nil {
		return h.node, h.parts, false, nil
	}
	created = identity != nil && !home.Exists(h.dir)
	if created {
		if err := home.Create(h.dir, identity()); err != nil {
			return nil, nil, false, err
		}
	}
	if !h.inDaemon() {
		return nil, nil, false, home.ErrEmpty
	}
	n, err = home.Open(h.dir, h.config, h.log)
	if err != nil {
		return nil, nil, false, err
	}
	h.node, h.parts = n, startParts(n)
	return n, h.parts, created, nil
}

func (h *service) opened() (*home.Home, *parts) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.node, h.parts
}

// Run implements [daemon.Service].
// A command sees the files that were made on a mount before it, and a mount shows
// what the command changed before it returns.
func (h *service) Run(ctx context.Context, call *daemon.Call) int {
	if _, p := h.opened(); p != nil {
		p.mounts.Announce(ctx)
		defer p.mounts.Show()
	}
	return newApp(call, h).run(ctx)
}

// Handover has the next daemon mount what this one had.
func (h *service) Handover() {
	if _, p := h.opened(); p != nil {
		p.mounts.Resume()
	}
}

// Busy implements [daemon.Service].
func (h *service) Busy() bool {
	n, p := h.opened()
	return n != nil && (n.Busy() || p.busy())
}

// Healthy has the daemon open the home anew when its store cannot go on.
func (h *service) Healthy() bool {
	n, _ := h.opened()
	return n == nil || n.Store.Healthy()
}

// Close implements [daemon.Service].
func (h *service) Close() error {
	n, p := h.opened()
	if n == nil {
		return nil
	}
	return errors.Join(p.close(), n.Close())
}
