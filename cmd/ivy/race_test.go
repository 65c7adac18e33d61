package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
)

// racer is a home with its own daemon.
type racer struct {
	t    *testing.T
	home string
}

func (r racer) run(stdin string, args ...string) (stdout string, code int) {
	cmd := exec.Command(filepath.Join(binDir, "ivy"), args...)
	cmd.Env = machine(r).shellEnv()
	cmd.Stdin = strings.NewReader(stdin)
	out, err := cmd.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		code = exit.ExitCode()
		if code != 4 && code != 5 {
			r.t.Errorf("ivy %v: exit %d: %s", args, code, exit.Stderr)
		}
	} else if err != nil {
		r.t.Error(err)
	}
	return strings.TrimSpace(string(out)), code
}

func (r racer) must(args ...string) string {
	out, code := r.run("0", args...)
	if code != 0 {
		r.t.Errorf("ivy %v: exit %d", args, code)
	}
	return out
}

func startRacers(t *testing.T) (racers []racer) {
	for _, name := range []string{"a", "b", "c"} {
		r := racer{t, filepath.Join(t.TempDir(), name)}
		t.Cleanup(func() { r.must("daemon", "stop") })
		racers = append(racers, r)
		if name == "a" {
			r.must("init", "--name", name)
		} else {
			r.must("init", "--no-view", "--name", name)
			r.must("join", racers[0].must("invite"))
		}
	}
	racers[0].must("put", "-", "/counter")
	for _, r := range racers {
		r.must("sync")
	}
	return racers
}

// step is one command on a counter: it saw a value, and perhaps added one.
type step struct {
	counter string
	saw     int
	added   bool
	// differs says instead that the counter was not at saw.
	differs bool
}

var counters = porcupine.Model{
	Partition: func(history []porcupine.Operation) (parts [][]porcupine.Operation) {
		byName := map[string][]porcupine.Operation{}
		for _, op := range history {
			byName[op.Input.(step).counter] = append(byName[op.Input.(step).counter], op)
		}
		for _, part := range byName {
			parts = append(parts, part)
		}
		return parts
	},
	Init: func() any { return 0 },
	Step: func(state, input, _ any) (bool, any) {
		n, s := state.(int), input.(step)
		if s.added {
			return n == s.saw, n + 1
		}
		return (n == s.saw) != s.differs, n
	},
}

// race runs two clients in each home, and checks that what they saw has an order.
func race(t *testing.T, racers []racer, rounds int, do func(r racer, round int, random *rand.Rand) (step, bool)) (added int) {
	var mu sync.Mutex
	var history []porcupine.Operation
	var all sync.WaitGroup
	begin := time.Now()
	for client := range 2 * len(racers) {
		all.Go(func() {
			random := rand.New(rand.NewPCG(1, uint64(client)))
			for round := range rounds {
				called := time.Since(begin)
				if s, ok := do(racers[client/2], round, random); ok {
					mu.Lock()
					history = append(history, porcupine.Operation{ClientId: client, Input: s, Call: int64(called), Return: int64(time.Since(begin))})
					if s.added {
						added++
					}
					mu.Unlock()
				}
			}
		})
	}
	all.Wait()
	if added == 0 || !porcupine.CheckOperations(counters, history) {
		t.Fatalf("%d additions, and no order explains %+v", added, history)
	}
	return added
}

func checkNoConflict(t *testing.T, racers []racer) {
	racers[0].must("sync")
	if status := racers[0].must("status", "--json"); !strings.Contains(status, `"conflicts":0`) {
		t.Error(status)
	}
}

const addOne = `n=$(ivy cat /counter) && echo $((n+1)) | ivy put --async - /counter && echo $n`

func TestRacingDaemons(t *testing.T) {
	t.Parallel()
	racers := startRacers(t)
	t.Run("create", func(t *testing.T) {
		race(t, racers, 12, func(r racer, round int, _ *rand.Rand) (step, bool) {
			name := fmt.Sprint("/name", round)
			_, code := r.run("x", [][]string{{"mkdir", name}, {"put", "--excl", "-", name}, {"ln", "-s", "x", name}}[round%3]...)
			return step{counter: name, added: code == 0, differs: code != 0}, true
		})
	})
	t.Run("if-version", func(t *testing.T) {
		racers[0].must("put", "-", "/sized") // its size, less one, is the counter
		race(t, racers, 10, func(r racer, _ int, _ *rand.Rand) (step, bool) {
			var stat struct {
				Version string
				Size    int
			}
			if err := json.Unmarshal([]byte(r.must("stat", "--json", "/sized")), &stat); err != nil {
				t.Error(err)
			}
			_, code := r.run(strings.Repeat("x", stat.Size+1), "put", "--if-version", stat.Version, "-", "/sized")
			return step{saw: stat.Size - 1, added: code == 0, differs: code != 0}, true
		})
	})
	t.Run("lock", func(t *testing.T) {
		added := race(t, racers, 10, func(r racer, _ int, random *rand.Rand) (step, bool) {
			args, adds := []string{"lock", "/counter", fmt.Sprint("--quorum=", random.IntN(2) == 0)}, random.IntN(3) > 0
			script := addOne
			if !adds {
				args = append(args, "--shared")
				script = `n=$(ivy cat /counter) && sleep 0.02 && test $n = $(ivy cat /counter) && echo $n`
			}
			saw, err := strconv.Atoi(r.must(append(args, "--", "sh", "-c", script)...))
			if err != nil {
				t.Error(err)
			}
			return step{saw: saw, added: adds}, true
		})
		if got := racers[1].must("cat", "/counter"); got != strconv.Itoa(added) {
			t.Errorf("the counter is %s after %d additions", got, added)
		}
	})
	checkNoConflict(t, racers)
}

// The counter is a local file here, so that only the lock keeps it right.
func TestQuorumHoldsWhileMembersComeAndGo(t *testing.T) {
	t.Parallel()
	racers, file := startRacers(t), filepath.Join(t.TempDir(), "counter")
	script := `trap '' TERM; n=$(cat "$0" 2>/dev/null || echo 0); sleep 0.05; echo $((n+1)) >"$0"; echo $n`
	done := make(chan struct{})
	var flapping sync.WaitGroup
	flapping.Go(func() {
		for _, r := range racers {
			r.must("offline")
			select {
			case <-done:
			case <-time.After(400 * time.Millisecond):
			}
			r.must("online")
		}
	})
	defer flapping.Wait()
	defer close(done)
	race(t, racers, 12, func(r racer, _ int, _ *rand.Rand) (step, bool) {
		out, _ := r.run("", "lock", "--quorum", "/counter", "--", "sh", "-c", script, file)
		saw, err := strconv.Atoi(out)
		return step{saw: saw, added: true}, err == nil
	})
}
