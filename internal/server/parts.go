package server

import (
	"errors"
	"slices"

	"example.org/ivy/internal/front/folder"
	"example.org/ivy/internal/front/gateway"
	"example.org/ivy/internal/front/hook"
	"example.org/ivy/internal/front/links"
	"example.org/ivy/internal/front/metrics"
	"example.org/ivy/internal/front/mount"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/scope"
)

// part is work that goes on in the daemon between commands.
type part interface {
	// Busy reports whether the daemon has to stay for its sake.
	Busy() bool
	Close() error
}

// Parts are an open home and its front ends.
type Parts struct {
	Home    *home.Home
	Mounts  *mount.Set
	Folders *folder.Set
	Hooks   *hook.Set
	Metrics *metrics.Server
	Scopes  *scope.Set
	Links   *links.Set
	Gateway *gateway.Gateway

	started []part // closed in reverse order
}

func startParts(h *home.Home, opts Options) *Parts {
	p := &Parts{Home: h, Mounts: mount.Open(h)}
	resolver := h.StartAutoResolver()
	p.Folders = folder.Open(h)
	p.Hooks = hook.Open(h, opts.Events)
	p.Scopes = scope.NewSet(h)
	p.Scopes.Mounts = p.Mounts
	p.Links = links.Open(h, p.Scopes)
	h.FinishReplacing()
	h.StartScrubbing()
	p.Metrics = metrics.Start(metrics.Source{Home: h, Folders: p.Folders, Version: opts.Version})
	p.Gateway = gateway.Open(h.Dir(), h.Log(), p.Links.Open)
	p.started = []part{h, p.Mounts, resolver, p.Folders, p.Metrics, p.Hooks, p.Links, p.Gateway}
	return p
}

func (p *Parts) close() (err error) {
	for _, started := range slices.Backward(p.started) {
		err = errors.Join(err, started.Close())
	}
	return err
}
