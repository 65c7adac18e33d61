package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"example.org/ivy/internal/testing/must"
)

// browser is one tab of a headless Chromium, driven over its DevTools pipe.
type browser struct {
	t       *testing.T
	to      io.Writer
	from    *bufio.Reader
	session string
	calls   int
}

func (s site) browser() *browser {
	profile := s.t.TempDir()
	c := s.client("chromium", "--headless", "--remote-debugging-pipe", "--user-data-dir="+profile,
		"--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--no-first-run", "--no-proxy-server",
		"--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-extensions",
		"--disable-crash-reporter", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "about:blank")
	commands, to, err := os.Pipe()
	s.ok(err)
	from, answers, err := os.Pipe()
	s.ok(err)
	c.ExtraFiles = []*os.File{commands, answers}
	c.Stderr = io.Discard // so that Wait also waits for its children
	s.ok(c.Start())
	commands.Close()
	answers.Close()
	s.t.Cleanup(func() {
		fmt.Fprint(to, `{"id":0,"method":"Browser.close"}`+"\x00")
		_ = c.Wait() // how it ends does not matter
		to.Close()
		from.Close()
	})
	b := &browser{t: s.t, to: to, from: bufio.NewReader(from)}
	b.call("Browser.setDownloadBehavior", `{"behavior":"deny"}`)
	tab := b.call("Target.createTarget", `{"url":"about:blank"}`).TargetID
	b.session = b.call("Target.attachToTarget", `{"flatten":true,"targetId":"`+tab+`"}`).SessionID
	return b
}

type browserResult struct {
	TargetID, SessionID, ErrorText string
	Result                         struct{ Value string }
}

func (b *browser) call(method, params string) browserResult {
	b.t.Helper()
	b.calls++
	fmt.Fprintf(b.to, `{"id":%d,"sessionId":%q,"method":%q,"params":%s}`+"\x00", b.calls, b.session, method, params)
	for {
		text, err := b.from.ReadBytes(0)
		must.Succeed(b.t, err)
		var answer struct {
			ID     int
			Result browserResult
		}
		must.Succeed(b.t, json.Unmarshal(text[:len(text)-1], &answer))
		if answer.ID == b.calls {
			return answer.Result
		}
	}
}

func (b *browser) eval(script string) string {
	return b.call("Runtime.evaluate", fmt.Sprintf(`{"awaitPromise":true,"expression":%s}`, must.Get(json.Marshal(script)))).Result.Value
}

// visit reports whether the address was shown as a page.
func (b *browser) visit(address string) bool {
	if b.call("Page.navigate", fmt.Sprintf(`{"url":%q}`, address)).ErrorText != "" {
		return false
	}
	must.Eventually(b.t, "the page is loaded", func() bool { return b.eval("document.readyState") == "complete" })
	return true
}

func TestGatewayInChromium(t *testing.T) {
	s := newSite(t)
	b := s.browser()
	for _, name := range hostileNames {
		s.wants(201, "PUT", "/"+url.PathEscape(name), name)
	}
	s.ivy("ln", "-s", "<script>document.title='ran'</script>", "/pub/\xff\xff")
	must.Equal(t, b.visit(strings.Replace(s.url, "//", "//any:"+s.link+"@", 1)+"/"), true)
	must.Equal(t, b.visit(s.url+"/"), true) // the browser remembers the password
	must.Equal(t, b.eval("document.title"), "Index of /")
	must.Equal(t, b.eval("window.origin"), "null")
	must.Equal(t, b.eval("String(document.querySelectorAll('script, img').length)"), "0")
	s.says(b.eval("document.body.innerText"), hostileNames[2])
	hrefs := strings.Fields(b.eval("[...document.links].map(a => a.href).join(' ')"))
	must.Equal(t, len(hrefs), len(hostileNames)+1)
	for i, name := range hostileNames {
		s.holds(strings.TrimPrefix(hrefs[i], s.url), name)
	}

	// Another site serves the same files, which shows that they do run where they may.
	var runs atomic.Int32
	pages := map[string]string{}
	other := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/ran" {
			runs.Add(1)
		}
		if strings.HasSuffix(r.URL.Path, ".svg") {
			w.Header().Set("Content-Type", "image/svg+xml")
		}
		fmt.Fprint(w, pages[r.URL.Path])
	}))
	script := fmt.Sprintf(`<script>r = new XMLHttpRequest(); r.open("GET", "http://%s/ran?" + Math.random(), false); r.send()</script>`, other.Listener.Addr())
	pages["/page.svg"] = `<svg xmlns="http://www.w3.org/2000/svg">` + script + `</svg>`
	for _, path := range []string{"/page.html", "/page.txt", "/page.png", "/page"} {
		pages[path] = "<!doctype html>" + script
	}
	other.Start()
	defer other.Close()
	for path, text := range pages {
		s.wants(201, "PUT", path, text)
		must.Equal(t, b.visit(s.url+path), slices.Contains([]string{"/page.txt", "/page.png"}, path))
	}
	must.Equal(t, runs.Load(), 0)
	b.visit(other.URL + "/page.svg")
	b.visit(other.URL + "/page.html")
	must.Equal(t, runs.Load(), 2)

	for _, method := range []string{"GET", "PUT", "DELETE", "POST"} {
		attempt := fmt.Sprintf(`fetch(%q, {method: %q, credentials: "include"}).then(() => "answered", () => "blocked")`, s.url+"/page.txt", method)
		must.Equal(t, b.eval(attempt), "blocked")
	}
	s.holds("/page.txt", pages["/page.txt"])
}
