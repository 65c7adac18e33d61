package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"encoding/xml"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"example.org/ivy/internal/testing/must"
)

// site is a home that serves, and a link to its /pub.
type site struct {
	machine
	url, link string
}

func newSite(t *testing.T) site {
	t.Parallel()
	s := site{machine: newMachines(t, t.TempDir())[0]}
	s.ivy("mkdir", "/pub")
	s.url = strings.TrimSuffix(strings.TrimSpace(s.ivy("serve")), "/")
	return s.through("/pub", "--write")
}

// through returns the site as the holder of a new link sees it.
func (s site) through(args ...string) site {
	s.link = strings.TrimSpace(s.ivy(append([]string{"link", "new"}, args...)...))
	return s
}

type reply struct {
	status int
	header http.Header
	body   string
}

// send takes headers as "Name: value".
func (s site) send(method, path, body string, headers ...string) (reply, error) {
	r := must.Get(http.NewRequest(method, s.url+path, strings.NewReader(body)))
	r.Header.Set("Authorization", "Bearer "+s.link)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Set(name, value)
	}
	transport := &http.Transport{DisableKeepAlives: true}
	answer, err := transport.RoundTrip(r)
	if err != nil {
		return reply{}, err
	}
	defer answer.Body.Close()
	text, err := io.ReadAll(answer.Body)
	return reply{answer.StatusCode, answer.Header, string(text)}, err
}

func (s site) wants(status int, method, path, body string, headers ...string) reply {
	s.t.Helper()
	r, err := s.send(method, path, body, headers...)
	if err != nil || r.status != status {
		s.t.Fatalf("%s %s %q: %d %.300q, %v; want %d", method, path, headers, r.status, r.body, err, status)
	}
	return r
}

func (s site) holds(path, text string) {
	s.t.Helper()
	must.Equal(s.t, s.wants(200, "GET", path, "").body, text)
}

// begin sends the start of a request, as no well-behaved client would.
func (s site) begin(line, rest string) *net.TCPConn {
	c := must.Get(net.Dial("tcp", strings.TrimPrefix(s.url, "http://")))
	s.t.Cleanup(func() { c.Close() })
	fmt.Fprintf(c, "%s HTTP/1.1\r\nHost: gateway\r\nAuthorization: Bearer %s\r\n%s", line, s.link, rest)
	return c.(*net.TCPConn)
}

func statusFrom(r io.Reader) int {
	answer := must.Get(http.ReadResponse(bufio.NewReader(r), nil))
	return answer.StatusCode
}

func (s site) hrefs(path, depth string) []string {
	s.t.Helper()
	var found struct {
		Hrefs []string `xml:"response>href"`
	}
	s.ok(xml.Unmarshal([]byte(s.wants(207, "PROPFIND", path, "", "Depth: "+depth).body), &found))
	for i, href := range found.Hrefs {
		found.Hrefs[i] = must.Get(url.PathUnescape(href))
	}
	return found.Hrefs
}

func TestGatewayNeedsALink(t *testing.T) {
	s := newSite(t)
	s.put("/secret", 10)
	s.ivy("ln", "-s", "../secret", "/pub/out")
	s.wants(201, "PUT", "/a", "one")
	for _, method := range []string{"GET", "OPTIONS", "PROPFIND", "PUT", "BREW"} {
		for _, credential := range []string{"", "Bearer x", "Bearer " + s.link[:len(s.link)-3], "Digest " + s.link} {
			r := s.wants(401, method, "/a", "", "Authorization: "+credential)
			s.says(r.header.Get("WWW-Authenticate"), "Basic ")
			must.Equal(t, strings.Contains(r.body, s.link[:30]), false)
		}
	}
	for _, path := range []string{"/../secret", "/%2e%2e/secret", "/..%2fsecret", "/a%00"} {
		s.wants(400, "GET", path, "")
		s.wants(400, "COPY", "/a", "", "Destination: "+path)
	}
	if r, _ := s.send("GET", "/out", ""); r.status != 403 && r.status != 404 {
		t.Fatalf("a symlink that leads out gives %d", r.status)
	}
	must.Equal(t, strings.Contains(s.wants(404, "GET", "/"+s.link, "").body, s.link), false)
	s.wants(403, "PUT", "/a", "two", "Sec-Fetch-Site: cross-site")
	s.wants(403, "DELETE", "/a", "", "Origin: null")

	reader := s.through("/pub", "--name", "reader")
	for _, method := range []string{"PUT", "DELETE", "MKCOL", "MOVE", "COPY", "LOCK", "PROPPATCH"} {
		reader.wants(403, method, "/a", "", "Destination: /b")
	}
	reader.holds("/a", "one")
	s.ivy("link", "rm", "reader")
	reader.wants(401, "GET", "/a", "")
	must.Equal(t, bytes.Contains(must.Get(os.ReadFile(filepath.Join(s.home, "daemon.log"))), []byte(s.link[:30])), false)

	file := s.through("/pub/a", "--write")
	file.holds("/", "one")
	file.wants(204, "PUT", "/a", "two")
	file.holds("/a", "two")
	file.wants(404, "GET", "/out", "")
	must.Equal(t, strings.Join(file.hrefs("/", "1"), " "), "/ /a")
}

