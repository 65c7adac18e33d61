package daemon

import (
	"fmt"
	"strings"
	"testing"
)

func TestUpgradeReplacesTheDaemon(t *testing.T) {
	w := newWorld(t)
	watch := w.job("ivy watch").start()
	w.await("watching")
	w.install("new")
	w.prints("ivy build", "new")
	watch.ends(7, "replaced by another build")
	if got := w.read("events"); got != "open\nwatching\nclose\nopen\n" {
		t.Errorf("events:\n%s", got)
	}
}

func TestCopyOfABinaryIsTheSameBuild(t *testing.T) {
	w := newWorld(t)
	w.prints("ivy build; old build", "old\nold")
	if w.count("open") != 1 {
		t.Error("the daemon was replaced")
	}
}

func TestUpgradeInterruptsNoWork(t *testing.T) {
	w := newWorld(t)
	j, input := w.blocked()
	w.install("new")
	w.prints("ivy build", "old")
	fmt.Fprint(input, "whole")
	input.Close()
	if got := j.ends(0); got != "whole" {
		t.Errorf("the running call printed %q", got)
	}
	w.prints("ivy build", "new")
}

func TestBuildsThatWaitForEachOther(t *testing.T) {
	w := newWorld(t)
	w.prints("old exec new check", `["check"]`)
	w.run("head -c 3000000 /dev/urandom >big; old cat big | new copy | old copy | cmp - big")
}

func TestTwoBuildsInUse(t *testing.T) {
	w := newWorld(t)
	w.run("seq 1 2 60 | xargs -P 4 -n 1 old note & seq 2 2 60 | xargs -P 4 -n 1 new note && wait $!")
	w.ranOnce(60)
}

func TestForegroundDaemonUpgradesInPlace(t *testing.T) {
	w := newWorld(t)
	served := w.job("exec ivy daemon run").start()
	w.await("open")
	w.prints("new build", "old") // not installed, so no upgrade
	w.install("new")
	w.prints("ivy build", "new")
	if w.pid() != served.Process.Pid {
		t.Error("the service manager lost its process")
	}
	w.run("ivy daemon stop")
	served.ends(0, "msg=starting")
	if n := strings.Count(served.errors.String(), "msg=starting"); n != 2 {
		t.Errorf("started %d times", n)
	}
}
