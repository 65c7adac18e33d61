// Command ivycheck is `ivy check`. It runs the ivy beside it, or else the one on
// the PATH, because a second build of the whole program would have to replace
// the daemon each time it was used.
package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
)

func main() {
	self, _ := os.Executable()
	ivy, err := exec.LookPath(filepath.Join(filepath.Dir(self), "ivy"))
	if err != nil {
		ivy, err = exec.LookPath("ivy")
	}
	if err == nil {
		err = syscall.Exec(ivy, append([]string{"ivy", "check"}, os.Args[1:]...), os.Environ())
	}
	fmt.Fprintf(os.Stderr, "ivy: cannot run the check: %v\nhint: install ivy beside ivycheck\n", err)
	os.Exit(7)
}
