package cli

import (
	"errors"
	"slices"

	"example.org/ivy/internal/front/folder"
	"example.org/ivy/internal/front/metrics"
	"example.org/ivy/internal/front/mount"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/config"
	"example.org/ivy/internal/view/resolver"
)

// part is work that goes on in the daemon between commands.
type part interface {
	// Busy reports whether the daemon has to stay for its sake.
	Busy() bool
	Close() error
}

// parts are closed in the reverse of the order in which they started.
type parts struct {
	started []part
	mounts  *mount.Set
	folders *folder.Set
	metrics *metrics.Server
}

func startParts(n *home.Home) *parts {
	p := &parts{mounts: mount.Open(n)}
	p.started = append(p.started, p.mounts)
	p.started = append(p.started, resolver.Start(n))
	p.folders = folder.Open(n)
	p.started = append(p.started, p.folders)
	p.metrics = metrics.Start(metrics.Home{Node: n, Folders: p.folders, Version: version().Version})
	p.started = append(p.started, p.metrics)
	return p
}

func (p *parts) busy() bool { return slices.ContainsFunc(p.started, part.Busy) }

func (p *parts) close() (err error) {
	for _, started := range slices.Backward(p.started) {
		err = errors.Join(err, started.Close())
	}
	return err
}

// settings lists all that `ivy config` knows.
func settings() []config.Setting {
	return slices.Concat(
		home.Settings(),
		daemonSettings(),
		folder.Settings(),
		metrics.Settings(),
		resolver.Settings(),
	)
}
