//go:build linux

package consistency

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.org/ivy/internal/front/mount"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/rig"
)

// unused is how long a member must leave a directory alone before it grants it.
const unused = 5100 * time.Millisecond

// world is three members, each with a mount.
type world struct {
	t        *testing.T
	lab      *rig.Lab
	machines []*rig.Machine
	history  history
	streams  atomic.Uint64
	// down is the machine whose calls may fail, if any.
	down atomic.Pointer[rig.Machine]

	mu       sync.Mutex // guards the fields below
	fresh    []*directory
	played   []*directory
	failures []string
}

// newWorld returns once nobody has used any of its directories for a while, though every kernel
// has them cached.
func newWorld(t *testing.T, program rig.Program, directories int) *world {
	if err := mount.Available(); err != nil {
		rig.Missing(t, err.Error())
	}
	w := &world{t: t, lab: rig.New(t, false)}
	w.history.began = time.Now()
	for _, name := range []rig.Name{"a", "b", "c"} {
		m := w.lab.Machine(name, program)
		w.machines = append(w.machines, m)
		if name == "a" {
			m.Run("init", "--name", "a")
		} else {
			m.Run("init", "--no-view", "--name", string(name))
			m.Run("join", w.machines[0].Line("invite"))
		}
	}
	source := t.TempDir()
	for i := range directories {
		d := &directory{id: fmt.Sprint("d", i, "_"), name: fmt.Sprint("d", i, "_")}
		must.Do(os.MkdirAll(filepath.Join(source, d.name, "in"), 0o755))
		for f := range d.files {
			must.Do(os.WriteFile(filepath.Join(source, d.name, "in", fileName(f)), []byte(text(0)), 0o644))
		}
		w.fresh = append(w.fresh, d)
	}
	w.machines[0].Run("put", source, top)
	for _, m := range w.machines {
		m.Run("sync")
		m.Run("mount", m.MountDir())
	}
	w.readAll(w.fresh)
	if len(w.failures) > 0 {
		t.Fatal(w.failures[0])
	}
	time.Sleep(unused)
	return w
}

func (w *world) random() *rand.Rand { return rand.New(rand.NewPCG(*seed, w.streams.Add(1))) }

// readAll has every mount read every file.
func (w *world) readAll(directories []*directory) {
	for _, m := range w.machines {
		for _, d := range directories {
			for f := range d.files {
				w.read(client{m, byMount}, d, f)
			}
		}
	}
}

// check notes a call that failed without a reason. It reports whether the call succeeded.
func (w *world) check(c client, d *directory, err error) bool {
	if err != nil && w.down.Load() != c.machine {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.failures = append(w.failures, fmt.Sprintf("at %.4f, %s in %s: %v", w.history.now().Seconds(), c, d.id, err))
	}
	return err == nil
}

func (w *world) read(c client, d *directory, f int) {
	began := w.history.now()
	value, err := c.read(d, fileName(f))
	if w.check(c, d, err) {
		w.history.add(event{c, d.id + fileName(f), read, value, began, w.history.now()})
	}
}

func (w *world) write(c client, d *directory, f int, inPlace bool) {
	file := &d.files[f]
	file.turn.Lock()
	defer file.turn.Unlock()
	file.last++
	e := event{c, d.id + fileName(f), wrote, file.last, w.history.now(), never}
	if w.check(c, d, c.write(d, fileName(f), file.last, inPlace)) {
		e.end = w.history.now()
	}
	w.history.add(e)
}

// create has the holder make the next name, and others race it for that or the one before.
func (w *world) create(c client, d *directory, random *rand.Rand) {
	n := d.names.Load() + int64(random.IntN(2))
	if c.way == byHolder {
		n = d.names.Add(1)
	}
	name := fmt.Sprint("n", n)
	e := event{c, d.id + name, won, 0, w.history.now(), never}
	created, err := c.create(d, name, random.IntN(3) == 0, func() {
		e.end = w.history.now()
		time.Sleep(time.Duration(random.IntN(4)) * time.Millisecond)
	})
	if w.check(c, d, err) {
		e.end = min(e.end, w.history.now())
	}
	if !created {
		e.kind = lost
	}
	w.history.add(e)
}

