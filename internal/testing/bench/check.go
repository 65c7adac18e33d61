//go:build linux

package main

const checkedFiles, checkRuns = 300_000, 3

// ivyCheck gives each check a new daemon, so that no memory of earlier work counts.
func ivyCheck(t *trial) {
	a := t.machine("a").owns()
	a.tinyFiles(t.scaled(checkedFiles, 100))
	a.ivy("put", "many", "/many")
	a.storeSnapshot()
	check := func(figure string, args ...string) {
		a.ivy("daemon", "stop")
		a.ivy("ls", "/")
		t.time(figure, func() { a.ivy(args...) })
	}
	for range checkRuns {
		check("check", "check")
		check("data", "check", "--data")
	}
}

func resticCheck(t *trial) {
	a := t.machine("a")
	a.tinyFiles(t.scaled(checkedFiles, 100))
	a.run("restic", "init", "-q")
	a.resticBackup(a.path("many"))
	for range checkRuns {
		t.time("check", func() { a.run("restic", "check", "-q") })
		t.time("data", func() { a.run("restic", "check", "-q", "--read-data") })
	}
}
