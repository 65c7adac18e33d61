package home

import (
	"math"
	"strconv"
	"strings"
	"time"

	"example.org/ivy/internal/blocks/cache"
	"example.org/ivy/internal/blocks/lend"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/config"
	"example.org/ivy/internal/units"
	"example.org/ivy/refs"
)

// Names of the settings for blocks.
const (
	SettingAbsence  = "storage.absence"
	SettingNodes    = "storage.nodes"
	SettingAway     = "gc.away"
	SettingCache    = "cache.size"
	SettingHigh     = "interest.high"
	SettingLow      = "interest.low"
	SettingHalfLife = "interest.half-life"
	SettingPoll     = "remote.poll"
	SettingLoss     = "lend.loss"
	SettingDelay    = "purge.delay"
)

func blockSettings() []config.Setting {
	return []config.Setting{
		{Name: SettingAbsence, Default: "15m", Help: "how long a storage node may be away before its blocks are copied elsewhere", Check: atLeast(time.Second)},
		{Name: SettingNodes, Help: "the keys that may be storage nodes; a node that sets it serves only those and a view's members (default: any)", Check: config.CheckWith(parseKeys)},
		{Name: SettingPoll, Default: "1m", Help: "how often each remote is asked for the changes of others (0: only by ivy sync)", Check: config.CheckWith(units.ParseDuration)},
		{Name: SettingDelay, Default: "3d", Help: "how long this home keeps what another has purged, so that its user can refuse", Check: config.CheckWith(units.ParseDuration)},
		{Name: SettingScrub, Default: "30d", Help: "the time in which the daemon reads all stored data once, and heals what is damaged (0: never)", Check: checkScrubPeriod},
		{Name: SettingLoss, Default: "5%", Help: "the share of the disk that lent data may be expected to lose in a day; more lends more", Check: config.CheckWith(lend.ParseLoss)},
		{Name: SettingCache, Default: "2GiB", Help: "how much file data that was fetched on demand is kept", Check: config.CheckWith(units.ParseSize)},
		{Name: SettingHigh, Default: "4", Help: "recent reads at which a file's new versions are fetched unasked (0: never)", Check: config.CheckWith(parseReads)},
		{Name: SettingLow, Default: "1", Help: "recent reads below which that stops", Check: config.CheckWith(parseReads)},
		{Name: SettingHalfLife, Default: "24h", Help: "the time after which a read counts half", Check: config.CheckWith(units.ParseDuration)},
	}
}

func (h *Home) listedNodes() []refs.Key {
	keys, _ := parseKeys(h.config.Get(SettingNodes)) // the config has checked it
	return keys
}

func parseReads(s string) (float64, error) {
	n, err := strconv.ParseFloat(strings.TrimSpace(s), 64)
	if err != nil || !(n >= 0) || math.IsInf(n, 0) {
		return 0, fault.Usage.Errorf("%q is not a number of reads", s)
	}
	return n, nil
}

func (h *Home) cacheSettings() cache.Settings {
	high, _ := parseReads(h.config.Get(SettingHigh)) // the config has checked both
	low, _ := parseReads(h.config.Get(SettingLow))
	return cache.Settings{
		Size:     h.config.Size(SettingCache),
		Interest: cache.Interest{High: high, Low: min(low, high), HalfLife: max(h.config.Duration(SettingHalfLife), time.Millisecond)},
	}
}
