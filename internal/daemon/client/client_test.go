package client

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.org/ivy/internal/daemon/link"
	"example.org/ivy/internal/fault"
)

func TestHome(t *testing.T) {
	t.Chdir("/")
	for env, want := range map[string]string{
		"IVY_HOME=/a/b/ XDG_DATA_HOME=/x HOME=/h": "/a/b",
		"IVY_HOME=a":                         "/a",
		"IVY_HOME=~/a HOME=/h":               "/h/a",
		"IVY_HOME= XDG_DATA_HOME=/x HOME=/h": "/x/ivy",
		"XDG_DATA_HOME=relative HOME=/h":     "/h/.local/share/ivy",
		"":                                   "",
	} {
		got, err := Home(func(name string) string {
			for entry := range strings.FieldsSeq(env) {
				if value, ok := strings.CutPrefix(entry, name+"="); ok {
					return value
				}
			}
			return ""
		})
		if got != want || want == "" && fault.KindOf(err) != fault.Usage {
			t.Errorf("with %q: %q, %v; want %q", env, got, err, want)
		}
	}
}

func TestRunWithoutADaemonMakesNothing(t *testing.T) {
	home := filepath.Join(t.TempDir(), "home")
	if _, err := Run(home, []string{"ls"}); !errors.Is(err, ErrNoDaemon) {
		t.Errorf("got %v", err)
	}
	if _, err := os.Stat(home); err == nil {
		t.Error("the home was made")
	}
}

func TestOnlyAnUnacceptedCallMayBeRetried(t *testing.T) {
	for _, accept := range []bool{false, true} {
		home := t.TempDir()
		var listener *net.UnixListener
		if err := link.WithAddress(home, func(address string) (err error) {
			listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: address})
			return err
		}); err != nil {
			t.Fatal(err)
		}
		go func() {
			defer listener.Close()
			socket, _ := listener.AcceptUnix()
			conn, _ := link.NewConn(socket)
			defer conn.Close()
			m, _ := conn.Receive()
			m.CloseFiles()
			if accept {
				_ = conn.Send(link.Message{Kind: link.Accepted})
			}
		}()
		if code, err := Run(home, nil); code != 7 || errors.Is(err, ErrNoDaemon) == accept {
			t.Errorf("accepted %v: exit %d, %v", accept, code, err)
		}
	}
}
