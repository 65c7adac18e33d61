//go:build linux

package main

import (
	"context"
	"encoding/json"
	"fmt"
	"html"
	"net"
	"net/http"
	"os"
	"regexp"
	"time"

	"example.org/ivy/internal/testing/must"
)

// syncthingConfig switches off all that would call a public server.
const syncthingConfig = `<configuration version="%s">
<folder id="f" path="%s" type="sendreceive" rescanIntervalS="3600" fsWatcherEnabled="true" fsWatcherDelayS="%g">
	<device id="%s"/><device id="%s"/>
	<markerName>.</markerName><caseSensitiveFS>true</caseSensitiveFS><scanProgressIntervalS>-1</scanProgressIntervalS>
	<pullerDelayS>%g</pullerDelayS><maxConcurrentWrites>16</maxConcurrentWrites>
</folder>
<device id="%[4]s"/>
<device id="%[5]s" compression="never"><address>tcp://%[7]s:22000</address><paused>%t</paused></device>
<gui enabled="true" tls="false"><address>127.0.0.1:8384</address><apikey>bench</apikey></gui>
<options>
	<listenAddress>tcp://0.0.0.0:22000</listenAddress>
	<globalAnnounceEnabled>false</globalAnnounceEnabled><localAnnounceEnabled>false</localAnnounceEnabled>
	<relaysEnabled>false</relaysEnabled><natEnabled>false</natEnabled><stunKeepaliveStartS>0</stunKeepaliveStartS>
	<urAccepted>-1</urAccepted><crashReportingEnabled>false</crashReportingEnabled><autoUpgradeIntervalH>0</autoUpgradeIntervalH>
	<startBrowser>false</startBrowser><setLowPriority>false</setLowPriority>
</options>
</configuration>`

type syncthing struct {
	*machine
	id, version string
	client      http.Client
}

func newSyncthing(m *machine) *syncthing {
	m.run("syncthing", "generate", "--no-port-probing") // makes keys, and starts nothing
	found := regexp.MustCompile(`(?s)version="(\d+)".*?<device id="([^"]+)"`).FindSubmatch(must.Get(os.ReadFile(m.path("syncthing/config.xml"))))
	dial := func(_ context.Context, network, addr string) (c net.Conn, err error) {
		err = m.Do(func() error {
			c, err = net.Dial(network, addr)
			return err
		})
		return c, err
	}
	return &syncthing{m, string(found[2]), string(found[1]), http.Client{Transport: &http.Transport{DialContext: dial}}}
}

// start returns once dir is scanned. A paused one waits for [syncthing.resume].
func (s *syncthing) start(dir string, other *syncthing, tuned, paused bool) {
	watchDelay, pullDelay := 10.0, 1.0
	if tuned {
		watchDelay, pullDelay = 0.01, 0
	}
	s.write("syncthing/config.xml", fmt.Sprintf(syncthingConfig, s.version, html.EscapeString(dir), watchDelay, s.id, other.id, pullDelay, other.Addr, paused))
	c := s.command("syncthing", "serve", "--no-browser", "--no-restart", "--no-upgrade")
	c.Env = append(c.Env, "STMONITORED=1") // spares it the memory of a supervising process
	s.launch(8384, c)
	s.holds(dir)
}

// syncthingPair shares dir from a, and returns b, which has not connected yet.
func (t *trial) syncthingPair(dir string, tuned bool) (a, b *syncthing) {
	a = newSyncthing(t.machine("a"))
	b = newSyncthing(t.machine("b"))
	a.start(dir, b, tuned, false)
	b.start(b.mkdir("out"), a, tuned, true)
	return a, b
}

func (s *syncthing) call(method, path string) *http.Response {
	request := must.Get(http.NewRequest(method, "http://127.0.0.1:8384/rest/"+path, nil))
	request.Header.Set("X-API-Key", "bench")
	return must.Get(s.client.Do(request))
}

func (s *syncthing) post(path string) {
	response := s.call(http.MethodPost, path)
	defer response.Body.Close()
	expect(path, response.Status, "200 OK")
}

func (s *syncthing) resume() { s.post("system/resume") }

func (s *syncthing) holds(dir string) { s.reaches(totalOf(dir)) }

type total struct{ LocalFiles, LocalBytes int64 }

func totalOf(dir string) (sum total) {
	for _, name := range must.Get(files(dir)) {
		sum.LocalFiles++
		sum.LocalBytes += must.Get(os.Stat(dir + "/" + name)).Size()
	}
	return sum
}

// reaches waits until the folder is idle and complete.
func (s *syncthing) reaches(want total) {
	await(100*time.Millisecond, func() bool {
		response := s.call(http.MethodGet, "db/status?folder=f")
		defer response.Body.Close()
		var status struct {
			total
			State          string
			NeedTotalItems int
		}
		if json.NewDecoder(response.Body).Decode(&status) != nil || status.State != "idle" || status.NeedTotalItems > 0 {
			return false
		}
		// The bytes include a nominal size for each directory.
		return status.LocalFiles == want.LocalFiles && status.LocalBytes >= want.LocalBytes
	})
}
