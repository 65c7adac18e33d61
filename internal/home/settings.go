package home

import (
	"os"
	"os/user"
	"strings"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/config"
	"example.org/ivy/internal/units"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
)

// Names of settings.
const (
	SettingName    = "name"
	SettingListen  = "listen"
	SettingTimeout = "timeout"
	SettingFollow  = "view.follow"
)

// Settings returns those that a home reads.
func Settings() []config.Setting {
	return append([]config.Setting{
		{Name: SettingName, Help: "what members of views that this home makes or joins call it (default: user@host)", Check: refs.CheckName},
		{
			Name: SettingListen, Help: "addresses to listen on, from the daemon's next start (default: TCP and QUIC on all interfaces)",
			Check: func(s string) error { return ivysync.CheckListen(splitList(s)) },
		},
		{Name: SettingTimeout, Default: "10s", Help: "how long a silent peer is waited for", Check: atLeast(time.Millisecond)},
		{Name: SettingAway, Default: "90d", Help: "how long gc keeps what a member who is behind may still build on", Check: config.CheckWith(units.ParseDuration)},
		{Name: SettingFollow, Default: "true", Help: "take on the changes of members that a view's owner signs", Check: config.CheckWith(config.ParseBool)},
	}, append(networkSettings(), blockSettings()...)...)
}

func atLeast(least time.Duration) func(string) error {
	return func(s string) error {
		d, err := units.ParseDuration(s)
		if err == nil && d < least {
			return fault.Usage.Errorf("it must be at least %s", least)
		}
		return err
	}
}

// Name returns what this home asks other members to call it.
func (h *Home) Name() string {
	if name := h.config.Get(SettingName); name != "" {
		return name
	}
	host, _ := os.Hostname()
	name, _, _ := strings.Cut(host, ".")
	if u, err := user.Current(); err == nil {
		name = u.Username + "@" + name
	}
	if refs.CheckName(name) != nil {
		return h.Key().Short()
	}
	return name
}

// ApplySettings acts on the settings that are not read at each use.
func (h *Home) ApplySettings() error {
	follow := h.config.Bool(SettingFollow)
	for _, l := range h.registry.Lineages() {
		var held objects.ID
		if !follow {
			held = l.View().ID
		}
		if err := l.Hold(held); err != nil {
			return err
		}
	}
	if h.net == nil {
		return nil
	}
	h.cache.Refresh()
	h.remotes.Wake()
	h.purges.Wake()
	h.scrub.Wake()
	h.storage.ReadSettings()
	return h.net.Configure(h.network())
}

// Reconfigure puts changed settings into effect, and on disk what follows from them.
func (h *Home) Reconfigure() error {
	if err := h.ApplySettings(); err != nil {
		return err
	}
	return h.store.Sync()
}

// Setting returns the value of a setting, which has passed its check.
func (h *Home) Setting(name string) string { return h.config.Get(name) }

// DurationSetting is [Home.Setting] for a length of time.
func (h *Home) DurationSetting(name string) time.Duration { return h.config.Duration(name) }
