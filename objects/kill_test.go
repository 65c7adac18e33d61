package objects

import (
	"bufio"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"strconv"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
)

const victimEnv = "IVY_TEST_VICTIM"

func TestMain(m *testing.M) {
	if dir := os.Getenv(victimEnv); dir != "" {
		victim(dir)
	}
	m.Run()
}

// victim commits and sweeps at once until it is killed, and prints what it has
// acknowledged.
func victim(dir string) {
	s := must.Get(Open(dir, Options{SegmentSize: 8000}))
	go func() {
		for {
			must.Get(0, sweepOdd(s))
			must.Get(0, s.index.Flush())
		}
	}()
	for n := head(s); ; n = min(n+1, 127) {
		must.Get(0, commitPair(s, n))
		fmt.Println(n)
	}
}

func TestKillDuringCommitsAndSweeps(t *testing.T) {
	dir, rng := t.TempDir(), rand.New(rand.NewPCG(5, 6))
	s := must.Get(Open(dir, Options{}))
	must.Succeed(t, errors.Join(commitPair(s, 1), s.Close()))
	for range 12 {
		cmd := exec.CommandContext(t.Context(), os.Args[0])
		cmd.Env = append(os.Environ(), victimEnv+"="+dir)
		cmd.Stderr = os.Stderr
		lines := bufio.NewScanner(must.Get(cmd.StdoutPipe()))
		must.Succeed(t, cmd.Start())
		acked := 0
		for left := 3 + rng.IntN(6); lines.Scan(); left-- {
			acked = must.Get(strconv.Atoi(lines.Text()))
			if left == 0 {
				time.Sleep(time.Duration(rng.IntN(2000)) * time.Microsecond)
				must.Succeed(t, cmd.Process.Kill())
			}
		}
		if err := cmd.Wait(); cmd.ProcessState.Exited() {
			t.Fatalf("the writer ended by itself: %v", err)
		}
		s := must.Get(Open(dir, Options{}))
		expectCommits(t, s, byte(acked))
		must.Succeed(t, s.Close())
	}
}
