package daemon

import (
	"bufio"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// limits are those of a process that can make a command fail, by what they bound.
var limits = []struct {
	resource int
	what     string
}{
	{unix.RLIMIT_FSIZE, "the size of files"},
	{unix.RLIMIT_NOFILE, "open files"},
	{unix.RLIMIT_AS, "memory"},
	{unix.RLIMIT_DATA, "memory"},
	{unix.RLIMIT_CPU, "processor time"},
	{unix.RLIMIT_NPROC, "processes"},
}

// shedLimits undoes, as far as it may, what was meant for the one command that happened to
// start the daemon.
func shedLimits() {
	for _, limit := range limits {
		var now unix.Rlimit
		if unix.Getrlimit(limit.resource, &now) != nil || limit.resource == unix.RLIMIT_NOFILE { // Go raises that one
			continue
		}
		if unix.Setrlimit(limit.resource, &unix.Rlimit{Cur: unix.RLIM_INFINITY, Max: unix.RLIM_INFINITY}) != nil {
			_ = unix.Setrlimit(limit.resource, &unix.Rlimit{Cur: now.Max, Max: now.Max}) // anyone may
		}
	}
	// Niceness belongs to each thread, and a new thread has that of its maker.
	threads, _ := os.ReadDir("/proc/self/task")
	for _, thread := range threads {
		if id, err := strconv.Atoi(thread.Name()); err == nil && niceness(id) > 0 {
			_ = unix.Setpriority(unix.PRIO_PROCESS, id, 0) // without the right, Handicaps reports it
		}
	}
}

func niceness(pid int) int {
	const offset = 20 // the system call returns no negative number
	priority, err := unix.Getpriority(unix.PRIO_PROCESS, pid)
	if err != nil {
		return 0
	}
	return offset - priority
}

// Handicaps says in what the daemon is worse off than the client, each as the end of the
// sentence "the daemon was started…".
func (c *Call) Handicaps() (found []string) {
	if c.remote == nil || c.remote.pid == 0 {
		return nil
	}
	pid := c.remote.pid
	for _, limit := range limits {
		var ours, theirs unix.Rlimit
		if unix.Getrlimit(limit.resource, &ours) == nil && unix.Prlimit(pid, limit.resource, nil, &theirs) == nil && ours.Max < theirs.Cur {
			found = append(found, "under a lower limit on "+limit.what)
		}
	}
	ours := groupsOf(os.Getpid())
	if os.Geteuid() != 0 && slices.ContainsFunc(groupsOf(pid), func(group string) bool { return !slices.Contains(ours, group) }) {
		found = append(found, "without all of this command's groups")
	}
	if niceness(os.Getpid()) > max(niceness(pid), 0) {
		found = append(found, "at a lower priority")
	}
	if _, err := os.Stat("/proc/" + strconv.Itoa(pid) + "/ns/net"); err == nil && !c.shares("ns/net") && !hasNetwork() {
		found = append(found, "with no network")
	}
	return slices.Compact(found)
}

func groupsOf(pid int) (groups []string) {
	f, err := os.Open("/proc/" + strconv.Itoa(pid) + "/status")
	if err != nil {
		return nil
	}
	defer f.Close()
	for lines := bufio.NewScanner(f); lines.Scan(); {
		if name, value, _ := strings.Cut(lines.Text(), ":"); name == "Gid" || name == "Groups" {
			groups = append(groups, strings.Fields(value)...)
		}
	}
	return groups
}

// hasNetwork reports whether the daemon has any interface but loopback.
func hasNetwork() bool {
	interfaces, err := net.Interfaces()
	return err != nil || slices.ContainsFunc(interfaces, func(i net.Interface) bool {
		return i.Flags&net.FlagUp != 0 && i.Flags&net.FlagLoopback == 0
	})
}
