package cli

import (
	"strings"
	"time"
)

// now returns the time in the client's zone, in which its user types dates.
func (a *app) now() time.Time {
	if name := strings.TrimPrefix(a.call.Getenv("TZ"), ":"); name != "" {
		if zone, err := time.LoadLocation(name); err == nil {
			return time.Now().In(zone)
		}
	}
	return time.Now()
}