func TestGatewayReads(t *testing.T) {
	s := newSite(t)
	const size = 6 << 20
	s.put("/pub/big", size)
	big := string(bytesOf("/pub/big", size))
	head := s.wants(200, "HEAD", "/big", "")
	etag := head.header.Get("ETag")
	var stat struct{ Version string }
	s.ok(json.Unmarshal([]byte(s.ivy("stat", "--json", "/pub/big")), &stat))
	must.Equal(t, etag, `"`+stat.Version+`"`)
	must.Equal(t, head.header.Get("Content-Length"), fmt.Sprint(size))
	for ranges, want := range map[string]string{"0-0": big[:1], "1000000-3000000": big[1000000:3000001], "-5": big[size-5:], "7-": big[7:]} {
		must.Equal(t, s.wants(206, "GET", "/big", "", "Range: bytes="+ranges, "If-Range: "+etag).body == want, true)
	}
	must.Equal(t, s.wants(200, "GET", "/big", "", "Range: bytes=1-2", `If-Range: "old"`).body == big, true)
	must.Equal(t, s.wants(200, "GET", "/big", "", "Range: bytes=1-2,5-6").body == big, true)
	s.wants(416, "GET", "/big", "", fmt.Sprintf("Range: bytes=%d-", size))
	s.wants(304, "GET", "/big", "", "If-None-Match: "+etag)
	s.wants(412, "GET", "/big", "", `If-Match: "old"`)

	s.ivy("ln", "-s", "big", "/pub/alias")
	s.ivy("ln", "-s", ".", "/pub/loop")
	must.Equal(t, strings.Join(s.hrefs("/", "infinity"), " "), "/ /alias /big")

	s.ivy("daemon", "stop")
	s.flip(s.segments()[0], 0.7)
	s.ivy("daemon", "start")
	if r, err := s.send("GET", "/big", ""); err == nil || r.body == "" || !strings.HasPrefix(big, r.body) {
		t.Fatalf("a file that is damaged midway gives %d, %d bytes and %v", r.status, len(r.body), err)
	}
}

func TestGatewayWritesAtomically(t *testing.T) {
	s := newSite(t)
	first := s.wants(201, "PUT", "/a", "one", "If-None-Match: *", "X-OC-Mtime: 1000000000").header.Get("ETag")
	s.says(s.wants(200, "HEAD", "/a", "").header.Get("Last-Modified"), "09 Sep 2001")
	s.wants(412, "PUT", "/a", "x", "If-None-Match: *")
	s.wants(412, "PUT", "/b", "x", "If-Match: *")
	s.wants(412, "PUT", "/a", "x", "If-Match: W/"+first)
	s.wants(400, "PUT", "/a", "x", "If-Match: ")
	s.wants(400, "PUT", "/a", "x", "Content-Range: bytes 0-0/3")
	s.wants(409, "PUT", "/no/a", "x")
	must.Equal(t, statusFrom(s.begin("PUT /a", "\r\n")), 411)
	for _, cutOff := range []string{"Content-Length: 9\r\n\r\nhalf", "Transfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n"} {
		c := s.begin("PUT /a", cutOff)
		s.ok(c.CloseWrite())
		must.Equal(t, statusFrom(c), 400)
	}
	s.holds("/a", "one")

	// All are past the first look at the version before any sends its body.
	var racers []*net.TCPConn
	for range 8 {
		c := s.begin("PUT /a", "If-Match: "+first+"\r\nExpect: 100-continue\r\nContent-Length: 1\r\n\r\n")
		must.Equal(t, statusFrom(c), 100)
		racers = append(racers, c)
	}
	statuses := make([]int, len(racers))
	var wg sync.WaitGroup
	for i, c := range racers {
		wg.Go(func() {
			fmt.Fprint(c, i)
			statuses[i] = statusFrom(c)
		})
	}
	wg.Wait()
	winner := fmt.Sprint(slices.Index(statuses, 204))
	slices.Sort(statuses)
	must.Equal(t, fmt.Sprint(statuses), "[204 412 412 412 412 412 412 412]")
	s.wants(412, "DELETE", "/a", "", "If-Match: "+first)
	s.wants(412, "MOVE", "/a", "", "Destination: /b", "If-Match: "+first)
	s.holds("/a", winner)

	s.wants(201, "MKCOL", "/d", "")
	s.wants(201, "COPY", "/a", "", "Destination: /d/a")
	s.wants(404, "MOVE", "/missing", "", "Destination: /d")
	s.wants(403, "MOVE", "/d/a", "", "Destination: /d")
	s.wants(412, "MOVE", "/a", "", "Destination: /d", "Overwrite: F")
	s.ivy("ln", "-s", "d", "/pub/alias")
	if r, _ := s.send("MOVE", "/alias/a", "", "Destination: /d"); r.status < 400 {
		t.Fatalf("a move over its own directory gives %d", r.status)
	}
	s.holds("/d/a", winner)
	s.wants(204, "MOVE", "/a", "", "Destination: /d", "If-Match: "+s.wants(200, "HEAD", "/a", "").header.Get("ETag"))
	s.holds("/d", winner)

	s.through("/pub", "--write", "--max-size", "1kB").wants(507, "PUT", "/d", strings.Repeat("x", 5000))
	s.wants(413, "PROPFIND", "/", strings.Repeat(" ", 65<<10))
	s.holds("/d", winner)
}

