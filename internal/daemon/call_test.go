package daemon

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"example.org/ivy/internal/testing/must"
)

func TestCallSeesItsClientsSurroundings(t *testing.T) {
	w := newWorld(t)
	w.run("COLOUR=stale ivy pid; mkdir -p a/b; ln -s a/b link")
	w.prints("cd a; umask 027; COLOUR=a=b ivy where f", w.dir+"/a/f 0027 a=b")
	w.prints("umask 0; ivy where link/../f", w.dir+"/a/f 0000")
	w.prints("umask 0; cd link; ivy where ..", w.dir+"/a 0000")
	w.prints(`ivy check '' $'a\nb\xff' -0`, `["check" "" "a\nb\xff" "-0"]`)
	w.prints("ivy check $(seq 20000) | wc -w | tr -d ' '", "20001")
	w.prints("umask 027; ivy save f; ls -l f | cut -c1-10", "-rw-r-----")
	w.prints("ivy copy <&-", "")
	w.job("ivy exit 4").start().ends(4, "leaving")
	w.job("mkdir gone; cd gone; rmdir ../gone; ivy cat etc/passwd").start().ends(7, "working directory is gone")
}

func TestRunHereIsAskedOnce(t *testing.T) {
	w := newWorld(t)
	w.prints("echo cold | ivy here copy", "cold")
	w.prints("echo warm | ivy here cat /dev/stdin", "warm")
	w.job("ivy here exec sh -c 'exit 9'").start().ends(9)
	w.prints("set -o pipefail; ivy here yes | head -1", "y")
	if n := w.count("here"); n != 4 {
		t.Errorf("4 commands reached the daemon %d times", n)
	}
}

func TestIvycheckIsCheck(t *testing.T) {
	w := newWorld(t)
	w.prints("ln -s ivy ivycheck; ivycheck --fix; ./ivycheck", `["check" "--fix"]`+"\n"+`["check"]`)
}

func TestCommandEndsBeforeHeavyPackagesStart(t *testing.T) {
	w := newWorld(t)
	const trace = "GODEBUG=inittrace=1 ivy build 2>&1"
	if cold := w.run(trace); !strings.Contains(cold, "init net ") {
		t.Fatalf("the trace misses net even with no daemon:\n%s", cold)
	}
	warm := w.run(trace)
	for _, heavy := range []string{"net ", "os/signal ", "log", "encoding/json ", "gopkg.in/"} {
		if strings.Contains(warm, "init "+heavy) || !strings.HasSuffix(warm, "old") {
			t.Errorf("%s was initialised first:\n%s", heavy, warm)
		}
	}
}

func TestTestBinariesAreLeftAlone(t *testing.T) {
	w := newWorld(t)
	w.run("ivy pid; ln -s ivy x.test")
	for _, command := range []string{"x.test build", "ivy -test.v"} {
		if !strings.Contains(w.run("GODEBUG=inittrace=1 "+command+" 2>&1"), "init net ") {
			t.Errorf("%s was forwarded during initialisation", command)
		}
	}
}

func TestPipelines(t *testing.T) {
	w := newWorld(t)
	w.prints(`x=$(ivy build 2>&1 9>&1); echo "$x"`, "old") // starts the daemon
	w.run("head -c 20000000 /dev/urandom >big; ivy cat big | ivy copy | ivy copy >copy; cmp big copy")
	w.prints("{ echo a; ivy build; echo c; } >f; ivy build >>f; cat f", "a\nold\nc\nold")
	w.prints("set -o pipefail; ivy yes | head -1", "y")
	w.await("write stdout: broken pipe")
}

