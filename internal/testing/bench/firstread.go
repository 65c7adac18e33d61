//go:build linux

package main

func firstReadRow() row {
	return row{name: "first-read", about: "the first read of a new daemon, with another member's stopped", once: true, sides: []side{
		{name: "ivy", run: ivyFirstRead},
	}, lines: []line{{work: "Daemon start and first read, another member's stopped", figure: "start", target: bound{limit: 0.1}}}}
}

func ivyFirstRead(t *trial) {
	a := t.machine("a").owns()
	b := t.machine("b").joins(a)
	a.ivy("put", a.write("note", "text"), "/note")
	a.ivy("daemon", "stop")
	for range 7 {
		b.ivy("daemon", "stop")
		t.time("start", func() { expect("the file", b.ivy("cat", "/note"), "text") })
	}
}
