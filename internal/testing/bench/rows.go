//go:build linux

package main

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"example.org/ivy/internal/testing/servers"
)

// row is what can be run alone: sides that do the same work, and the lines of the
// tables that their figures fill.
type row struct {
	name, about string
	needs       []string
	once        bool // its trials are long, and steady or repeated within
	growth      bool
	sides       []side
	lines       []line
}

// side is named after its tool, with a variant after a space.
type side struct {
	name  string
	run   func(*trial)
	waits bool          // it hardly uses the processor, so it can run beside the others
	limit time.Duration // for a peer that may hang: the row goes on without it after so long
}

func (s side) tool() string { return strings.Fields(s.name)[0] }

func choose(names []string) (chosen []row, err error) {
	all := rows()
	for _, name := range names {
		i := slices.IndexFunc(all, func(r row) bool { return r.name == name })
		if i < 0 {
			return nil, fmt.Errorf("there is no row %q; -list shows them", name)
		}
		chosen = append(chosen, all[i])
	}
	if len(names) == 0 {
		return all, nil
	}
	return chosen, nil
}

// rows puts the most telling first.
func rows() []row {
	return []row{
		treeRow(),
		bigRow(),
		changeRow(),
		andrewRow(),
		turnsRow(),
		appendRow(),
		sqliteRow(),
		joinTreeRow(),
		joinBigRow(),
		folderRow(),
		farRow(),
		firstReadRow(),
		linkRow(),
		httpRow(),
		s3Row(),
		memoryRow(),
		tinyRow(),
		millionRow(),
		checkRow(),
		recordsRow(),
		filesRow(),
		membersRow(),
		nodesRow(),
		requestsRow(),
		wideRow(),
	}
}

func treeRow() row {
	return row{name: "tree", about: "store TREE, store it again, list, extract; disk", sides: []side{
		{name: "ivy", run: ivyTree}, {name: "restic", run: resticTree}, {name: "git", run: gitTree},
		{name: "kubo", run: kuboTree}, {name: "cp", run: func(t *trial) { t.copy(t.tree()) }},
	}, lines: []line{
		{work: "Store TREE", figure: "store", target: times(0.5, "restic"), aim: times(1, "cp")},
		{work: "Store TREE and the snapshot that Ivy puts off", figure: "settled", peers: []string{}, aim: bound{limit: 0.5, side: "restic", figure: "store"}},
		{work: "Store TREE again, unchanged", figure: "again", target: times(1, "git"), aim: times(0.5, "git")},
		{work: "Extract TREE", figure: "extract", target: times(1, "git"), aim: times(0.6, "git")},
		{work: "List one directory", figure: "ls", target: times(0.35, "kubo"), aim: times(2, "git")},
		{work: "Disk for TREE", figure: "disk", unit: megabytes, target: times(1.25, "restic"), aim: bound{limit: 1, side: "git", figure: "packed"}},
		peakLine("Peak memory, storing TREE"),
	}}
}

func peakLine(work string) line {
	return line{work: work, figure: "store", peak: true, unit: mebibytes, target: bound{limit: 200 << 20}, aim: bound{limit: 100 << 20}}
}

func insertLine(what, figure string) line {
	return line{work: "BIG with 100 bytes inserted: " + what, figure: figure, unit: megabytes, target: bound{limit: 1e6}, aim: bound{limit: 0.25e6}}
}

func bigRow() row {
	return row{name: "big", about: "store and extract BIG; new bytes after an insert", sides: []side{
		{name: "ivy", run: ivyBig}, {name: "restic", run: resticBig}, {name: "git", run: gitBig},
		{name: "kubo", run: kuboBig}, {name: "cp", run: func(t *trial) { t.copy(t.big()) }},
	}, lines: []line{
		{work: "Store BIG", figure: "store", target: times(0.4, "restic"), aim: times(1.1, "cp")},
		{work: "Extract BIG", figure: "extract", target: times(0.7, "git"), aim: times(0.6, "git")},
		insertLine("stored", "insert"),
		peakLine("Peak memory, storing BIG"),
	}}
}

func changeRow() row {
	return row{name: "change", about: "a small change on one machine, read on another", sides: []side{
		{name: "ivy", run: ivyChange}, {name: "git", run: gitChange},
		{name: "syncthing", run: func(t *trial) { t.syncthingChange(2, false) }},
		{name: "syncthing tuned", run: func(t *trial) { t.syncthingChange(7, true) }},
	}, lines: []line{
		{work: "Small change on a, read on b", figure: "change", target: times(0.15, "git"), aim: times(1, "syncthing tuned")},
	}}
}