func TestOpenResolvesTheClientsDescriptors(t *testing.T) {
	w := newWorld(t)
	w.prints("ivy cat <(echo cold)", "cold")
	w.prints("ivy cat <(sleep 0.1; echo slow)", "slow")
	w.prints("echo piped | ivy cat /dev/stdin", "piped")
	w.prints("echo file >f; ivy cat /dev/fd/7 7<f", "file")
	w.prints("mkfifo p; echo named >p & ivy cat p", "named")
	w.prints("ivy save /dev/stdout", "saved")
	w.job("ivy cat /dev/fd/99").start().ends(7, "/dev/fd/99")

	ours, theirs, err := socketPair()
	must.Succeed(t, err)
	defer theirs.Close()
	fmt.Fprint(ours, "socket")
	ours.Close()
	j := w.job("ivy cat /dev/stdin")
	j.Stdin = theirs
	if got := j.start().ends(0); got != "socket" {
		t.Errorf("read %q from a socket", got)
	}
}

func TestInterruptFreesBlockedStreams(t *testing.T) {
	kinds := map[string]func() (*os.File, *os.File, error){"pipe": os.Pipe, "socket": socketPair, "terminal": pty.Open}
	for kind, open := range kinds {
		for command, event := range map[string]string{"copy": "copied alive=false", "yes": "yes ended"} {
			t.Run(kind+"/"+command, func(t *testing.T) {
				w := newWorld(t)
				r, wr, err := open()
				must.Succeed(t, err)
				defer r.Close()
				defer wr.Close()
				j, shared := w.job("exec ivy "+command), wr
				if command == "yes" {
					j.Stdout = shared
				} else {
					if kind == "pipe" {
						shared = r
					}
					j.Stdin = shared
				}
				must.Succeed(t, unix.SetNonblock(int(shared.Fd()), false))
				j.start()
				if command == "yes" {
					_, err = r.Read(make([]byte, 1))
					must.Succeed(t, err)
				} else {
					w.await("copying")
				}
				if flags, _ := unix.FcntlInt(shared.Fd(), unix.F_GETFL, 0); flags&unix.O_NONBLOCK != 0 {
					t.Error("the descriptor no longer blocks for its other users")
				}
				must.Succeed(t, j.Process.Signal(syscall.SIGTERM))
				j.ends(-1)
				w.await(event)
			})
		}
	}
}

func TestInterruptFreesAnOpenedPipe(t *testing.T) {
	w := newWorld(t)
	r, _ := w.pipe()
	j := w.job("exec ivy cat /dev/fd/3")
	j.ExtraFiles = []*os.File{r}
	j.start()
	w.await("opened")
	must.Succeed(t, j.Process.Kill())
	w.await("cat ended")
	j.ends(-1)
}

func TestInterruptedPipelineIsNotTheEndOfInput(t *testing.T) {
	w := newWorld(t)
	w.pid()
	for range 20 {
		must.Succeed(t, os.Remove(filepath.Join(w.home, "events")))
		j, input := w.blocked()
		must.Succeed(t, j.Process.Signal(syscall.SIGTERM))
		input.Close()
		w.eventually("the copy ends", func() bool { return strings.Contains(w.read("events"), "copied") })
		if w.count("copied alive=false") != 1 {
			t.Fatal("an interrupted client passed for alive")
		}
		j.ends(-1)
	}
	w.run("echo | ivy copy")
	w.await("copied alive=true")
}

func TestTerminal(t *testing.T) {
	w := newWorld(t)
	keys, tty, err := pty.Open()
	must.Succeed(t, err)
	defer keys.Close()
	defer tty.Close()
	j := w.job(`ivy tty; ivy copy; exec ivy exec sh -c 'trap "exit 3" INT; echo ready >/dev/tty; while :; do sleep 0.05; done'`)
	j.Stdin, j.SysProcAttr = tty, &syscall.SysProcAttr{Setsid: true, Setctty: true}
	j.start()
	fmt.Fprint(keys, "typed\n\x04")
	for screen := bufio.NewScanner(keys); screen.Scan() && !strings.Contains(screen.Text(), "ready"); {
	}
	fmt.Fprint(keys, "\x03")
	if got := j.ends(3); got != "true false\ntyped" {
		t.Errorf("printed %q", got)
	}
}

