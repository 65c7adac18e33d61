package backend

import (
	"fmt"
	"io/fs"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"example.org/ivy/internal/fault"
)

// URL names a remote, and has no secret in it. It is an absolute path, or starts with sftp://
// or s3://.
type URL string

// Location is all that it takes to reach a remote. It is stored in the home, as JSON. Printed
// or logged, it shows only its URL.
type Location struct {
	URL URL `json:"url"`
	// These are pointers so that fmt shows no secret even where it cannot call Format.
	SSH *sshAccess `json:"ssh,omitempty"`
	S3  *s3Access  `json:"s3,omitempty"`
}

// Caller is the program that names a remote, which is not the daemon.
type Caller interface {
	Getenv(name string) string
	// Abs resolves a path against the caller's working directory.
	Abs(path string) string
	OpenFile(path string, flag int, perm fs.FileMode) (*os.File, error)
}

// Options adjust [Open].
type Options struct {
	// Timeout returns how long the other side may be silent.
	Timeout func() time.Duration
}

const (
	defaultTimeout = 30 * time.Second
	urlForms       = "give a directory, sftp://user@host:port/path or s3://bucket/prefix"
)

func (o Options) timeout() time.Duration {
	if o.Timeout == nil {
		return defaultTimeout
	}
	if d := o.Timeout(); d > 0 {
		return d
	}
	return defaultTimeout
}

var schemePattern = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]{0,15}://`)

// Locate parses what a user typed, and takes what else is needed from their environment and
// files. It uses no network. Its errors never repeat the text, which may hold a password.
func Locate(text string, caller Caller) (Location, error) {
	text = unquote(text)
	if text == "" {
		return Location{}, badURL("the remote's address is empty")
	}
	if !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return Location{}, badURL("the remote's address has a control character, or is not UTF-8")
	}
	start := schemePattern.FindString(text)
	rest := text[len(start):]
	switch scheme := strings.ToLower(start); scheme {
	case "":
		return locateDir(text, caller)
	case "file://":
		return locateFileURL(rest)
	case sftpScheme:
		return locateSFTP(rest, caller)
	case s3Scheme:
		return locateS3(rest, caller)
	default:
		return Location{}, badURL("a remote cannot be reached by " + scheme)
	}
}

func badURL(why string) error {
	return fault.Usage.Errorf("%s", why).WithHint(urlForms)
}

// unquote drops the spaces and quotes that come along with pasted text.
func unquote(text string) string {
	text = strings.TrimSpace(text)
	for _, pair := range [][2]string{{`"`, `"`}, {"'", "'"}, {"`", "`"}, {"“", "”"}, {"‘", "’"}, {"<", ">"}} {
		inner, opens := strings.CutPrefix(text, pair[0])
		inner, closes := strings.CutSuffix(inner, pair[1])
		if opens && closes {
			return strings.TrimSpace(inner)
		}
	}
	return text
}

func locateDir(text string, caller Caller) (Location, error) {
	first, _, _ := strings.Cut(text, "/")
	if strings.Contains(first, ":") {
		return Location{}, fault.Usage.Errorf("an address such as host:path names no remote").
			WithHint("write sftp://user@host/path or s3://bucket/prefix, or start a directory with ./")
	}
	return Location{URL: URL(filepath.Clean(caller.Abs(expandHome(text, caller))))}, nil
}

func locateFileURL(rest string) (Location, error) {
	host, escaped, _ := strings.Cut(rest, "/")
	path, err := url.PathUnescape(escaped)
	if err != nil {
		path = escaped
	}
	if (host != "" && host != "localhost") || path == "" || strings.ContainsFunc(path, unicode.IsControl) {
		return Location{}, badURL("file:// takes an absolute path, as in file:///media/usb/ivy")
	}
	return Location{URL: URL(filepath.Clean("/" + path))}, nil
}

// Open returns the backend for a location. It does no I/O: a backend connects when it is used,
// and again after a break.
func Open(loc Location, opts Options) (Backend, error) {
	if path, ok := loc.Dir(); ok {
		return newDirectory(path, opts), nil
	}
	if rest, ok := strings.CutPrefix(string(loc.URL), sftpScheme); ok && loc.SSH != nil {
		return openSFTP(rest, *loc.SSH, opts)
	}
	if rest, ok := strings.CutPrefix(string(loc.URL), s3Scheme); ok && loc.S3 != nil {
		return openS3(rest, loc.S3, opts)
	}
	return nil, fault.Usage.Errorf("this release cannot reach the remote %s", loc.URL)
}

// Dir returns the path of a remote that is a directory.
func (l Location) Dir() (path string, ok bool) {
	if !filepath.IsAbs(string(l.URL)) {
		return "", false
	}
	return string(l.URL), true
}

// SamePlace reports whether both name the same storage, whatever their credentials.
func (l Location) SamePlace(other Location) bool {
	return l.URL == other.URL && l.endpoint() == other.endpoint()
}

func (l Location) endpoint() string {
	if l.S3 == nil {
		return ""
	}
	return l.S3.Endpoint
}

// Refresh returns the location with the caller's present ssh agent, whose socket changes with
// each login, and reports whether that is a change.
func (l Location) Refresh(caller Caller) (Location, bool) {
	agent := callerPath(caller, "SSH_AUTH_SOCK")
	// A caller with no agent, such as cron, must not take away one that works.
	if l.SSH == nil || agent == "" || agent == l.SSH.Agent {
		return l, false
	}
	access := *l.SSH
	access.Agent = agent
	l.SSH = &access
	return l, true
}

// Format prints the URL alone, whatever the verb.
func (l Location) Format(f fmt.State, _ rune) {
	_, _ = f.Write([]byte(l.URL))
}

// LogValue logs the URL alone.
func (l Location) LogValue() slog.Value {
	return slog.StringValue(string(l.URL))
}

// callerPath returns the path in one of the caller's variables, made absolute, or "".
func callerPath(caller Caller, variable string) string {
	path := caller.Getenv(variable)
	if path == "" {
		return ""
	}
	return caller.Abs(expandHome(path, caller))
}

func expandHome(path string, caller Caller) string {
	first, _, _ := strings.Cut(path, "/")
	if home := caller.Getenv("HOME"); first == "~" && home != "" {
		return home + path[1:]
	}
	return path
}
