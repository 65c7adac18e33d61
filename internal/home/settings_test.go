package home

import (
	"slices"
	"testing"

	"example.org/ivy/internal/home/config"
)

// Fetch makes a ticker from the timeout, which panics at zero.
func TestTimeoutCannotBeZero(t *testing.T) {
	settings := Settings()
	check := settings[slices.IndexFunc(settings, func(s config.Setting) bool { return s.Name == SettingTimeout })].Check
	for value, valid := range map[string]bool{"0": false, "0s": false, "soon": false, "1ms": true, "10s": true} {
		if err := check(value); (err == nil) != valid {
			t.Errorf("%s: %v", value, err)
		}
	}
}