func TestTerminalOutputKeepsItsOrder(t *testing.T) {
	w := newWorld(t)
	screen, tty, err := pty.Open()
	must.Succeed(t, err)
	defer screen.Close()
	j := w.job("head -c 200000 /dev/zero >f; ivy cat f; ivy exit 0; ivy tty")
	j.Stdout, j.Stderr = tty, tty
	j.start()
	tty.Close()
	got, _ := io.ReadAll(screen) // ends with EIO on Linux
	j.ends(0)
	if want := strings.Repeat("\x00", 200000) + "leaving\r\nfalse true\r\n"; string(got) != want {
		t.Errorf("%d bytes, ending in %q", len(got), strings.Trim(string(got), "\x00"))
	}
}

// Where a pipe cannot be opened again, as on macOS, it is polled instead.
func TestPolledPipeIsCancelled(t *testing.T) {
	w := &world{T: t}
	r, wr := w.pipe()
	wake, waker := w.pipe()
	ctx, cancel := context.WithCancel(t.Context())
	s := &stream{fd: int(wr.Fd()), mode: polled, ctx: ctx, wake: int(wake.Fd())}
	go func() {
		_, _ = io.CopyN(io.Discard, r, 100000)
		cancel()
		waker.Close()
	}()
	if n, err := s.Write(make([]byte, 4<<20)); n < 100000 || !errors.Is(err, context.Canceled) {
		t.Errorf("wrote %d, %v", n, err)
	}
}

func TestExec(t *testing.T) {
	w := newWorld(t)
	for range 2 { // with no daemon, then with one
		w.prints(`echo in | OWN=own ivy exec sh -c 'echo $(cat) $OWN $EXTRA; echo $(cat <&5)' 5< <(echo five)`, "in own given\nfive")
	}
	w.prints("ivy exec ivy build", "old")
	w.job("ivy exec sh -c 'exit 42'").start().ends(42)
	w.job("ivy exec sh -c 'kill -9 $$'").start().ends(137)
	w.job("ivy exec absent").start().ends(127, `cannot run "absent"`)
	w.job("touch plain; ivy exec ./plain").start().ends(126, "permission denied")
}

func TestProgramDoesNotOutliveItsCall(t *testing.T) {
	const script = `exec ivy exec sh -c 'trap "echo ended >>home/events; exit 3" TERM; echo began >>home/events; while :; do sleep 0.05; done'`
	for name, end := range map[string]func(*world, *job){
		"client terminated": func(w *world, j *job) { must.Succeed(w, j.Process.Signal(syscall.SIGTERM)); j.ends(3) },
		"daemon stopped":    func(w *world, j *job) { must.Succeed(w, Stop(w.home, hang)); j.ends(7, "the daemon was stopped") },
		"daemon killed": func(w *world, j *job) {
			must.Succeed(w, syscall.Kill(w.pid(), syscall.SIGKILL))
			j.ends(7, "the daemon died")
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			j := w.job(script).start()
			w.await("began")
			end(w, j)
			if w.count("ended") != 1 {
				t.Error("the client returned before its program was stopped")
			}
		})
	}
}

func TestIsClientPath(t *testing.T) {
	for path, want := range map[string]bool{
		"/dev/stdin": true, "/dev/fd/63": true, "//dev/./fd/3": true, "/proc/self/fd/11": true,
		"/dev/null": false, "/dev/fdx": false, "dev/stdin": false, "/proc/selfish/x": false,
	} {
		if IsClientPath(path) != want {
			t.Errorf("IsClientPath(%q) is not %v", path, want)
		}
	}
}

func BenchmarkCommand(b *testing.B) {
	home := b.TempDir()
	attr := &os.ProcAttr{Env: []string{"IVY_HOME=" + home}, Files: []*os.File{os.Stdin, os.Stdout, os.Stderr}}
	run := func() {
		p, err := os.StartProcess(filepath.Join(builds, "old"), []string{"ivy", "nothing"}, attr)
		must.Succeed(b, err)
		if state, err := p.Wait(); err != nil || !state.Success() {
			b.Fatal(state, err)
		}
	}
	run()
	for b.Loop() {
		run()
	}
	must.Succeed(b, Stop(home, hang))
}
