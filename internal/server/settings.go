package server

import (
	"slices"

	"example.org/ivy/internal/front/folder"
	"example.org/ivy/internal/front/metrics"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/config"
	"example.org/ivy/internal/units"
)

const settingIdle = "daemon.idle"

// settings lists all that `ivy config` knows.
func settings() []config.Setting {
	idle := config.Setting{
		Name: settingIdle, Default: "5m", Check: config.CheckWith(units.ParseDuration),
		Help: "how long the daemon stays with no command, peer, mount, folder, hook or lent space",
	}
	return slices.Concat(home.Settings(), []config.Setting{idle}, folder.Settings(), metrics.Settings(), home.ResolverSettings())
}

// Config returns the settings, which can be read with no home open. A change that is
// made through it takes effect with [Server.Reconfigure].
func (s *Server) Config() *config.Config { return s.config }

// Reconfigure puts changed settings into effect. A front end that cannot follow them
// is only a warning, since the setting stands and may be another one.
func (s *Server) Reconfigure() (warning, err error) {
	p := s.Opened()
	if p == nil {
		return nil, nil
	}
	err = p.Home.Reconfigure()
	return p.Metrics.Apply(), err
}
