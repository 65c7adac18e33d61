package daemon

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.org/ivy/internal/daemon/client"
	"example.org/ivy/internal/daemon/link"
	"example.org/ivy/internal/testing/must"
)

func TestRacingCommandsShareOneDaemon(t *testing.T) {
	w := newWorld(t)
	w.run("seq 200 | xargs -P 16 -n 1 ivy note")
	w.ranOnce(200)
	if n := w.count("open"); n != 1 {
		t.Errorf("%d daemons started", n)
	}
}

func (w *world) ranOnce(commands int) {
	w.Helper()
	for i := 1; i <= commands; i++ {
		if n := w.count(fmt.Sprint(i)); n != 1 {
			w.Errorf("command %d ran %d times", i, n)
		}
	}
}

func TestCommandsRaceWithStops(t *testing.T) {
	w := newWorld(t)
	w.run("seq 100 | xargs -P 8 -n 1 sh -c 'ivy note $0 && case $0 in *[05]) ivy daemon stop;; esac'")
	w.ranOnce(100)
}

func TestHomeIsPrivateWhateverItsName(t *testing.T) {
	w := newWorld(t)
	w.home = filepath.Join(w.dir, strings.Repeat("long name ", 20))
	must.Succeed(t, os.Mkdir(w.home, 0o755))
	if first, second := w.pid(), w.pid(); first != second {
		t.Errorf("daemons %d and %d", first, second)
	}
	for name, want := range map[string]fs.FileMode{".": 0o700, link.SocketName: 0o600, client.LogName: 0o600} {
		if info, err := os.Stat(filepath.Join(w.home, name)); err != nil || info.Mode().Perm() != want {
			t.Errorf("%s: %v, %v; want mode %v", name, info, err, want)
		}
	}
}

func TestDaemonLeavesItsStartersSession(t *testing.T) {
	w := newWorld(t)
	w.run("IVY_HOME=home ivy pid")
	pid := w.pid()
	if group, err := syscall.Getpgid(pid); err != nil || group != pid {
		t.Errorf("daemon %d is in group %d: %v", pid, group, err)
	}
	if dir, err := os.Readlink(fmt.Sprintf("/proc/%d/cwd", pid)); err == nil && dir != "/" {
		t.Errorf("the daemon holds %s", dir)
	}
	if w.count("open") != 1 {
		t.Error("a relative home got a daemon of its own")
	}
}

func TestAnotherUserIsRefused(t *testing.T) {
	if os.Geteuid() != 0 {
		if os.Getenv("CI") != "" {
			t.Fatal("needs root")
		}
		t.Skip("needs root, to run a client as another user")
	}
	w := newWorld(t)
	w.pid()
	const nobody = 65534
	must.Succeed(t, os.Chmod(filepath.Dir(w.dir), 0o755))
	refused := func(says string) {
		j := w.job("./ivy note intruder")
		j.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
		j.start().ends(6, says)
	}
	refused("permission denied")
	// With the modes spoiled, the peer's credentials still decide.
	must.Succeed(t, os.Chmod(w.home, 0o755))
	socket := filepath.Join(w.home, link.SocketName)
	must.Succeed(t, os.Chown(socket, nobody, nobody))
	defer func() { must.Succeed(t, os.Chown(socket, 0, 0)) }()
	refused("another user's")
	if w.count("intruder") != 0 || !strings.Contains(w.read(client.LogName), "refused another user") {
		t.Error("the daemon did not refuse the command")
	}
}

func TestStartUpFailures(t *testing.T) {
	w := newWorld(t)
	w.job("mkdir home; printf error >home/broken; ivy pid").start().ends(6, "the key is locked", "hint: unlock it")
	w.job("printf crash >home/broken; ivy pid").start().ends(7, "died as it started", client.CrashName)
	if !strings.Contains(w.read(client.CrashName), "cannot open") || Running(w.home) {
		t.Error("the crash was not recorded, or holds the lock")
	}
	w.job("IVY_HOME=ivy ivy pid").start().ends(7, "not a directory")
	w.job("mkdir -m 1777 shared; IVY_HOME=shared ivy pid").start().ends(6, "shared")
	w.prints("rm home/broken; ivy build", "old")
	w.job("ivy daemon run").start().ends(4, "already running")
}

func TestIdleExitWaitsForWork(t *testing.T) {
	w := newWorld(t)
	w.env = []string{"HELPER_IDLE=300ms"}
	j, input := w.blocked()
	pid := w.pid()
	time.Sleep(2 * checkEvery)
	w.run("ivy busy yes")
	input.Close()
	j.ends(0)
	time.Sleep(2 * checkEvery)
	if w.pid() != pid {
		t.Error("the daemon exited with work to do")
	}
	w.run("ivy busy no")
	w.awaitExit()
	w.await("close")
}

