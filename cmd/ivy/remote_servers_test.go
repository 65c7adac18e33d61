package main

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/servers"
)

// shareThrough has a switched off before b starts.
func shareThrough(t *testing.T, url string, env []string) (a, b machine) {
	a = owner(t)
	b = a.listed("b")
	b.ivy("daemon", "stop")
	a.addBox(url, env)
	a.put("/data", megabyte)
	a.ivy("sync")
	a.ivy("daemon", "stop")
	b.addBox(url, env)
	b.ivy("sync")
	b.reads("/data", megabyte)
	return a, b
}

func TestSharingOverSFTP(t *testing.T) {
	t.Parallel()
	server := servers.SSH(t)
	a, b := shareThrough(t, server.URL, append(server.Env, "PATH="+os.Getenv("PATH")))
	server.Stop()
	b.put("/b", 1000)
	b.exits(5, "sync")
	server.Start()
	settled(b, a)
	a.ivy("check", "--remote", "box", "--data")
}

func TestSharingOverS3(t *testing.T) {
	t.Parallel()
	server := servers.S3(t)
	proxy := servers.NewProxy(t, server)
	a, b := shareThrough(t, proxy.URL, proxy.Env)
	var said []string
	exits := func(code int, o outcome) {
		t.Helper()
		said = append(said, o.stdout, o.stderr)
		if o.code != code {
			t.Fatalf("exit %d, want %d: %s", o.code, code, o.stderr)
		}
	}

	// Wrong credentials do not replace the ones that work.
	wrong := append(slices.Clone(proxy.Env), "AWS_SECRET_ACCESS_KEY=x"+server.Secret)
	exits(6, a.tryWith(wrong, "remote", "add", "box", proxy.URL))
	exits(0, a.try("sync"))

	// Those that have expired are renewed.
	proxy.Intercept(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		servers.Refuse(w, r, http.StatusForbidden, "AccessDenied", "expired")
	})
	a.put("/more", 1000)
	exits(6, a.try("sync", "--json"))
	exits(0, a.try("remote", "ls", "--json"))
	exits(0, a.try("status", "--json"))
	proxy.Intercept(nil)
	a.ivy("daemon", "stop")
	saved := filepath.Join(a.home, "remotes", "box")
	outdated := strings.ReplaceAll(string(must.Get(os.ReadFile(saved))), server.Secret, "x"+server.Secret)
	a.ok(os.WriteFile(saved, []byte(outdated), 0o600))
	exits(6, a.try("sync"))
	exits(0, a.tryWith(proxy.Env, "remote", "add", "box", proxy.URL, "--json"))
	settled(a, b)

	for _, m := range []machine{a, b} {
		files, _ := filesIn(m.home)
		for _, file := range files {
			if filepath.Base(filepath.Dir(file)) == "remotes" {
				must.Equal(t, must.Get(os.Stat(file)).Mode().Perm(), 0o600)
			} else if data, err := os.ReadFile(file); err == nil {
				said = append(said, string(data))
			}
		}
	}
	for _, m := range []machine{a, b} {
		m.ivy("daemon", "stop")
	}
	client := server.Client()
	for object := range client.ListObjects(t.Context(), servers.Bucket, minio.ListObjectsOptions{Recursive: true}) {
		body := must.Get(client.GetObject(t.Context(), servers.Bucket, object.Key, minio.GetObjectOptions{}))
		said = append(said, string(must.Get(io.ReadAll(body))))
	}
	must.Equal(t, strings.Contains(strings.Join(said, ""), server.Secret), false)
}

func TestAnUnreliableBucket(t *testing.T) {
	t.Parallel()
	proxy := servers.NewProxy(t, servers.S3(t))
	proxy.PageSize(1)
	a, b := shareThrough(t, proxy.URL, proxy.Env)
	proxy.Throttle(2)
	a.put("/throttled", 1000)
	a.ivy("sync")
	proxy.Cut(2)
	b.ivy("sync")
	b.reads("/throttled", 1000)

	proxy.PageSize(0)
	proxy.Stale(true)
	b.ivy("sync")
	a.put("/stale", 1000)
	a.ivy("sync")
	a.ivy("gc", "--grace", "0s")
	b.says(b.exits(5, "sync").stderr, "out of date")
	proxy.Stale(false)
	settled(a, b)
	b.reads("/stale", 1000)
	b.ivy("check", "--remote", "box", "--data")
}

// idlesOnListings checks that m's polls are nothing but listings of the heads.
func (m machine) idlesOnListings(proxy *servers.Proxy, next servers.Interceptor) {
	m.t.Helper()
	var polls, others atomic.Int64
	proxy.Intercept(func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if servers.IsList(r) && strings.HasSuffix(r.URL.Query().Get("prefix"), "heads/") {
			polls.Add(1)
		} else {
			others.Add(1)
		}
		next(w, r, server)
	})
	m.ivy("config", "set", "remote.poll", "1s")
	// The first round looks at everything, and can list the heads more than once.
	must.Eventually(m.t, "the first polls", func() bool { return polls.Load() >= 4 })
	others.Store(0)
	start := time.Now()
	before := polls.Load()
	must.Eventually(m.t, "further polls", func() bool { return polls.Load() >= before+3 })
	must.Equal(m.t, others.Load(), 0)
	// A slow machine only makes this longer.
	if took := time.Since(start); took < 3*time.Second/2 {
		m.t.Errorf("three listings in %s are more than one for each poll", took)
	}
}

func TestAnIdlePollIsOneListing(t *testing.T) {
	t.Parallel()
	proxy := servers.NewProxy(t, servers.S3(t))
	_, b := shareThrough(t, proxy.URL, proxy.Env)
	b.idlesOnListings(proxy, func(w http.ResponseWriter, r *http.Request, next http.Handler) { next.ServeHTTP(w, r) })
}

func TestAReaderNeedsNoRightToWriteToABucket(t *testing.T) {
	t.Parallel()
	server := servers.S3(t)
	proxy := servers.NewProxy(t, server)
	readOnly := func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if r.Method == http.MethodGet || r.Method == http.MethodHead {
			next.ServeHTTP(w, r)
		} else {
			servers.Refuse(w, r, http.StatusForbidden, "AccessDenied", "read only")
		}
	}
	proxy.Intercept(readOnly)
	a := owner(t)
	b := a.listed("b")
	a.addBox(server.URL, server.Env)
	a.put("/f", 1000)
	a.ivy("sync")
	b.addBox(proxy.URL, proxy.Env)
	for range 2 {
		b.ivy("daemon", "stop")
		b.ivy("sync")
		b.reads("/f", 1000)
	}
	b.idlesOnListings(proxy, readOnly)
	b.put("/b", 1000)
	b.exits(6, "sync")
	must.Equal(t, b.box().Unsent, 1)
}
