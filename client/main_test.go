package client_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"example.org/ivy/client"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/rig"
)

// TestMain gives the examples what their reader has: ivy in PATH, and a home.
func TestMain(m *testing.M) { os.Exit(withHome(m)) }

func withHome(m *testing.M) int {
	dir := must.Get(os.MkdirTemp("", "ivy-client-"))
	defer os.RemoveAll(dir)
	if os.Getenv("IVY_TEST_BIN") == "" {
		program := must.Get(rig.Build(".", dir))
		must.Do(os.Setenv("IVY_TEST_BIN", filepath.Dir(string(program))))
	}
	must.Do(os.Setenv("PATH", os.Getenv("IVY_TEST_BIN")+":"+os.Getenv("PATH")))
	must.Do(os.Setenv("IVY_HOME", filepath.Join(dir, "home")))
	must.Do(os.Setenv("IVY_LISTEN", "/ip4/127.0.0.1/tcp/0"))
	must.Do(os.Unsetenv("IVY_VIEW"))
	defer func() { must.Do(exec.Command("ivy", "daemon", "stop").Run()) }()
	if output, err := exec.Command("ivy", "init").CombinedOutput(); err != nil {
		fmt.Fprintf(os.Stderr, "ivy init: %v: %s", err, output)
		return 1
	}
	return rig.Main(m)
}

func newMachine(lab *rig.Lab, name rig.Name) *rig.Machine {
	m := lab.Machine(name, rig.Current)
	m.Run("init", "--name", string(name))
	return m
}

func openHome(t *testing.T, m *rig.Machine) *client.Client {
	t.Helper()
	c, err := client.OpenHome(t.Context(), client.HomeOptions{Dir: m.Home()})
	must.Succeed(t, err)
	t.Cleanup(func() { must.Succeed(t, c.Close()) })
	return c
}

func openLink(t *testing.T, link string) *client.Client {
	t.Helper()
	c, err := client.OpenLink(t.Context(), link, client.LinkOptions{})
	must.Succeed(t, err)
	t.Cleanup(func() { must.Succeed(t, c.Close()) })
	return c
}

func newHome(t *testing.T) (*rig.Machine, *client.Client) {
	m := newMachine(rig.New(t, false), "a")
	return m, openHome(t, m)
}
