package daemon

import (
	"cmp"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"example.org/ivy/internal/daemon/link"
)

const (
	unitName = "ivy.service"
	// unitTime bounds the wait for systemd, and then for its daemon to take the lock.
	unitTime = 10 * time.Second
)

// startUnit has the user's systemd start the daemon, if it has a unit for home. One
// that a command spawns would share that command's sandbox, and be killed with its job.
func startUnit(home string) {
	// The unit would not get these variables. In a job, outliving it matters more.
	customised := os.Getenv("IVY_LOG") != "" || os.Getenv("IVY_LISTEN") != ""
	if customised && os.Getenv("INVOCATION_ID") == "" || unitHome() != home {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), unitTime)
	defer cancel()
	if exec.CommandContext(ctx, "systemctl", "--user", "start", unitName).Run() != nil {
		return // as when the user has no session
	}
	for !Running(home) && ctx.Err() == nil {
		time.Sleep(retryEvery)
	}
}

// unitDirs lists where systemd looks for a user's units. The first that has one wins.
func unitDirs() []string {
	user := os.Getenv("HOME")
	return []string{
		filepath.Join(cmp.Or(os.Getenv("XDG_CONFIG_HOME"), filepath.Join(user, ".config")), "systemd", "user"),
		"/etc/systemd/user",
		filepath.Join(cmp.Or(os.Getenv("XDG_DATA_HOME"), filepath.Join(user, ".local", "share")), "systemd", "user"),
		"/usr/local/share/systemd/user", "/usr/share/systemd/user",
		"/usr/local/lib/systemd/user", "/usr/lib/systemd/user",
	}
}

// unitHome returns the home that the unit serves, or nothing if there is no unit.
func unitHome() string {
	var unit string
	var dropIns []string
	for _, dir := range slices.Backward(unitDirs()) {
		if _, err := os.Stat(filepath.Join(dir, unitName)); err == nil {
			unit = filepath.Join(dir, unitName)
		}
		found, _ := filepath.Glob(filepath.Join(dir, unitName+".d", "*.conf")) // a directory with an odd name has none
		dropIns = append(dropIns, found...)
	}
	if unit == "" {
		return ""
	}
	slices.SortStableFunc(dropIns, func(a, b string) int { return cmp.Compare(filepath.Base(a), filepath.Base(b)) })
	var setting string
	for _, file := range append([]string{unit}, dropIns...) {
		text, _ := os.ReadFile(file) // systemd cannot read it either
		setting = homeIn(string(text), setting)
	}
	home, _ := link.Home(func(name string) string { // with no HOME, it matches none
		if name == "IVY_HOME" {
			return strings.ReplaceAll(setting, "%h", os.Getenv("HOME"))
		}
		return os.Getenv(name)
	})
	return home
}

var homeSetting = regexp.MustCompile(`(?m)^\s*Environment\s*=(?:.*\s)?(?:"IVY_HOME=([^"]*)"|IVY_HOME="([^"]*)"|IVY_HOME=(\S*))`)

// homeIn returns the last IVY_HOME that a unit file sets, or else before.
func homeIn(unit, before string) string {
	for _, match := range homeSetting.FindAllStringSubmatch(unit, -1) {
		before = match[1] + match[2] + match[3]
	}
	return before
}
