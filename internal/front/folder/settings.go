package folder

import (
	"strconv"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/config"
	"example.org/ivy/internal/units"
)

// Names of settings.
const (
	SettingRescan = "folder.rescan"
	SettingGuard  = "folder.guard"
)

// Settings returns those that folders read.
func Settings() []config.Setting {
	return []config.Setting{{
		Name: SettingRescan, Default: "5m", Check: config.CheckWith(units.ParseDuration),
		Help: "how often a folder is scanned for changes that the system did not announce (0: never)",
	}, {
		Name: SettingGuard, Default: "50", Check: config.CheckWith(parseCount),
		Help: "pause a folder when most of its files, and at least this many, are deleted or rewritten at once (0: never)",
	}}
}

func parseCount(s string) (int, error) {
	n, err := strconv.Atoi(strings.TrimSpace(s))
	if err != nil || n < 0 {
		return 0, fault.Usage.Errorf("%q is not a number of files", s)
	}
	return n, nil
}

func (s *Set) guardCount() int {
	n, _ := parseCount(s.home.Setting(SettingGuard)) // it has passed its check
	return n
}