func andrewRow() row {
	peers := []string{"sshfs", "loopback", "native"}
	return row{name: "andrew", about: "the Andrew run on a mount", needs: []string{"git"}, sides: []side{
		{name: "ivy", run: func(t *trial) { t.andrewLocal(t.ivySite(1, 0)) }},
		{name: "ivy connected", run: func(t *trial) { t.andrewLocal(t.ivySite(2, 0)) }},
		{name: "sshfs", run: func(t *trial) { t.andrewLocal(t.sshfsSite(1, 0)) }},
		{name: "loopback", run: func(t *trial) { t.andrewLocal(t.loopbackSite()) }},
		{name: "native", run: func(t *trial) { t.andrewLocal(t.nativeSite()) }},
	}, lines: []line{
		{work: "Andrew run, 1,583 files, one node", figure: "andrew", peers: peers, target: times(1.25, "loopback"), aim: times(0.5, "sshfs")},
		{work: "Andrew run, a second member connected", side: "ivy connected", figure: "andrew", peers: peers, target: times(0.6, "sshfs"), aim: times(1.25, "loopback")},
	}}
}

func joinTreeRow() row {
	return row{name: "join-tree", about: "join and extract TREE", sides: []side{
		{name: "ivy", run: func(t *trial) { t.ivyJoin(t.tree()) }},
		{name: "git", run: gitJoin},
		{name: "rsync", run: func(t *trial) { t.rsyncJoin(t.tree()) }},
		{name: "kubo", run: func(t *trial) { t.kuboJoin(t.tree()) }, limit: time.Minute},
		{name: "syncthing", run: func(t *trial) { t.syncthingJoin(t.tree()) }},
	}, lines: []line{{work: "Join and extract TREE", figure: "join", target: times(1, "git"), aim: times(1, "rsync")}}}
}

func joinBigRow() row {
	return row{name: "join-big", about: "join and extract BIG; bytes sent after an insert", sides: []side{
		{name: "ivy", run: ivyJoinBig}, {name: "syncthing", run: syncthingJoinBig}, {name: "rsync", run: rsyncJoinBig},
		{name: "kubo", run: func(t *trial) { t.kuboJoin(t.big()) }},
	}, lines: []line{
		{work: "Join and extract BIG", figure: "join", target: times(0.55, "syncthing"), aim: times(1.5, "rsync")},
		insertLine("sent", "sent"),
	}}
}

func s3Row() row {
	return row{name: "s3", about: "TREE to an S3 remote, and back into an empty home", needs: s3Server(), sides: []side{
		{name: "ivy", run: ivyS3}, {name: "restic", run: resticS3},
	}, lines: []line{
		{work: "TREE to an S3 remote", figure: "backup", target: times(0.6, "restic")},
		{work: "TREE from an S3 remote into an empty home", figure: "restore", target: times(0.6, "restic")},
	}}
}

func s3Server() []string { return []string{string(servers.DefaultS3())} }

func memoryRow() row {
	return row{name: "memory", about: "memory when idle, and with a 2 GiB file", once: true, sides: []side{
		{name: "ivy", run: ivyMemory}, {name: "syncthing", run: syncthingMemory},
	}, lines: []line{
		{work: "Peak memory, storing and reading 2 GiB", figure: "huge", unit: mebibytes, target: bound{limit: 200 << 20}, aim: bound{limit: 100 << 20}},
		{work: "Idle memory, 10 s after storing TREE", figure: "idle", unit: mebibytes, target: bound{limit: 60 << 20}, aim: bound{limit: 30 << 20}},
	}}
}

func checkRow() row {
	r := row{name: "check", about: "check 300,000 tiny files, and read all their data", once: true, sides: []side{
		{name: "ivy", run: ivyCheck}, {name: "restic", run: resticCheck},
	}}
	for _, l := range []line{{work: "Check 300,000 files", figure: "check"}, {work: "Check 300,000 files and their data", figure: "data"}} {
		l.target = times(1.5, "restic")
		peak := line{work: l.work + ": peak memory", figure: l.figure, peak: true, unit: mebibytes, target: bound{limit: 200 << 20}}
		r.lines = append(r.lines, l, peak)
	}
	return r
}

