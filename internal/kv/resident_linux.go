package kv

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// mappedBytes returns how much of the files that this process maps is resident, or 0.
func mappedBytes() int64 {
	var size, resident, shared int64
	statm, _ := os.ReadFile("/proc/self/statm") // without it, the pages stay
	_, _ = fmt.Sscan(string(statm), &size, &resident, &shared)
	return shared * int64(os.Getpagesize())
}

// releasePages takes files of one directory out of the resident memory. They must stay
// mapped until it returns: other memory at their addresses would be zeroed.
func releasePages(paths []string) {
	if len(paths) == 0 {
		return
	}
	dir, err := filepath.Abs(filepath.Dir(paths[0]))
	if err == nil {
		dir, err = filepath.EvalSymlinks(dir)
	}
	if err != nil {
		return
	}
	wanted := map[string]bool{}
	for _, path := range paths {
		wanted[filepath.Join(dir, filepath.Base(path))] = true
	}
	mappings, _ := os.ReadFile("/proc/self/maps") // without it, the pages stay
	for line := range strings.Lines(string(mappings)) {
		start := strings.IndexByte(line, '/')
		if start < 0 || !wanted[strings.TrimSuffix(line[start:], "\n")] {
			continue
		}
		var from, to uintptr
		var access string
		_, err := fmt.Sscanf(line, "%x-%x %s", &from, &to, &access)
		if err == nil && strings.HasSuffix(access, "s") { // the file has all that a shared mapping has
			_, _, _ = unix.Syscall(unix.SYS_MADVISE, from, to-from, unix.MADV_DONTNEED)
		}
	}
}
