package main

import (
	"os"
	"path/filepath"
	"strconv"

	"github.com/rogpeppe/go-internal/testscript"
)

// flip PATTERN PERCENT... changes the bytes that lie so far through the largest file that matches.
func flip(ts *testscript.TestScript, _ bool, args []string) {
	paths, err := filepath.Glob(ts.MkAbs(args[0]))
	ts.Check(err)
	var largest string
	var size int64
	for _, path := range paths {
		info, err := os.Stat(path)
		ts.Check(err)
		if info.Size() > size {
			largest, size = path, info.Size()
		}
	}
	file, err := os.OpenFile(largest, os.O_RDWR, 0)
	ts.Check(err)
	defer file.Close()
	for _, arg := range args[1:] {
		percent, err := strconv.ParseFloat(arg, 64)
		ts.Check(err)
		b, at := []byte{0}, int64(percent/100*float64(size))
		_, err = file.ReadAt(b, at)
		ts.Check(err)
		_, err = file.WriteAt([]byte{^b[0]}, at)
		ts.Check(err)
	}
}
