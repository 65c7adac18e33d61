package home

import (
	"strings"

	"example.org/ivy/internal/home/config"
	"example.org/ivy/internal/units"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
)

// Names of the settings for real networks.
const (
	SettingAnnounce   = "announce"
	SettingMDNS       = "mdns"
	SettingPortMap    = "portmap"
	SettingRelay      = "relay.serve"
	SettingRelayAllow = "relay.allow"
	SettingUpload     = "bandwidth.up"
	SettingDownload   = "bandwidth.down"
)

func networkSettings() []config.Setting {
	isBool := config.CheckWith(config.ParseBool)
	return []config.Setting{
		{
			Name: SettingAnnounce, Help: "further addresses that lead to this machine, as through a forwarded port",
			Check: func(s string) error { return ivysync.Settings{Announce: splitList(s)}.Check() },
		},
		{Name: SettingMDNS, Default: "false", Help: "announce this machine on the LAN, and look for its peers there", Check: isBool},
		{Name: SettingPortMap, Default: "false", Help: "ask the router to forward a port, by UPnP or NAT-PMP", Check: isBool},
		{Name: SettingRelay, Default: "true", Help: "carry connections to peers who cannot be reached directly", Check: isBool},
		{Name: SettingRelayAllow, Help: "keys to relay for, besides fellow members and added peers", Check: config.CheckWith(parseKeys)},
		{Name: SettingUpload, Default: "0", Help: "the most bytes sent a second, like 2MB; 0 is no limit", Check: config.CheckWith(parseBandwidth)},
		{Name: SettingDownload, Default: "0", Help: "the most bytes received a second, like 2MB; 0 is no limit", Check: config.CheckWith(parseBandwidth)},
	}
}

func parseKeys(s string) (keys []refs.Key, err error) {
	for _, word := range splitList(s) {
		key, err := refs.ParseKey(word)
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	return keys, nil
}

func parseBandwidth(s string) (int64, error) {
	limit, err := units.ParseSize(strings.TrimSuffix(strings.TrimSpace(s), "/s"))
	if err != nil {
		return 0, err
	}
	return limit, ivysync.Settings{Upload: limit}.Check()
}

// network ignores errors, as the config holds only values that passed their check.
func (h *Home) network() ivysync.Settings {
	c := h.config
	s := ivysync.Settings{Announce: c.List(SettingAnnounce), MDNS: c.Bool(SettingMDNS), PortMap: c.Bool(SettingPortMap), NoRelay: !c.Bool(SettingRelay)}
	s.RelayKeys, _ = parseKeys(c.Get(SettingRelayAllow))
	s.Upload, _ = parseBandwidth(c.Get(SettingUpload))
	s.Download, _ = parseBandwidth(c.Get(SettingDownload))
	return s
}
