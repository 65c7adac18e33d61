package units

import (
	"cmp"
	"encoding/binary"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// maxZoneFile is far more than any zone takes.
const maxZoneFile = 1 << 20

// Zone returns the time zone of a process with this environment, as the C library finds it:
// from a name, a file, or a POSIX rule such as JST-9. It opens files with open.
func Zone(lookup func(name string) (string, bool), open func(path string) (*os.File, error)) *time.Location {
	tz, set := lookup("TZ")
	name := strings.TrimPrefix(tz, ":")
	if !set {
		name = "/etc/localtime"
	}
	if name == "" {
		return time.UTC
	}
	file := name
	if !filepath.IsAbs(name) {
		dir, _ := lookup("TZDIR")
		file = filepath.Join(cmp.Or(dir, "/usr/share/zoneinfo"), name)
	}
	if zone, err := loadZone(name, file, open); err == nil {
		return zone
	}
	if zone, err := time.LoadLocation(name); err == nil && name != "Local" { // it knows of more places
		return zone
	}
	return ruleZone(name)
}

func loadZone(name, file string, open func(string) (*os.File, error)) (*time.Location, error) {
	f, err := open(file)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxZoneFile))
	if err != nil {
		return nil, err
	}
	return time.LoadLocationFromTZData(name, data)
}

// ruleZone has package time read a POSIX rule, which it does only at the end of a zone file
// (RFC 8536). A rule that it cannot read leaves the file's one type, which is UTC.
func ruleZone(rule string) *time.Location {
	part := append([]byte("TZif2"), make([]byte, 15)...)
	for _, count := range []uint32{0, 0, 0, 0, 1, 4} { // no transitions, one type, four bytes of names
		part = binary.BigEndian.AppendUint32(part, count)
	}
	part = append(part, "\x00\x00\x00\x00\x00\x00UTC\x00"...)
	zone, err := time.LoadLocationFromTZData(rule, []byte(string(part)+string(part)+"\n"+rule+"\n"))
	if err != nil {
		return time.UTC
	}
	return zone
}
