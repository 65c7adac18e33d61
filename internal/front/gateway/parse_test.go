package gateway

import (
	"fmt"
	"mime"
	"net/url"
	"slices"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"example.org/ivy/internal/testing/must"
)

func FuzzPath(f *testing.F) {
	for _, seed := range []string{"/", "/a//b/", "/%2e%2e/a", "/a%2Fb", "/%ff%00", "//host/a", "a:b", "*"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		u, err := url.Parse(text)
		if err != nil {
			return
		}
		p, err := parsePath(u)
		if err != nil || p == root {
			return
		}
		must.Equal(t, p[0], '/')
		for name := range strings.SplitSeq(string(p[1:]), "/") {
			if name == "" || name == "." || name == ".." || strings.Contains(name, "\x00") {
				t.Fatalf("%q gives %q", text, p)
			}
		}
		must.Equal(t, must.Get(parsePath(must.Get(url.Parse(escapePath(p))))), p)
	})
}

func FuzzName(f *testing.F) {
	for _, seed := range []string{"a b+c", "\r\n\"\\;", "\xff\u202e", "javascript:x"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, name string) {
		must.Equal(t, must.Get(url.PathUnescape(escapeName(name))), name)
		must.Equal(t, strings.ContainsAny(escapeName(name), `:/\?#"'<>& `), false)
		shown := printable(name)
		must.Equal(t, utf8.ValidString(shown) && !strings.ContainsFunc(shown, unicode.IsControl), true)
		disposition, params, err := mime.ParseMediaType(dispositionOf(name, false))
		must.Succeed(t, err)
		must.Equal(t, disposition, "attachment")
		must.Equal(t, params["filename"], strings.ToValidUTF8(name, "_"))
	})
}

func formatIf(lists []ifList) string {
	var b strings.Builder
	for _, list := range lists {
		if list.resource != "" {
			fmt.Fprintf(&b, "<%s> ", list.resource)
		}
		b.WriteString("(")
		for _, term := range list.terms {
			if term.not {
				b.WriteString("Not ")
			}
			if term.token != "" {
				fmt.Fprintf(&b, "<%s>", term.token)
			} else {
				fmt.Fprintf(&b, "[%s]", term.etag)
			}
		}
		b.WriteString(")")
	}
	return b.String()
}

func TestIf(t *testing.T) {
	must.Equal(t, formatIf(must.Get(parseIf(` </a> ( <t> ["x)"] ) (not [W/"y"])`))), `</a> (<t>["x)"])</a> (Not [W/"y"])`)
	for _, bad := range []string{"", "()", "(<>)", "(<t>", "</a>", "([x])", "(Not)", "(<t>) x", strings.Repeat("(<t>)", maxIfLists+1)} {
		if _, err := parseIf(bad); err == nil {
			t.Errorf("%q was taken", bad)
		}
	}
}

func FuzzHeaders(f *testing.F) {
	for _, seed := range []string{`</a> (<t> ["x"]) (Not <DAV:no-lock>)`, `"a,b", W/"c"`, "*", "Second-99999999999, Infinite", "1000000000.5", "1h1"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if lists, err := parseIf(text); err == nil {
			must.Equal(t, fmt.Sprint(must.Get(parseIf(formatIf(lists)))), fmt.Sprint(lists))
		}
		if tags, err := parseETags(text); err == nil {
			must.Equal(t, len(tags) > 0 && slices.Equal(must.Get(parseETags(strings.Join(tags, ", "))), tags), true)
		}
		if mtime, _ := parseMtime(text); mtime != nil {
			must.Equal(t, strings.Trim(text, "+-.0123456789"), "")
		}
		timeout := parseTimeout(text)
		must.Equal(t, timeout > 0 && timeout <= maxLockTime, true)
	})
}