const lockInfo = `<lockinfo xmlns="DAV:"><lockscope><exclusive/></lockscope><locktype><write/></locktype></lockinfo>`

func TestGatewayLocks(t *testing.T) {
	s := newSite(t)
	s.wants(201, "MKCOL", "/d", "")
	late := s.begin("PUT /d/a", "Expect: 100-continue\r\nContent-Length: 1\r\n\r\n")
	must.Equal(t, statusFrom(late), 100)
	r := s.wants(201, "LOCK", "/d/a", lockInfo, "Timeout: Infinite")
	s.says(r.body, "Second-3600")
	held := "If: (" + r.header.Get("Lock-Token") + ")"
	fmt.Fprint(late, "x")
	must.Equal(t, statusFrom(late), 423)
	s.wants(423, "DELETE", "/d", "")
	s.wants(204, "PUT", "/d/a", "mine", held)

	other := s.through("/pub", "--write")
	other.wants(409, "UNLOCK", "/d/a", "", "Lock-Token: "+r.header.Get("Lock-Token"))
	other.wants(200, "LOCK", "/d/a", lockInfo)
	s.wants(201, "MOVE", "/d/a", "", "Destination: /d/b", held)
	s.wants(201, "PUT", "/d/a", "free again")
	s.holds("/d/b", "mine")
}

// hostileNames are sorted.
var hostileNames = []string{
	"\x01\x1b[2J", "\r\nSet-Cookie: a=b", `"><img src=x onerror=document.title='ran'>`, "%2e%2e", "&amp;]]>", "<script>document.title='ran'<",
	"?a#b c+d", `\\127.0.0.1`, "javascript:document.title='ran'", "\u202egpj.exe", "\xff\xfe",
}

func TestGatewayEscapesNames(t *testing.T) {
	s := newSite(t)
	want := []string{"/"}
	for _, name := range hostileNames {
		path := "/" + url.PathEscape(name)
		s.wants(201, "MKCOL", path, "")
		s.wants(201, "PUT", path+path, name)
		want = append(want, "/"+name+"/", "/"+name+"/"+name)
		next := must.Get(must.Get(url.Parse(s.url + path)).Parse(s.wants(302, "GET", path, "").header.Get("Location")))
		must.Equal(t, "http://"+next.Host+next.Path, s.url+"/"+name+"/")
		r := s.wants(200, "GET", path+path, "")
		s.says(r.header.Get("Content-Disposition"), "attachment;")
		must.Equal(t, r.header.Get("Set-Cookie"), "")

		var entries []struct{ Href string }
		s.ok(json.Unmarshal([]byte(s.wants(200, "GET", path, "", "Accept: application/json").body), &entries))
		s.holds(path+"/"+entries[0].Href, name)
		s.ok(xml.Unmarshal([]byte(s.wants(200, "LOCK", path, lockInfo).body), new(struct{})))
	}
	must.Equal(t, fmt.Sprintf("%q", s.hrefs("/", "infinity")), fmt.Sprintf("%q", want))
}

func TestGatewayBoundsDepthInfinity(t *testing.T) {
	s := newSite(t)
	s.wants(201, "MKCOL", "/d", "")
	s.wants(201, "PUT", "/d/f", "")
	for i := range 14 { // each doubles the tree
		s.wants(201, "COPY", "/d", "", "Destination: /copy")
		s.wants(201, "MOVE", "/copy", "", fmt.Sprint("Destination: /d/", i))
	}
	s.says(s.wants(403, "PROPFIND", "/", "").body, "propfind-finite-depth")
	must.Equal(t, len(s.hrefs("/d", "1")), 16)
}
