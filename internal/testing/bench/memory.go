//go:build linux

package main

import (
	"context"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/worker"
)

// processes returns the /proc directories of each machine's processes.
func (t *trial) processes() map[*machine][]string {
	found := map[*machine][]string{}
	for _, e := range must.Get(os.ReadDir("/proc")) {
		if pid, err := strconv.Atoi(e.Name()); err != nil || pid == 1 {
			continue
		}
		dir := filepath.Join("/proc", e.Name())
		namespace, _ := os.Readlink(dir + "/ns/net") // it may have just ended
		// A child that has not called exec yet shows the benchmark's own memory.
		if exe, _ := os.Readlink(dir + "/exe"); exe == self {
			continue
		}
		if i := slices.IndexFunc(t.machines, func(m *machine) bool { return m.namespace == namespace }); i >= 0 {
			found[t.machines[i]] = append(found[t.machines[i]], dir)
		}
	}
	return found
}

var self, _ = os.Executable()

// memory sums a field of the status files on each machine, and returns the largest sum.
func (t *trial) memory(field string) (most float64) {
	for dirs := range maps.Values(t.processes()) {
		var sum float64
		for _, dir := range dirs {
			status, _ := os.ReadFile(dir + "/status") // it may have just ended
			if _, rest, ok := strings.Cut(string(status), field+":"); ok {
				sum += must.Get(strconv.ParseFloat(strings.Fields(rest)[0], 64)) * 1024
			}
		}
		most = max(most, sum)
	}
	return most
}

// watchMemory follows the kernel's high-water marks. The figure from wait4 will not
// do: it leaves out daemons, and starts from the size of the parent.
func (t *trial) watchMemory() (stop func() float64) {
	for _, dirs := range t.processes() {
		for _, dir := range dirs {
			_ = os.WriteFile(dir+"/clear_refs", []byte("5"), 0) // resets the mark, unless it has just ended
		}
	}
	var peak float64
	sample := func(context.Context) { peak = max(peak, t.memory("VmHWM")) }
	sampler := worker.NewGroup(context.Background())
	sampler.Go(func(ctx context.Context) { worker.Every(ctx, 40*time.Millisecond, sample) })
	return func() float64 {
		sampler.Stop()
		sample(context.Background())
		return peak
	}
}