// step makes one random call. Without shared, only the holder writes or moves files.
func (w *world) step(c client, d *directory, random *rand.Rand, shared bool) {
	f := random.IntN(len(d.files))
	switch n := random.IntN(20); {
	case n < 6:
		w.create(c, d, random)
	case n < 10 && shared || n < 18 && c.way == byHolder:
		w.write(c, d, f, random.IntN(2) == 0)
	case n == 19 && shared && (c.way != byHolder || random.IntN(3) == 0):
		w.check(c, d, c.rename(d))
	default:
		w.read(c, d, f)
	}
}

// round has a machine's mount work alone in a fresh directory, long enough to be delegated it.
// It goes on while meanwhile runs, and then until the other clients have come by.
func (w *world) round(holder *rig.Machine, shared bool, meanwhile func()) {
	w.mu.Lock()
	d := w.fresh[0]
	w.fresh = w.fresh[1:]
	w.played = append(w.played, d)
	w.mu.Unlock()
	random := w.random()
	for range 15 + random.IntN(30) {
		w.step(client{holder, byHolder}, d, random, shared)
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		meanwhile()
		w.visit(d, shared)
	}()
	for {
		select {
		case <-done:
			return
		case <-time.After(time.Millisecond):
			w.step(client{holder, byHolder}, d, random, shared)
		}
	}
}

// visit has the mount and the commands of every machine make a few calls in d.
func (w *world) visit(d *directory, shared bool) {
	var all sync.WaitGroup
	for _, m := range w.machines {
		for _, way := range []string{byMount, byCommand} {
			random := w.random()
			all.Go(func() {
				time.Sleep(time.Duration(random.IntN(100)) * time.Millisecond)
				for range 1 + random.IntN(4) {
					w.step(client{m, way}, d, random, shared)
				}
			})
		}
	}
	all.Wait()
}

// each runs f for all machines at once.
func (w *world) each(f func(*rig.Machine)) {
	var all sync.WaitGroup
	for _, m := range w.machines {
		all.Go(func() { f(m) })
	}
	all.Wait()
}

// delay holds up one daemon after another for a moment, and with it its messages, until stop is called.
func (w *world) delay() (stop func()) {
	var stopped atomic.Bool
	var running sync.WaitGroup
	running.Go(func() {
		for random := w.random(); !stopped.Load(); {
			m := w.machines[random.IntN(len(w.machines))]
			wait := must.Get(m.Pause(time.Duration(random.IntN(120)) * time.Millisecond))
			must.Do(wait())
			time.Sleep(time.Duration(random.IntN(200)) * time.Millisecond)
		}
	})
	return func() {
		stopped.Store(true)
		running.Wait()
	}
}

// play has each machine hold some directories in turn, beside the others.
func (w *world) play(rounds int) {
	stop := w.delay()
	defer stop()
	w.each(func(m *rig.Machine) {
		for range rounds {
			w.round(m, true, func() {})
		}
	})
}

// A cutOff takes a machine away for a time. It returns what waits until the machine is back.
type cutOff func(m *rig.Machine, d time.Duration) (wait func() error, err error)

func kill(m *rig.Machine, d time.Duration) (wait func() error, err error) {
	return func() error {
		time.Sleep(d)
		return failure(m.Try("id"))
	}, m.Kill()
}

// outage cuts off a machine that holds one directory and has granted two, and brings it back
// once the others have gone on without it.
func (w *world) outage(victim *rig.Machine, begin cutOff) {
	// A holder cannot know for a term that it is cut off, and may have sent nothing in it.
	const term = 3 * time.Second
	var holding, others sync.WaitGroup
	holding.Add(len(w.machines))
	others.Add(1)
	var from time.Duration
	cut := sync.OnceFunc(func() {
		from = w.history.now() - term
		w.down.Store(victim)
		wait := must.Get(begin(victim, 2*term+time.Second))
		go func() {
			defer others.Done()
			must.Do(wait())
		}()
	})
	w.each(func(m *rig.Machine) {
		w.round(m, false, func() {
			holding.Done()
			holding.Wait()
			cut()
		})
	})
	others.Wait()
	w.each(func(m *rig.Machine) { m.Try("sync") })
	w.history.excuse(victim.Name, from)
	w.down.Store(nil)
}

// faults returns all that has gone wrong, after one more read of everything.
func (w *world) faults() []string {
	w.readAll(w.played)
	return append(w.history.violations(), w.failures...)
}
