package main

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestInstallAndRemove(t *testing.T) {
	stage := t.TempDir()
	install := func(binaries string) {
		c := exec.Command("packaging/install.sh", binaries, "~/a & b", stage)
		c.Dir, c.Env = "../..", append(os.Environ(), "HOME=/home/100%")
		if out, err := c.CombinedOutput(); err != nil {
			t.Fatalf("install.sh %s: %v\n%s", binaries, err, out)
		}
	}
	install(binDir)
	prefix := filepath.Join(stage, "home/100%/a & b")

	check := exec.Command(filepath.Join(prefix, "bin/ivycheck"), "--help")
	check.Env = []string{"IVY_HOME=" + t.TempDir()}
	if out, err := check.CombinedOutput(); err != nil || !strings.Contains(string(out), "--fix") {
		t.Errorf("ivycheck --help: %v\n%s", err, out)
	}
	for file, want := range map[string]string{
		"share/systemd/user/ivy.service":        `ExecStart="/home/100%%/a & b/bin/ivy" daemon run`,
		"share/man/man1/ivycheck.1":             `\-\-fix`,
		"share/bash-completion/completions/ivy": "complete -F",
	} {
		if text, err := os.ReadFile(filepath.Join(prefix, file)); !strings.Contains(string(text), want) {
			t.Errorf("%s lacks %s: %v", file, want, err)
		}
	}

	install("--remove")
	err := filepath.WalkDir(stage, func(path string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() {
			t.Errorf("%s is left", path)
		}
		return err
	})
	if err != nil {
		t.Error(err)
	}
}