func TestDeletedHomeEndsTheDaemon(t *testing.T) {
	w := newWorld(t)
	w.pid()
	lock, err := os.Open(filepath.Join(w.home, lockName))
	must.Succeed(t, err)
	defer lock.Close()
	must.Succeed(t, os.RemoveAll(w.home))
	w.eventually("the daemon exits", func() bool { return syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) == nil })
	if _, err := os.Stat(w.home); err == nil {
		t.Error("the daemon made its home again")
	}
}

func TestDeletedSocketIsReplaced(t *testing.T) {
	w := newWorld(t)
	w.prints("ivy build; rm home/daemon.sock; ivy build", "old\nold")
}

func TestForegroundStopsCleanly(t *testing.T) {
	w := newWorld(t)
	served := w.job("exec ivy daemon run").start()
	w.await("open")
	watch := w.job("ivy watch").start()
	w.await("watching")
	must.Succeed(t, served.Process.Signal(syscall.SIGTERM))
	served.ends(0, "msg=stopping")
	watch.ends(7, "the daemon was stopped")
	if _, err := os.Stat(filepath.Join(w.home, link.SocketName)); err == nil || w.count("close") != 1 || Running(w.home) {
		t.Error("the daemon did not clean up")
	}
}

func TestPanicIsLoggedAndSurvived(t *testing.T) {
	w := newWorld(t)
	pid := w.pid()
	j := w.job("ivy panic").start()
	j.ends(7, "internal error", client.LogName)
	if strings.Contains(j.errors.String(), "goroutine") || w.pid() != pid {
		t.Errorf("the panic escaped: %s", &j.errors)
	}
	var entry struct{ Msg, Value, Stack string }
	for line := range strings.Lines(w.read(client.LogName)) {
		must.Succeed(t, json.Unmarshal([]byte(line), &entry))
	}
	if entry.Value != "secret detail" || !strings.Contains(entry.Stack, "main.(*service).Run") {
		t.Errorf("logged %+v", entry)
	}
}

func TestLogIsRotated(t *testing.T) {
	home := t.TempDir()
	log, file := openLog(Options{Home: home})
	defer file.Close()
	for range 9 {
		log.Error(strings.Repeat("x", 1<<20))
	}
	if old, _ := filepath.Glob(filepath.Join(home, "daemon-*.log")); len(old) != 1 {
		t.Errorf("rotated into %q", old)
	}
}

func TestKilledDaemonNeverRepeatsACommand(t *testing.T) {
	w := newWorld(t)
	j, _ := w.blocked()
	must.Succeed(t, syscall.Kill(w.pid(), syscall.SIGKILL))
	j.ends(7, "the daemon died")
	w.prints("ivy build", "old")
	if w.count("copying") != 1 {
		t.Error("the command ran again")
	}
}

func TestSickServiceIsReopenedBetweenCalls(t *testing.T) {
	w := newWorld(t)
	j, input := w.blocked()
	pid := w.pid()
	w.prints("ivy sick; ivy build", "old")
	if w.count("close") != 0 {
		t.Error("the service was closed under a call")
	}
	input.Close()
	j.ends(0)
	if w.pid() != pid || w.count("close") != 1 || w.count("open") != 2 {
		t.Errorf("not reopened in place:\n%s", w.read("events"))
	}
	w.job("printf error >home/broken; ivy sick; ivy pid").start().ends(6, "the key is locked")
}

func TestBadRequestsLeaveTheDaemonServing(t *testing.T) {
	w := newWorld(t)
	pid := w.pid()
	for want, m := range map[link.Kind]link.Message{
		link.Foreign: {Kind: link.Call, Fields: []string{link.Number(99)}},
		link.Failed:  link.Here([]string{"note", "no streams"}, link.AnyBuild).Message(),
	} {
		conn, err := link.Dial(w.home, true)
		must.Succeed(t, err)
		must.Succeed(t, conn.Send(m))
		if reply, err := conn.Receive(); err != nil || reply.Kind != want {
			t.Errorf("answered %+v, %v; want kind %d", reply, err, want)
		}
		conn.Close()
	}
	if w.pid() != pid {
		t.Error("the daemon died")
	}
}

func TestCallsLeakNoDescriptors(t *testing.T) {
	w := newWorld(t)
	dir := fmt.Sprintf("/proc/%d/fd", w.pid())
	before, err := os.ReadDir(dir)
	if err != nil {
		t.Skip("needs /proc")
	}
	w.run("for i in $(seq 10); do ivy cat <(echo) | ivy copy; ivy exec true; ivy here pid; ivy panic 2>&1; done; true")
	w.eventually("the descriptors are closed", func() bool {
		after, _ := os.ReadDir(dir)
		return len(after) <= len(before)
	})
}
