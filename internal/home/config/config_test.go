package config

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
	"unicode/utf16"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/units"
)

var known = []Setting{
	{Name: "name"},
	{Name: "net.listen"},
	{Name: "net.mdns", Default: "false", Check: CheckWith(ParseBool)},
	{Name: "cache.size", Default: "1MB", Check: CheckWith(units.ParseSize)},
	{Name: "daemon.idle", Default: "10m", Check: CheckWith(units.ParseDuration)},
	{Name: "merge."},
}

const sample = `# Settings
name = café laptop # shown to members

net.mdns = yes
net.listen = /ip4/127.0.0.1/tcp/1, /ip6/::1/tcp/2
merge.*.MD = "tool '#' %A"
`

func open(t testing.TB, text string) (*Config, error) {
	home := t.TempDir()
	must.Succeed(t, os.WriteFile(filepath.Join(home, "config"), []byte(text), 0o600))
	return Open(home, known)
}

func TestValuesAndDefaults(t *testing.T) {
	c, err := open(t, sample)
	must.Succeed(t, err)
	if c.Get("name") != "café laptop" || !c.Bool("net.mdns") || c.Size("cache.size") != 1e6 ||
		c.Duration("daemon.idle") != 10*time.Minute ||
		!slices.Equal(c.List("net.listen"), []string{"/ip4/127.0.0.1/tcp/1", "/ip6/::1/tcp/2"}) ||
		!maps.Equal(c.Family("merge."), map[string]string{"*.MD": "tool '#' %A"}) || len(c.All()) != 6 {
		t.Errorf("read %+v", c.All())
	}
}

func TestFileAsPeopleSaveIt(t *testing.T) {
	wide := []byte{0xff, 0xfe}
	for _, u := range utf16.Encode([]rune(strings.ReplaceAll(sample, "\n", "\r\n"))) {
		wide = append(wide, byte(u), byte(u>>8))
	}
	clean, err := open(t, sample)
	must.Succeed(t, err)
	for name, text := range map[string]string{
		"BOM":             "\ufeff" + sample,
		"CRLF":            strings.ReplaceAll(sample, "\n", "\r\n"),
		"UTF-16":          string(wide),
		"no last end":     strings.TrimSpace(sample),
		"tight":           strings.ReplaceAll(sample, " = ", "="),
		"padded":          strings.NewReplacer(" = ", "\t=\u00a0", "\n", " \n  ").Replace(sample),
		"no-break spaces": strings.Replace(sample, " ", "\u00a0", 8),
		"capitals":        strings.NewReplacer("net.", "NET.", "merge", "Merge").Replace(sample),
		"single quotes":   strings.Replace(sample, "café laptop", "'café laptop'", 1),
		"curled quotes":   strings.Replace(sample, "café laptop", "“café laptop”", 1),
		"appended again":  "name = earlier\n\ufeff" + sample,
	} {
		if c, err := open(t, text); err != nil || !slices.Equal(c.All(), clean.All()) {
			t.Errorf("%s: %+v, %v", name, c.All(), err)
		}
	}
}

func TestMistakesNameTheLineAndTheCure(t *testing.T) {
	for text, want := range map[string]string{
		"cache.szie = 1":    "did you mean cache.size?",
		"mdns = on":         "did you mean net.mdns?",
		"merg.txt = x":      "did you mean merge.NAME?",
		"merge. = x":        "did you mean merge.NAME?",
		"wallpaper = x":     "ivy config ls",
		"net.mdns = maybe":  "write true or false",
		"cache.size = lots": "bad value for cache.size",
		"[net]":             "name = value",
		"= x":               "name = value",
		`name = "open`:      "not closed",
		"name = 'a' b":      "quote the whole value",
	} {
		_, err := open(t, "# first\n"+text)
		said := fmt.Sprint(err, fault.HintOf(err))
		if fault.KindOf(err) != fault.Usage || !strings.Contains(said, "line 2") || !strings.Contains(said, want) {
			t.Errorf("%s: %s; want %q", text, said, want)
		}
	}
	if _, err := open(t, strings.Repeat("#\n", maxFile)); fault.KindOf(err) != fault.Usage {
		t.Errorf("a huge file: %v", err)
	}
}

