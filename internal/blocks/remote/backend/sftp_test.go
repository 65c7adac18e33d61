package backend

import (
	"os"
	"strings"
	"testing"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/servers"
)

func TestSFTPInTheHomeWithOneLoginUntilIdle(t *testing.T) {
	server := servers.SSH(t)
	b := created(t, strings.TrimSuffix(server.URL, server.Dir)+"/~/ivy", server.Env...)
	must.Get(os.Stat(server.Dir + "/ivy-remote"))
	a := b.(*account)
	a.maxIdle = time.Millisecond
	holds(t, b, Marker, 0, []byte("marker"))
	must.Equal(t, server.Logins(), 1)
	<-a.session.gone
	a.maxIdle = time.Hour
	holds(t, b, Marker, 0, []byte("marker"))
	must.Equal(t, server.Logins(), 2)
	must.Succeed(t, b.Close())
	<-a.session.gone
	fails(t, errOf(b.List(t.Context(), "")), fault.Unreachable, "closed")
}

func TestSFTPRefusals(t *testing.T) {
	server := servers.SSH(t, "-R")
	fails(t, open(t, server.URL, server.Env...).Create(t.Context(), nil), fault.Denied, "permission denied")
	must.Do(os.Truncate(server.File("authorized_keys"), 0))
	fails(t, errOf(open(t, server.URL, server.Env...).List(t.Context(), "")), fault.Denied, "cannot log in")
	must.Do(os.Truncate(server.File("known_hosts"), 0))
	fails(t, errOf(open(t, server.URL, server.Env...).List(t.Context(), "")), fault.Denied, "does not trust")
}

func TestSFTPWithoutExtensions(t *testing.T) {
	server := servers.SSH(t, "-P", "posix-rename,fsync,statvfs")
	readsRanges(t, created(t, server.URL, server.Env...))
}

func TestSSHThatMisbehaves(t *testing.T) {
	const url = "sftp://127.0.0.1/ivy"
	list := func(opts Options, command string) error {
		return errOf(openWith(t, opts, url, env{"IVY_SSH_COMMAND=" + command, "SSH_AUTH_SOCK=/agent"}).List(t.Context(), ""))
	}
	fails(t, list(impatient, "sleep 600 #"), fault.Unreachable, "has not answered")
	fails(t, list(Options{}, "/no/such/ssh"), fault.Failure, "cannot start SFTP")
	fails(t, list(Options{}, "echo Welcome to this host; sleep 600 #"), fault.Failure, "does not speak SFTP")
	fails(t, list(Options{}, `printf '\033%s\n' "$SSH_AUTH_SOCK" >&2 #`), fault.Unreachable, "/ivy: /agent")
	err := list(Options{}, "seq 100000 >&2 #")
	fails(t, err, fault.Unreachable, "100000")
	must.Equal(t, len(err.Error()) < 600, true)
}
