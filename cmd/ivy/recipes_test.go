package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/rogpeppe/go-internal/testscript"
)

var shellExample = regexp.MustCompile("(?ms)^```sh\n(.*?)^```$")

// examples PAGE COUNT writes the shell examples of a page to example1.sh and onwards.
// The count fails a script that does not know of a new one.
func examples(ts *testscript.TestScript, _ bool, args []string) {
	page, err := os.ReadFile(filepath.Join("../../docs", args[0]))
	ts.Check(err)
	found := shellExample.FindAllSubmatch(page, -1)
	if strconv.Itoa(len(found)) != args[1] {
		ts.Fatalf("%s has %d examples, and this script runs %s", args[0], len(found), args[1])
	}
	for i, example := range found {
		ts.Check(os.WriteFile(ts.MkAbs("example"+strconv.Itoa(i+1)+".sh"), example[1], 0o600))
	}
}

// recipe PAGE HEADING N runs the Nth block of shell commands under a heading of the manual,
// so that the manual cannot go stale.
func recipe(ts *testscript.TestScript, _ bool, args []string) {
	page, err := os.ReadFile(filepath.Join("..", "..", "docs", args[0]))
	ts.Check(err)
	n, err := strconv.Atoi(args[2])
	ts.Check(err)
	_, section, _ := strings.Cut(string(page), "# "+args[1]+"\n")
	section, _, _ = strings.Cut(section, "\n##")
	blocks := shellExample.FindAllStringSubmatch(section, -1)
	if n < 1 || n > len(blocks) {
		ts.Fatalf("%s has %d blocks of commands under %q", args[0], len(blocks), args[1])
	}
	ts.Check(ts.Exec("sh", "-eu", "-c", blocks[n-1][1]))
}
