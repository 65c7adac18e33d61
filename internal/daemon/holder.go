package daemon

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"example.org/ivy/internal/fault"
)

// signTime is how long the holder of the lock has to say who it is.
const signTime = 2 * time.Second

// holder is the process that has a home's lock, as it notes in that file.
type holder struct {
	Host     string `json:"host"`
	Boot     string `json:"boot"`
	PidSpace string `json:"pid_space"`
	Pid      int    `json:"pid"`
}

func thisProcess() holder {
	host, _ := os.Hostname() // it is only shown
	return holder{Host: host, Boot: bootID(), PidSpace: pidSpace(), Pid: os.Getpid()}
}

// sign notes this process as the holder of lock. On a full disk that may fail, and only
// makes others give up sooner.
func sign(lock *os.File) {
	note, _ := json.Marshal(thisProcess()) // never fails
	if _, err := lock.WriteAt(note, 0); err == nil {
		_ = lock.Truncate(int64(len(note)))
	}
}

// checkHolder refuses to wait for a lock that no daemon of this machine holds, since no
// answer can come from that.
func checkHolder(home string) error {
	var theirs holder
	note, _ := os.ReadFile(filepath.Join(home, lockName))
	_ = json.Unmarshal(note, &theirs) // another program leaves no note
	ours := thisProcess()
	sameMachine := theirs.Boot == ours.Boot && (ours.Boot != "" || theirs.Host == ours.Host)
	switch {
	case theirs.Pid > 0 && !sameMachine && theirs.Host != ours.Host:
		return fault.Precondition.Errorf("the home %s is in use on the host %q", home, theirs.Host).
			WithHint("a home serves one machine at a time: run `ivy daemon stop` there, or set IVY_HOME to a directory on a local disk")
	case theirs.Pid > 0 && sameMachine && (theirs.PidSpace != ours.PidSpace || isAlive(theirs.Pid)):
		return nil
	}
	return fault.Precondition.Errorf("the home %s is locked, and not by a daemon that answers on this machine", home).
		WithHint("if it is on a network disk, run `ivy daemon stop` on the other host, or set IVY_HOME to a directory on a local disk; else end what holds %s", lockName)
}

func isAlive(pid int) bool { return !errors.Is(syscall.Kill(pid, 0), syscall.ESRCH) }
