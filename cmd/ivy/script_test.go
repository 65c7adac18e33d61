package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
)

// TestScript runs testdata/*.txtar against the real binary. Each member has a home
// in $WORK/homes, and a script starts as the member a.
func TestScript(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata", Setup: setUp, Condition: condition,
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"ivy": func(ts *testscript.TestScript, neg bool, args []string) { expect(ts, neg, ts.Exec("ivy", args...)) },
			"as":  as, "exits": exits, "capture": capture, "eventually": eventually,
			"lazy": lazy, "noise": noise, "within": within, "repeat": repeat,
			"share": share, "apart": apart, "meet": meet, "recipe": recipe,
			"agree": agree, "examples": examples, "flip": flip, "secret": secret, "traced": traced,
		},
	})
}

func setUp(env *testscript.Env) error {
	env.Setenv("PATH", binDir+string(os.PathListSeparator)+env.Getenv("PATH"))
	env.Setenv("IVY_HOME", filepath.Join(env.WorkDir, "homes", "a"))
	env.Setenv("IVY_LISTEN", "/ip4/127.0.0.1/tcp/0")
	env.Setenv("TZ", "UTC")
	testdata, err := filepath.Abs("testdata")
	if err != nil {
		return err
	}
	env.Setenv("TESTDATA", testdata)
	if cache, err := os.UserCacheDir(); err == nil { // so that `go build` need not start from nothing
		env.Setenv("GOCACHE", filepath.Join(cache, "go-build"))
	}
	env.Defer(func() {
		homes, _ := os.ReadDir(filepath.Join(env.WorkDir, "homes"))
		for _, home := range homes {
			stop := exec.Command(filepath.Join(binDir, "ivy"), "daemon", "stop")
			stop.Env = []string{"IVY_HOME=" + filepath.Join(env.WorkDir, "homes", home.Name())}
			if out, err := stop.CombinedOutput(); err != nil {
				env.T().Log(fmt.Sprintf("stop the daemon of %s: %v: %s", home.Name(), err, out))
			}
		}
	})
	return nil
}

// condition knows [ci], [root], [fuse] and [has:PROGRAM]. CI must have the last three, so that nothing is skipped there.
func condition(name string) (bool, error) {
	var ok bool
	kind, program, _ := strings.Cut(name, ":")
	switch kind {
	case "has":
		_, err := exec.LookPath(program)
		ok = err == nil
	case "ci":
		return os.Getenv("CI") != "", nil
	case "root":
		ok = os.Geteuid() == 0
	case "fuse":
		_, noDevice := os.Stat("/dev/fuse")
		_, noHelper := exec.LookPath("fusermount3")
		ok = !errors.Is(noDevice, fs.ErrNotExist) && noHelper == nil
	default:
		return false, fmt.Errorf("unknown condition %q", name)
	}
	if !ok && os.Getenv("CI") != "" {
		return false, fmt.Errorf("CI lacks %s", name)
	}
	return ok, nil
}

func expect(ts *testscript.TestScript, neg bool, err error) {
	if (err != nil) != neg {
		ts.Fatalf("unexpected outcome: %v", err)
	}
}

func homeOf(ts *testscript.TestScript, member string) string {
	return filepath.Join(ts.Getenv("WORK"), "homes", member)
}

// as NAME makes the following commands that member's.
func as(ts *testscript.TestScript, _ bool, args []string) { ts.Setenv("IVY_HOME", homeOf(ts, args[0])) }

// exits CODE PROGRAM ARG... checks an exit code.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	code := 0
	if err := ts.Exec(args[1], args[2:]...); err != nil {
		exit, ok := errors.AsType[*exec.ExitError](err)
		if !ok {
			ts.Fatalf("%v", err)
		}
		code = exit.ExitCode()
	}
	if strconv.Itoa(code) != args[0] {
		ts.Fatalf("exit code %d, want %s", code, args[0])
	}
}

// capture VAR [REGEXP] keeps the last stdout, or the first group that matches in it.
func capture(ts *testscript.TestScript, _ bool, args []string) {
	text := strings.TrimSpace(ts.ReadFile("stdout"))
	if len(args) > 1 {
		match := regexp.MustCompile("(?m)" + args[1]).FindStringSubmatch(text)
		if match == nil {
			ts.Fatalf("no match for %s in stdout", args[1])
		}
		text = match[len(match)-1]
	}
	ts.Setenv(args[0], text)
}

// eventually SHELL-TEXT runs it until it succeeds.
func eventually(ts *testscript.TestScript, _ bool, args []string) {
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(100 * time.Millisecond) {
		if err := ts.Exec("sh", "-c", strings.Join(args, " ")); err == nil {
			return
		} else if time.Now().After(deadline) {
			ts.Fatalf("still failing after a minute: %v", err)
		}
	}
}

// ivyAs runs a command that must succeed, and returns its stdout.
func ivyAs(ts *testscript.TestScript, member string, args ...string) string {
	ts.Check(ts.Exec("env", append([]string{"IVY_HOME=" + homeOf(ts, member), "ivy"}, args...)...))
	return strings.TrimSpace(ts.ReadFile("stdout"))
}

// share OWNER MEMBER... makes homes that share the owner's view.
func share(ts *testscript.TestScript, _ bool, members []string) {
	if _, err := os.Stat(filepath.Join(homeOf(ts, members[0]), "identity")); err != nil {
		ivyAs(ts, members[0], "init", "--name", members[0])
	}
	for _, member := range members[1:] {
		ivyAs(ts, member, "init", "--no-view", "--name", member)
		ivyAs(ts, member, "join", ivyAs(ts, members[0], "invite"))
	}
	for _, member := range members[1:] {
		ivyAs(ts, member, "sync")
	}
}

// apart MEMBER... takes them offline.
func apart(ts *testscript.TestScript, _ bool, members []string) {
	for _, member := range members {
		ivyAs(ts, member, "offline")
	}
}

// meet MEMBER... reconnects them, and checks that they then agree.
func meet(ts *testscript.TestScript, _ bool, members []string) {
	for _, command := range []string{"online", "sync"} {
		for _, member := range members {
			ivyAs(ts, member, command)
		}
	}
	agree(ts, false, members)
}

// agree MEMBER... checks that they show the same tree and as many conflicts.
func agree(ts *testscript.TestScript, neg bool, members []string) {
	type status struct {
		Root      string
		Conflicts int
	}
	distinct := map[status]bool{}
	for _, member := range members {
		var s status
		ts.Check(json.Unmarshal([]byte(ivyAs(ts, member, "status", "--json")), &s))
		distinct[s] = true
	}
	if (len(distinct) == 1) == neg {
		ts.Fatalf("the members show %d different states: %v", len(distinct), distinct)
	}
}
