//go:build linux

package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/config"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/tree"
	"golang.org/x/sys/unix"
)

func numbered(i int) string { return fmt.Sprintf("%d/%d", i/1000, i%1000) }

// tinyFiles makes the directory "many" on a tmpfs: on a disk, making and deleting them
// would take longer than all the rest.
func (m *machine) tinyFiles(n int) {
	must.Do(unix.Mount("tmpfs", m.mkdir("many"), "tmpfs", 0, "size=90%,nr_inodes=0"))
	for i := range n {
		if i%1000 == 0 {
			m.mkdir(fmt.Sprint("many/", i/1000))
		}
		m.write("many/"+numbered(i), fmt.Sprint("file ", i))
	}
}

func (t *trial) manyFiles(n int) {
	n = t.scaled(n, n/1000)
	a := t.machine("a").owns()
	a.tinyFiles(n)
	t.time("store", func() {
		a.ivy("put", "many", "/many")
		a.storeSnapshot()
	})
	const runs = 51
	pick := func(run, skip int) int { return (run*n/runs + skip*n/runs/3) % n }
	t.each("stat", runs, 0, func(run int) {
		i := pick(run, 0)
		expect("a size", fmt.Sprint(ivyJSON[struct{ Size int }](a, "stat", "/many/"+numbered(i))[0].Size), fmt.Sprint(len(fmt.Sprint("file ", i))))
	})
	t.each("cat", runs, 0, func(run int) {
		expect("a file", a.ivy("cat", "/many/"+numbered(pick(run, 1))), fmt.Sprint("file ", pick(run, 1)))
	})
	t.each("put", runs, 0, func(run int) {
		a.ivy("put", a.write("note", fmt.Sprint("note ", run)), "/many/"+numbered(pick(run, 2))+".new")
	})
	expect("the count of names", fmt.Sprint(strings.Count(a.ivy("ls", "-R", "/many"), "\n")+1), fmt.Sprint(n+(n+999)/1000+runs))
}

// appendRecords adds one file a record through the library, with the daemon stopped.
func (m *machine) appendRecords(dir string, count int) {
	m.appendRecordsAnd(dir, count, func(*home.Home) {})
}

// appendRecordsAnd also calls afterEach after each record.
func (m *machine) appendRecordsAnd(dir string, count int, afterEach func(*home.Home)) {
	m.ivy("daemon", "stop")
	ctx, homeDir := context.Background(), m.path("home")
	n := must.Get(home.Open(homeDir, must.Get(config.Open(homeDir, home.Settings())), slog.New(slog.DiscardHandler)))
	v := must.Get(n.View(ctx, ""))
	for i := range count {
		w := v.Tree.Vault().NewWriter(ctx)
		must.Get(io.WriteString(w, fmt.Sprint("file ", i)))
		content := must.Get(w.Close())
		must.Get(v.Tree.Update(ctx, "", func(tx *tree.Txn) error {
			_, err := tx.Create(tree.New{Dir: must.Get(tx.MkdirAll(tree.Path(fmt.Sprint(dir, "/", i/1000)))), Name: fmt.Sprint(i % 1000)}, content)
			return err
		}))
		afterEach(n)
	}
	must.Do(n.Close())
}

// longHistory brings the absent member's records in a bundle: a sync would also
// send it the whole history.
func (t *trial) longHistory(records int) {
	const conflicts, late = 10, 100
	records = t.scaled(records, records/100)
	a := t.machine("a").owns()
	b := t.machine("b").joins(a)
	for _, m := range []*machine{a, b} {
		m.ivy("offline")
	}
	for _, m := range []*machine{a, b} {
		for i := range conflicts {
			m.ivy("put", m.write("clash", m.Name), fmt.Sprint("/clash", i))
		}
	}
	bundle := b.path("bundle")
	b.ivy("bundle", "create", bundle)
	a.ivy("bundle", "apply", bundle)
	a.appendRecords("/history", records)
	for range 7 {
		a.ivy("daemon", "stop")
		t.time("start", func() {
			expect("the last file", a.ivy("cat", "/history/"+numbered(records-1)), fmt.Sprint("file ", records-1))
		})
	}
	t.each("lc", 21, 0, func(int) {
		expect("conflicts", fmt.Sprint(strings.Count(a.finish(a.command("ivy", "lc"), 1), "\n")+1), fmt.Sprint(conflicts))
	})
	for i := range 5 {
		dir := fmt.Sprint("/late", i)
		b.appendRecords(dir, late)
		must.Do(os.Remove(bundle))
		b.ivy("bundle", "create", bundle)
		t.time("take", func() {
			a.ivy("bundle", "apply", bundle)
			expect("the last late file", a.ivy("cat", dir+"/"+numbered(late-1)), fmt.Sprint("file ", late-1))
		})
	}
}
