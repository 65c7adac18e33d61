package client_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"example.org/ivy/client"
	"example.org/ivy/internal/front/hook"
	"example.org/ivy/internal/testing/must"
)

func goTool(t *testing.T, dir string, env []string, args ...string) string {
	t.Helper()
	cmd := exec.Command("go", args...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("go %v: %v\n%s", args, err, output)
	}
	return string(output)
}

func TestLinksNeitherTheStoreNorFUSE(t *testing.T) {
	deps := goTool(t, ".", nil, "list", "-deps", ".")
	if !strings.Contains(deps, "ivy/internal/share/wire") {
		t.Fatalf("these are not its dependencies:\n%s", deps)
	}
	for dep := range strings.Lines(deps) {
		if strings.Contains(dep, "badger") || strings.Contains(dep, "fuse") || strings.Contains(dep, "ivy/objects") {
			t.Errorf("it links %s", dep)
		}
	}
}

func TestKnowsTheVariableOfHooks(t *testing.T) {
	if client.HookRunVariable != hook.EnvRun {
		t.Errorf("got %s, want %s", client.HookRunVariable, hook.EnvRun)
	}
}

func TestProgramInAnotherModule(t *testing.T) {
	m, c := newHome(t)
	apply(t, c, client.Put("pub/f", text("shared")))
	link := m.Line("link", "new", "/pub")

	// With Ivy's own requirements and sums, nothing has to be fetched.
	root, dir := must.Get(filepath.Abs("..")), t.TempDir()
	read := func(name string) string { return string(must.Get(os.ReadFile(name))) }
	mod := strings.Replace(read("../go.mod"), "module example.org/ivy", "module example.com/outsider", 1) +
		fmt.Sprintf("\nrequire example.org/ivy v0.0.0\nreplace example.org/ivy => %q\n", root)
	for name, content := range map[string]string{"go.mod": mod, "go.sum": read("../go.sum"), "main.go": read("testdata/outsider/main.go")} {
		must.Succeed(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o644))
	}
	got := goTool(t, dir, []string{"GOPROXY=off", "GOWORK=off", "IVY_HOME=" + m.Home(), "LINK=" + link}, "run", ".")
	if want := "f shared\ng written\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