func TestEditsKeepComments(t *testing.T) {
	c, err := open(t, sample+"NAME = twice # why\n")
	must.Succeed(t, err)
	must.Succeed(t, c.Set("name", "desk"))
	must.Succeed(t, c.Unset("net.mdns"))
	must.Succeed(t, c.Unset("daemon.idle"))
	must.Succeed(t, c.Set("cache.size", "2GiB"))
	for _, err := range []error{c.Set("cache.size", "lots"), c.Set("namex", "x"), c.Unset("namex"), c.Set("name", strings.Repeat("x", maxFile))} {
		if fault.KindOf(err) != fault.Usage {
			t.Errorf("a bad edit: %v", err)
		}
	}
	want := strings.NewReplacer("café laptop", "desk", "net.mdns = yes\n", "").Replace(sample) + "# why\ncache.size = 2GiB\n"
	if got, _ := os.ReadFile(c.path); string(got) != want {
		t.Errorf("the file is\n%s", got)
	}
}

func TestChangesAreNoticed(t *testing.T) {
	c, err := open(t, "name = a\n")
	must.Succeed(t, err)
	for _, step := range []struct {
		text, want string
		broken     bool
	}{{"name = b\n", "b", false}, {"namex = c\n", "b", true}, {"name = d\n", "d", false}} {
		must.Succeed(t, os.WriteFile(c.path, []byte(step.text), 0o600))
		if got := c.Get("name"); got != step.want || (c.Err() != nil) != step.broken {
			t.Errorf("after %q: %q, %v", step.text, got, c.Err())
		}
	}
	must.Succeed(t, os.Chtimes(c.path, time.Time{}, time.Unix(1, 0)))
	must.Succeed(t, c.Err())
	must.Succeed(t, os.Remove(c.path))
	if got := c.Get("name"); got != "" {
		t.Errorf("%q outlived the file", got)
	}
}

func TestBrokenFileCanBeMended(t *testing.T) {
	c, err := open(t, "namex = a\nnet.mdns = maybe\n")
	if err == nil {
		t.Fatal("no error")
	}
	must.Succeed(t, c.Unset("namex"))
	must.Succeed(t, c.Set("net.mdns", "on"))
	must.Succeed(t, c.Err())
}

func TestLinkedFileStaysLinked(t *testing.T) {
	kept, err := open(t, "")
	must.Succeed(t, err)
	home := t.TempDir()
	must.Succeed(t, os.Symlink(kept.path, filepath.Join(home, "config")))
	c, err := Open(home, known)
	must.Succeed(t, err)
	must.Succeed(t, c.Set("name", "a"))
	if kept.Get("name") != "a" {
		t.Error("the link was replaced")
	}
}

func TestConcurrentEditsAllLand(t *testing.T) {
	c, err := Open(filepath.Join(t.TempDir(), "new"), known)
	must.Succeed(t, err)
	var wg sync.WaitGroup
	for i := range 16 {
		wg.Go(func() {
			name := fmt.Sprint("merge.", i)
			if err := c.Set(name, "x"); err != nil || c.Get(name) != "x" {
				t.Errorf("%s: %v", name, err)
			}
		})
	}
	wg.Wait()
	if got := c.Family("merge."); len(got) != 16 {
		t.Errorf("kept %v", got)
	}
}

func FuzzAssignmentReadsBack(f *testing.F) {
	for _, s := range []string{"", " a ", "a # b", "a\nname = b", `"`, `c:\dir`, "“a”", "\xff\x00", "a=b", "\u200b", ";"} {
		f.Add(s, s)
	}
	f.Fuzz(func(t *testing.T, member, value string) {
		want := assignment("merge."+member, value, " # note")
		if got, err := parseLine(want.text); err != nil || got != want || !isPrintable(want.text) {
			t.Fatalf("%+v reads as %+v, %v", want, got, err)
		}
	})
}

func FuzzFile(f *testing.F) {
	f.Add(sample)
	f.Fuzz(func(t *testing.T, text string) {
		c := Config{known: known}
		if _, err := c.evaluate(strings.Split(text, "\n")); err != nil && fault.KindOf(err) != fault.Usage {
			t.Fatal(err)
		}
	})
}
