//go:build linux

package main

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"slices"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/netlab"
	"golang.org/x/sys/unix"
)

const trialVariable = "IVY_BENCH_TRIAL"

type trialSpec struct {
	Row, Side, Inputs string
	Scale             float64
}

// trial is one run of one side. It is the first process of its namespaces, so to
// exit is all the cleaning up that it needs, and any error does that.
type trial struct {
	trialSpec
	lab      *netlab.Lab
	router   *netlab.Host
	machines []*machine
	figures  figures
}

func runTrial(spec string) {
	t := &trial{figures: figures{}}
	must.Do(json.Unmarshal([]byte(spec), &t.trialSpec))
	if os.Getpid() != 1 || len(must.Get(net.Interfaces())) == 0 || slices.ContainsFunc(must.Get(net.Interfaces()), isUp) {
		fail("a trial runs only in fresh namespaces; unset %s", trialVariable)
	}
	must.Do(unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""))
	must.Do(unix.Mount("proc", "/proc", "proc", 0, ""))
	t.lab = netlab.New(labOwner{})
	t.router = t.lab.Router()
	sides := must.Get(choose([]string{t.Row}))[0].sides
	sides[slices.IndexFunc(sides, func(s side) bool { return s.name == t.Side })].run(t)
	must.Do(json.NewEncoder(os.Stdout).Encode(t.figures))
}

func isUp(i net.Interface) bool { return i.Flags&net.FlagUp != 0 }

// labOwner is as much of a test as a lab asks for.
type labOwner struct{ testing.TB }

func (labOwner) Helper()                           {}
func (labOwner) Cleanup(func())                    {}
func (labOwner) Fatalf(format string, args ...any) { fail(format, args...) }
func (labOwner) Skipf(format string, args ...any)  { fail(format, args...) }

func fail(format string, args ...any) {
	fmt.Fprintf(os.Stderr, format+"\n", args...)
	os.Exit(1)
}

func expect(what, got, want string) {
	if got != want {
		fail("%s: got %.200q, want %.200q", what, got, want)
	}
}

// await polls without end: the runner bounds the whole trial.
func await(every time.Duration, done func() bool) {
	for !done() {
		time.Sleep(every)
	}
}

// scaled shrinks a size by the scale, but not below least.
func (t *trial) scaled(size, least int) int { return max(least, int(float64(size)*t.Scale)) }

func (t *trial) note(figure string, value float64) {
	t.figures[figure] = append(t.figures[figure], sample{Value: value})
}

// time measures work, starting with nothing waiting for the disk.
func (t *trial) time(figure string, work func()) sample {
	unix.Sync()
	wire, peak := t.wire(), t.watchMemory()
	begin := time.Now()
	work()
	s := sample{Value: time.Since(begin).Seconds(), Peak: peak(), Wire: t.wire() - wire}
	t.figures[figure] = append(t.figures[figure], s)
	return s
}

// each notes the median of n runs of work that is too brief to watch its memory.
func (t *trial) each(figure string, n int, pause time.Duration, work func(i int)) {
	unix.Sync()
	var times []float64
	wire := t.wire()
	for i := range n {
		time.Sleep(pause)
		begin := time.Now()
		work(i)
		times = append(times, time.Since(begin).Seconds())
	}
	t.figures[figure] = append(t.figures[figure], sample{Value: median(times), Wire: (t.wire() - wire) / float64(n)})
}
