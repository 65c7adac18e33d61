//go:build linux

package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/servers"
)

// s3 starts a server in the trial's own namespace, so that its memory counts for no machine.
func (t *trial) s3() *servers.S3Server {
	must.Do(exec.Command("ip", "link", "set", "lo", "up").Run())
	return must.Get(servers.StartS3(servers.DefaultS3(), must.Get(os.MkdirTemp("", "s3"))))
}

// reaches gives m the variables of an S3 server, and relays the server's port to m's loopback.
func (m *machine) reaches(env []string) *machine {
	var endpoint string
	for _, variable := range env {
		if value, ok := strings.CutPrefix(variable, "AWS_ENDPOINT_URL="); ok {
			endpoint = value
		}
	}
	m.env = slices.Concat(env, []string{
		"AWS_DEFAULT_REGION=" + servers.Region,
		"RESTIC_REPOSITORY=s3:" + endpoint + "/" + servers.Bucket + "/restic",
	})
	address := strings.TrimPrefix(endpoint, "http://")
	var listener net.Listener
	must.Do(m.Do(func() (err error) {
		listener, err = net.Listen("tcp", address)
		return err
	}))
	go func() {
		for {
			near := must.Get(listener.Accept())
			far := must.Get(net.Dial("tcp", address))
			go relay(near, far)
			go relay(far, near)
		}
	}()
	return m
}

func relay(to, from net.Conn) {
	defer to.Close()
	_, _ = io.Copy(to, from) // either end reports a broken connection
}

// admits makes an empty home a member by its key alone, so that the two never meet.
func (m *machine) admits(other *machine) {
	other.ivy("init", "--no-view", "--name", other.Name)
	m.ivy("view", "add", other.ivy("id"))
}

func (m *machine) restores(url, path string) {
	m.ivy("remote", "add", "box", url)
	m.ivy("sync")
	m.ivy("get", path, "out")
}

func ivyS3(t *trial) {
	server, tree := t.s3(), t.tree()
	a := t.machine("a").reaches(server.Env).owns()
	b := t.machine("b").reaches(server.Env)
	a.admits(b)
	b.ivy("daemon", "stop")
	a.ivy("remote", "add", "box", server.URL)
	t.time("backup", func() {
		a.ivy("put", tree, "/data")
		a.ivy("sync")
	})
	a.ivy("daemon", "stop")
	t.time("restore", func() { b.restores(server.URL, "/data") })
	must.Do(sameFiles(b.path("out"), tree))
}

func resticS3(t *trial) {
	server, tree := t.s3(), t.tree()
	a := t.machine("a").reaches(server.Env)
	b := t.machine("b").reaches(server.Env)
	a.run("restic", "init", "-q")
	t.time("backup", func() { a.resticBackup(tree) })
	t.time("restore", func() { b.run("restic", "restore", "-q", "--no-lock", "latest", "--target", "out") })
	must.Do(sameFiles(b.path("out"), tree))
}

// requests counts what a remote costs after some changes, each of which was sent by itself.
// Each machine has a proxy of its own, which counts.
func (t *trial) requests(history int) {
	// This many changes include their share of merges.
	const changes = 32
	history = t.scaled(history, history/100)
	server := t.s3()
	writer, reader := servers.NewProxy(labOwner{}, server), servers.NewProxy(labOwner{}, server)
	a := t.machine("a").reaches(writer.Env).owns()
	b := t.machine("b").reaches(reader.Env)
	a.admits(b)
	poll := must.Get(time.ParseDuration(a.ivy("config", "get", home.SettingPoll)))
	for _, m := range []*machine{a, b} {
		m.ivy("config", "set", home.SettingPoll, "0")
	}
	a.ivy("remote", "add", "box", server.URL)
	a.appendRecordsAnd("/history", history, func(h *home.Home) {
		must.Get(h.Sync(context.Background(), home.SyncRequest{}))
	})
	a.ivy("sync")

	b.restores(server.URL, "/history")
	t.note("newcomer", untilQuiet(reader, settling))
	for i := range history {
		expect("a restored file", string(must.Get(os.ReadFile(b.path("out/"+numbered(i))))), fmt.Sprint("file ", i))
	}

	untilQuiet(writer, settling)
	for i := range changes {
		text := fmt.Sprint("note ", i)
		a.ivy("put", a.write("note", text), "/note")
		a.ivy("sync")
		b.ivy("sync")
		expect("the change", b.ivy("cat", "/note"), text)
	}
	t.note("writer", untilQuiet(writer, settling)/changes)
	t.note("reader", untilQuiet(reader, settling)/changes)
	t.note("idle", b.requestsOfPoll(reader)*float64(time.Hour)/float64(poll))
}

// settling is longer than a daemon waits before it pushes.
const settling = 1500 * time.Millisecond

// untilQuiet counts the requests since the last count, until none has come for a while.
func untilQuiet(p *servers.Proxy, quiet time.Duration) float64 {
	total := p.Take().Total()
	for {
		time.Sleep(quiet)
		more := p.Take().Total()
		if more == 0 {
			return float64(total)
		}
		total += more
	}
}

// requestsOfPoll returns the mean of a few idle polls. It leaves out the first two, since a
// daemon that starts makes its daily search for missing files.
func (m *machine) requestsOfPoll(p *servers.Proxy) (mean float64) {
	const skipped, counted = 2, 4
	m.ivy("config", "set", home.SettingPoll, "2s")
	m.ivy("daemon", "stop")
	m.ivy("daemon", "start")
	for i := range skipped + counted {
		var first int
		await(10*time.Millisecond, func() bool {
			first = p.Take().Total()
			return first > 0
		})
		requests := float64(first) + untilQuiet(p, 400*time.Millisecond)
		if i >= skipped {
			mean += requests / counted
		}
	}
	return mean
}
