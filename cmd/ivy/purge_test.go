package main

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"github.com/rogpeppe/go-internal/testscript"
)

// secret PATH notes a sample of each sealed block that the newest record of PATH wrote, for
// traced to look for. With ! it forgets those instead, as for a version that is to stay.
func secret(ts *testscript.TestScript, neg bool, args []string) {
	ts.Check(ts.Exec("ivy", "log", "-n", "1", args[0]))
	record := strings.Fields(ts.ReadFile("stdout"))[0]
	var samples []string
	for pending := []objects.Link{{}}; len(pending) > 0; pending = pending[1:] {
		id := record
		if pending[0].Content {
			id = pending[0].ID.String()
		}
		ts.Check(ts.Exec("sh", "-c", "ivy object cat "+id+" >.block"))
		raw := []byte(ts.ReadFile(".block"))
		block, err := objects.ParseBlock(raw)
		ts.Check(err)
		if pending[0].Content {
			samples = append(samples, hex.EncodeToString(raw[len(raw)-24:]))
		}
		pending = append(pending, slices.DeleteFunc(slices.Clone(block.Links()), func(l objects.Link) bool { return !l.Content })...)
	}
	if len(samples) == 0 {
		ts.Fatalf("the newest record of %s wrote no block", args[0])
	}
	known := strings.Fields(ts.Getenv("SECRET"))
	if neg {
		known = slices.DeleteFunc(known, func(sample string) bool { return slices.Contains(samples, sample) })
	} else {
		known = append(known, samples...)
	}
	ts.Setenv("SECRET", strings.Join(known, " "))
}

// traced [-soon] DIR... checks that some file under each has a secret block. With ! none may,
// and -soon waits for that.
func traced(ts *testscript.TestScript, neg bool, args []string) {
	deadline := time.Now()
	if args[0] == "-soon" {
		deadline, args = deadline.Add(time.Minute), args[1:]
	}
	var samples [][]byte
	for _, text := range strings.Fields(ts.Getenv("SECRET")) {
		sample, err := hex.DecodeString(text)
		ts.Check(err)
		samples = append(samples, sample)
	}
	if len(samples) == 0 {
		ts.Fatalf("no block is secret")
	}
	for _, dir := range args {
		for {
			found, err := findAny(ts.MkAbs(dir), samples)
			ts.Check(err)
			if (found == "") == neg {
				break
			}
			if time.Now().After(deadline) {
				ts.Fatalf("the file under %s that has a secret block: %q", dir, found)
			}
			time.Sleep(200 * time.Millisecond)
		}
	}
}

// findAny returns a file under dir that has one of samples.
func findAny(dir string, samples [][]byte) (found string, err error) {
	const sparse = 100 << 20 // the index maps files of this size, and holds no block
	if _, err := os.Stat(dir); err != nil {
		return "", err
	}
	err = filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		var data []byte
		if err == nil && d.Type().IsRegular() {
			if info, statErr := d.Info(); statErr == nil && info.Size() < sparse {
				data, err = os.ReadFile(path)
			}
		}
		if slices.ContainsFunc(samples, func(sample []byte) bool { return bytes.Contains(data, sample) }) {
			found = path
		}
		if errors.Is(err, fs.ErrNotExist) { // a daemon has just deleted it
			return nil
		}
		return err
	})
	return found, err
}

func TestPurgeAsksOnATerminal(t *testing.T) {
	t.Parallel()
	a := newMachines(t, t.TempDir())[0]
	a.ivy("put", a.local("key", 100), "/key")
	a.ivy("tag", "leaked")
	a.ivy("rm", "/key")
	env := append(os.Environ(), "IVY_HOME="+a.home, "NO_COLOR=1")
	for _, step := range []struct {
		answer string
		purge  int
		cat    int
	}{{"", 7, 0}, {"no", 7, 0}, {" Y ", 0, 3}} {
		_, code := atTerminal(t, env, 80, []string{"purge", "/key"}, "Erase 1 version of /key for every member, for good? [y/N] ", step.answer)
		must.Equal(t, code, step.purge)
		must.Equal(t, a.try("cat", "--at", "leaked", "/key").code, step.cat)
	}
}
