//go:build linux

package main

import (
	"os"
	"time"

	"example.org/ivy/internal/testing/must"
)

func folderRow() row {
	return row{name: "folder", about: "add TREE as a folder, until another member's has it", sides: []side{
		{name: "ivy", run: ivyFolder},
		{name: "rsync", run: func(t *trial) { t.rsyncJoin(t.tree()) }},
	}, lines: []line{{work: "Add TREE as a folder, until another member's has it", figure: "join", target: times(2, "rsync")}}}
}

// ivyFolder waits for names alone, since a folder gives a file its name once it is whole.
func ivyFolder(t *trial) {
	a := t.machine("a").owns()
	b := t.machine("b").joins(a)
	a.run("cp", "-r", t.tree(), "work") // a folder gets a marker
	b.ivy("folder", "add", b.path("out"), "/data")
	names := must.Get(files(t.tree()))
	t.join(b, t.tree(), func() {
		a.ivy("folder", "add", a.path("work"), "/data")
		for _, name := range names {
			await(5*time.Millisecond, func() bool {
				_, err := os.Lstat(b.path("out/" + name))
				return err == nil
			})
		}
	})
}
