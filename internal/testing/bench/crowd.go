//go:build linux

package main

import (
	"fmt"
	"io"
	"strings"
	"time"

	"example.org/ivy/internal/testing/must"
)

func (m *machine) reads(path, text string) bool {
	var out strings.Builder
	c := m.command("ivy", "cat", path)
	c.Stdout = &out
	must.Do(m.Do(c.Start))
	return c.Wait() == nil && out.String() == text
}

func messages(members []*machine) (sum float64) {
	for _, m := range members {
		sum += ivyJSON[struct {
			Sent float64 `json:"messages_sent"`
		}](m, "daemon", "status")[0].Sent
	}
	return sum
}

// members has one of them write once a second, after each has written. It counts
// every message that any daemon sends meanwhile.
func (t *trial) members(n int) {
	n = t.scaled(n, 2+n/8)
	all := []*machine{t.machine("m0").owns()}
	for i := 1; i < n; i++ {
		all = append(all, t.machine(fmt.Sprint("m", i)).joins(all[0]))
	}
	writer := all[1]
	for _, m := range all {
		m.ivy("put", m.write("note", m.Name), "/"+m.Name)
		await(100*time.Millisecond, func() bool { return writer.reads("/"+m.Name, m.Name) })
	}
	text := "first"
	spread := func() {
		for _, m := range all {
			await(100*time.Millisecond, func() bool { return m.reads("/note", text) })
		}
	}
	writer.ivy("put", writer.write("note", text), "/note")
	spread()
	// A large view takes a moment to shed the links of its joins. If it keeps them,
	// the figure shows it.
	deadline := time.Now().Add(30 * time.Second)
	await(time.Second, func() bool {
		ends := 0
		for _, m := range all {
			ends += m.links()
		}
		return ends <= 3*n || n <= 16 || time.Now().After(deadline)
	})
	changes, before := t.scaled(10, 3), messages(all)
	t.each("change", changes, time.Second, func(i int) {
		text = fmt.Sprint("change ", i)
		writer.ivy("put", writer.write("note", text), "/note")
	})
	spread()
	t.note("messages", (messages(all)-before)/float64(changes*n))
	record := ivyJSON[struct{ Record string }](writer, "log", "/note")[0].Record
	t.note("record", float64(len(writer.ivy("object", "cat", record))))
}

// storageNodes counts round trips from outside: only the reader's link has a delay,
// so they are a read's time over that link's. Handshakes count too.
func (t *trial) storageNodes(n int) {
	n = t.scaled(n, 3+n/16)
	var entry string
	for i := range n {
		m := t.machine(fmt.Sprint("s", i))
		m.ivy("init", "--no-view", "--name", m.Name)
		m.ivy("contribute", "--max", "1GB", "--allow", "any")
		if i > 0 {
			m.ivy("peer", "add", entry)
		} else {
			entry = m.address()
		}
	}
	writer, reader := t.machine("writer").owns(), t.distant("reader", wideArea/2)
	rtt := reader.roundTrip(writer, wideArea)
	writer.ivy("peer", "add", entry)
	writer.ivy("policy", "set", "/", "--copies", "3")
	const size = 8 << 10
	reads := t.scaled(30, 3)
	for i := range reads + 1 {
		fillFile(writer.path("file"), random(byte(i), size))
		writer.ivy("put", "--copies", "3", "--timeout", "2m", "file", fmt.Sprint("/", i, "/file"))
	}
	reader.joins(writer, "--lazy").ivy("peer", "add", entry)
	writer.ivy("daemon", "stop")
	read := func(i int) {
		want := strings.TrimSuffix(string(must.Get(io.ReadAll(random(byte(i), size)))), "\n")
		expect("a file from the storage nodes", reader.ivy("cat", fmt.Sprint("/", i, "/file")), want)
	}
	read(reads) // the first waits for the writer, which would blur the rest
	begin := time.Now()
	for i := range reads {
		read(i)
	}
	trips := float64(time.Since(begin)) / float64(rtt) / float64(reads)
	if trips < 0.9 {
		fail("the reads were not cold: %.2f round trips each", trips)
	}
	t.note("trips", trips)
}

func (m *machine) address() string {
	for _, addr := range ivyJSON[struct{ Addrs []string }](m, "id")[0].Addrs {
		if strings.HasPrefix(addr, "/ip4/"+m.Addr+"/") {
			return addr
		}
	}
	fail("%s does not listen on %s", m.Name, m.Addr)
	return ""
}