func wideRow() row {
	r := row{name: "wide", about: "Andrew runs, a commit and an update at 80 ms", once: true, needs: append([]string{"git"}, wirefilter...)}
	for n := 1; n <= 4; n++ {
		ivy, peer := fmt.Sprintf("ivy (%d)", n), fmt.Sprintf("sshfs (%d)", n)
		r.sides = append(r.sides,
			side{name: ivy, run: func(t *trial) { t.andrewWide(t.ivySite(4, wideArea), n) }},
			side{name: peer, run: func(t *trial) { t.andrewWide(t.sshfsSite(n, wideArea), n) }, waits: true})
		work := fmt.Sprintf("Andrew run at 80 ms, %d files, %d writing", wideFiles, n)
		r.lines = append(r.lines, line{work: work, side: ivy, figure: "andrew", peers: []string{peer}, target: times(0.05, peer)})
	}
	r.sides = append(r.sides,
		side{name: "ivy", run: func(t *trial) { t.repository(t.ivySite(4, wideArea)) }},
		side{name: "sshfs", run: func(t *trial) { t.repository(t.sshfsSite(2, wideArea)) }, waits: true},
		side{name: "ivy async", run: func(t *trial) { t.andrewWide(t.ivySite(4, wideArea, "--async"), 1) }})
	r.lines = append(r.lines,
		line{work: "Andrew run at 80 ms, 1 writing, --async", side: "ivy async", figure: "andrew", peers: []string{"sshfs (1)"}, target: times(0.05, "sshfs (1)")},
		line{work: "Commit 38 of 251 files at 80 ms", figure: "commit", peers: []string{"sshfs"}, target: times(0.1, "sshfs")},
		line{work: "Update another member at 80 ms", figure: "update", peers: []string{"sshfs"}})
	return r
}

// growthRow runs Ivy at two sizes.
func growthRow(name, about string, run func(*trial, int), small, large int, lines ...line) row {
	for i := range lines {
		lines[i].work = about + ": " + lines[i].work
		lines[i].side = larger
	}
	return row{name: name, about: about, once: true, growth: true, lines: lines, sides: []side{
		{name: smaller, run: func(t *trial) { run(t, small) }},
		{name: larger, run: func(t *trial) { run(t, large) }},
	}}
}

const smaller, larger = "ivy small", "ivy large"

func filesRow() row {
	return growthRow("files", "100,000 → 1,000,000 files", (*trial).manyFiles, 100_000, 1_000_000,
		line{work: "stat", figure: "stat", target: times(1.5, smaller)},
		line{work: "cat", figure: "cat", target: times(1.5, smaller)},
		line{work: "small put", figure: "put", target: times(1.5, smaller)},
		line{work: "store all, with the snapshot", figure: "store", target: times(12, smaller)})
}

func recordsRow() row {
	return growthRow("records", "10,000 → 100,000 records", (*trial).longHistory, 10_000, 100_000,
		line{work: "daemon start and first read", figure: "start", target: times(1.5, smaller)},
		line{work: "lc", figure: "lc", target: times(1.5, smaller)},
		line{work: "take in 100 from a long-absent member", figure: "take", target: times(1.5, smaller)})
}

func membersRow() row {
	return growthRow("members", "4 → 32 members", (*trial).members, 4, 32,
		line{work: "bytes per record", figure: "record", unit: plain, target: times(1.5, smaller)},
		line{work: "messages per member per change", figure: "messages", unit: plain, target: bound{limit: 4}})
}

func requestsRow() row {
	r := growthRow("requests", "100 → 10,000 changes on S3", (*trial).requests, 100, 10_000,
		line{work: "requests per change, writer", figure: "writer", unit: plain},
		line{work: "requests per change, reader", figure: "reader", unit: plain},
		line{work: "requests per idle hour", figure: "idle", unit: plain},
		line{work: "requests for a newcomer to restore", figure: "newcomer", unit: plain})
	r.needs = s3Server()
	return r
}

func nodesRow() row {
	r := growthRow("nodes", "8 → 32 storage nodes", (*trial).storageNodes, 8, 32,
		line{work: "round trips per cold read", figure: "trips", unit: plain, target: times(math.Log(32)/math.Log(8), smaller)})
	r.needs = wirefilter
	return r
}
