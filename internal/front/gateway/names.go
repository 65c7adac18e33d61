package gateway

import (
	"net/http"
	"net/url"
	"path"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"example.org/ivy/internal/share"
)

const root share.Path = "/"

// parsePath reads the path of a URL. It refuses dots rather than resolve them, because a
// proxy in front may have read them otherwise.
func parsePath(u *url.URL) (share.Path, error) {
	if u.Opaque != "" || (u.Path != "" && u.Path[0] != '/') {
		return "", refuse(http.StatusBadRequest, "a path starts with /")
	}
	if strings.Contains(u.Path, "\x00") || strings.Contains(strings.ToUpper(u.RawPath), "%2F") {
		return "", refuse(http.StatusBadRequest, "a name cannot hold a slash or NUL")
	}
	for name := range strings.SplitSeq(u.Path, "/") {
		if name == "." || name == ".." {
			return "", refuse(http.StatusBadRequest, "a path cannot hold . or ..")
		}
	}
	return share.Path(path.Clean("/" + u.Path)), nil
}

// locate returns the path that a URL means. The file of a link for one file also goes by
// its name, since clients name what they fetch after the URL.
func (q *request) locate(u *url.URL) (share.Path, error) {
	p, err := parsePath(u)
	if q.info.Type == share.File && p == q.ownName() {
		return root, err
	}
	return p, err
}

func (q *request) ownName() share.Path { return root + share.Path(q.info.Name) }

// reference returns the path of a URL in a header.
func (q *request) reference(text string) (share.Path, error) {
	u, err := url.Parse(text)
	if err != nil || text == "" || strings.ContainsAny(text, "?#") {
		return "", refuse(http.StatusBadRequest, "a header lacks its URL, or has one that is not escaped")
	}
	if u.Host != "" && !strings.EqualFold(withoutUsualPort(u.Host), withoutUsualPort(q.Host)) {
		return "", refuse(http.StatusBadGateway, "a header names another server")
	}
	return q.locate(u)
}

func withoutUsualPort(host string) string {
	return strings.TrimSuffix(strings.TrimSuffix(host, ":80"), ":443")
}

func baseName(p share.Path) string     { return path.Base(string(p)) }
func parentOf(p share.Path) share.Path { return share.Path(path.Dir(string(p))) }

// within reports whether p is dir, or lies below it.
func within(p, dir share.Path) bool {
	rest, ok := strings.CutPrefix(string(p), string(dir))
	return ok && (dir == root || rest == "" || rest[0] == '/')
}

// escapeName leaves only letters, digits and -._~ as they are, so the result is safe in
// a URL, in markup and in a header.
func escapeName(name string) string { return strings.ReplaceAll(url.QueryEscape(name), "+", "%20") }

func escapePath(p share.Path) string { return (&url.URL{Path: string(p)}).EscapedPath() }

// printable spells out the bytes that are not text, and the characters that could steer
// a terminal or turn a name around.
func printable(s string) string {
	var b strings.Builder
	for s != "" {
		r, size := utf8.DecodeRuneInString(s)
		invalid := r == utf8.RuneError && size == 1
		if invalid || unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp) {
			b.WriteString(strings.Trim(strconv.QuoteToASCII(s[:size]), `"`))
		} else {
			b.WriteString(s[:size])
		}
		s = s[size:]
	}
	return b.String()
}

func etagOf(v share.Version) string { return `"` + url.PathEscape(string(v)) + `"` }
