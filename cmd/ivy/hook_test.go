package main

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
)

// TestHooksMissNothing kills the daemon while a hook reads events and writes to the view.
// IVY_HOOK_KILLS sets how often.
func TestHooksMissNothing(t *testing.T) {
	t.Parallel()
	kills := must.Get(strconv.Atoi(cmp.Or(os.Getenv("IVY_HOOK_KILLS"), "5")))
	dir := t.TempDir()
	m := newMachines(t, dir)[0]
	m.ivy("mkdir", "/in")
	start := strings.Fields(m.ivy("log", "-n", "1"))[0]
	// A run that outlived its daemon would find the next one's number in the file.
	const script = `echo $$ >current; batch=$(cat); echo $$ | ivy put - /own || exit
sleep 0.02; other=$(cat current); test "${other:-$$}" = $$ || touch overlap; printf '\n%s\n' "$batch" >>events`
	add := exec.Command(filepath.Join(binDir, "ivy"), "hook", "add", "h", "--on", "change", "--", "sh", "-c", script)
	add.Dir = dir
	add.Env = m.shellEnv()
	m.ok(add.Run())

	random := rand.New(rand.NewPCG(1, 2))
	for round := range kills {
		pid := m.pid()
		m.ivy("mkdir", fmt.Sprintf("/in/%d", round))
		done := make(chan outcome)
		go func() { done <- m.try("mkdir", fmt.Sprintf("/in/%d/racing", round)) }()
		time.Sleep(time.Duration(random.IntN(120)) * time.Millisecond)
		m.ok(syscall.Kill(pid, syscall.SIGKILL))
		<-done
		must.Eventually(t, "the daemon is gone", func() bool {
			return !strings.Contains(m.try("daemon", "status", "--json").stdout, fmt.Sprintf(`"pid":%d,`, pid))
		})
	}
	m.ivy("mkdir", "/in/last")
	var events string
	must.Eventually(t, "the last event", func() bool {
		b, _ := os.ReadFile(filepath.Join(dir, "events"))
		events = string(b)
		return strings.Contains(events, `"/in/last"`)
	})
	written := strings.Count(m.ivy("ls", "-R", "/in"), "\n")
	if written <= kills {
		t.Fatalf("only %d directories after %d rounds", written, kills)
	}
	for line := range strings.Lines(m.ivy("watch", "/in", "--json", "--since", start, "-n", strconv.Itoa(written), "--timeout", "1m")) {
		if !strings.Contains(events, line) {
			t.Errorf("the hook missed %s", line)
		}
	}
	if strings.Contains(events, `"/own"`) {
		t.Error("the hook set itself off")
	}
	if _, err := os.Stat(filepath.Join(dir, "overlap")); err == nil {
		t.Error("two runs overlapped")
	}
	t.Logf("%d kills, %d events, %d deliveries", kills, written, strings.Count(events, `"event"`))
}

// TestHookEndsWithItsDaemon has a run and its child hold a lock, which the next run needs.
func TestHookEndsWithItsDaemon(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("flock"); err != nil && os.Getenv("CI") == "" {
		t.Skip("needs flock")
	}
	dir := t.TempDir()
	m := newMachines(t, dir)[0]
	const script = `test -e first && { yes | head -c 1000000; exec flock -w 10 held wc -l >>batches; }; flock held sh -c 'touch first; sleep 100'`
	add := exec.Command(filepath.Join(binDir, "ivy"), "hook", "add", "h", "--on", "change", "--", "sh", "-c", script)
	add.Dir = dir
	add.Env = m.shellEnv()
	m.ok(add.Run())
	many := t.TempDir()
	for i := range 1200 {
		m.ok(os.WriteFile(filepath.Join(many, strconv.Itoa(i)), nil, 0o644))
	}
	m.ivy("put", many, "/many")
	must.Eventually(t, "the first run", func() bool {
		_, err := os.Stat(filepath.Join(dir, "first"))
		return err == nil
	})
	m.ok(syscall.Kill(m.pid(), syscall.SIGKILL))
	must.Eventually(t, "an empty queue", func() bool {
		return strings.Contains(m.try("hook", "ls", "--json").stdout, `"last_exit":0,"pending":0`)
	})
	must.Equal(t, strings.Fields(string(must.Get(os.ReadFile(filepath.Join(dir, "batches")))))[0], "1000")
	output := must.Get(filepath.Glob(filepath.Join(m.home, "hooks", "*", "output")))
	must.Equal(t, must.Get(os.Stat(output[0])).Size(), 64<<10)
}
