//go:build linux

package main

import (
	"fmt"
	"os"

	"example.org/ivy/internal/testing/must"
)

func farRow() row {
	return row{name: "far", about: "join and extract 256 MiB over a clean line of 80 ms", sides: []side{
		{name: "ivy", run: func(t *trial) { t.ivyJoinFrom(t.farPair()) }},
		{name: "rsync", run: func(t *trial) { t.rsyncJoinFrom(t.farPair()) }},
	}, lines: []line{{work: "Join and extract 256 MiB at 80 ms", figure: "join", target: times(1.3, "rsync")}}}
}

// farPair returns the two ends of a long, fast line, and what is to cross it.
func (t *trial) farPair() (a, b *machine, dir string) {
	a, b = t.machine("a"), t.distantAndFast("b", wideArea/2)
	a.allowBuffers(64 << 20)
	b.allowBuffers(64 << 20)
	t.note("rtt", b.roundTrip(a, wideArea).Seconds())
	return a, b, t.input("half", func(dir string) { fillFile(dir+"/big", random(1, t.bigSize()/2)) })
}

// allowBuffers lets TCP's buffers grow to size. These settings belong to m's namespace.
func (m *machine) allowBuffers(size int) {
	for _, name := range []string{"tcp_rmem", "tcp_wmem"} {
		must.Do(m.Do(func() error {
			return os.WriteFile("/proc/sys/net/ipv4/"+name, fmt.Append(nil, "4096 131072 ", size), 0)
		}))
	}
}
