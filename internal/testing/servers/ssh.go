// Package servers starts real storage servers on loopback for tests: OpenSSH, Garage and MinIO.
// Each has keys, settings and files of its own.
package servers

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"sync"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/rig"
)

// SSHServer is an OpenSSH server with one account, whose home is a scratch directory.
type SSHServer struct {
	// URL names a remote that has not been made yet, and Dir is where its files will be.
	URL, Dir string
	// Env holds the variables, as K=V, under which ivy reaches it.
	Env []string

	program, files, address string
	listener                net.Listener
	running                 sync.WaitGroup
	mu                      sync.Mutex
	connections             []*net.TCPConn
}

// SSH starts a server until the test ends. The options are for sftp-server(8), such as -R.
func SSH(t testing.TB, sftpOptions ...string) *SSHServer {
	t.Helper()
	s := &SSHServer{program: "/usr/sbin/sshd", files: t.TempDir(), address: "127.0.0.1:0"}
	for _, program := range []string{s.program, "ssh", "ssh-keygen"} {
		if _, err := exec.LookPath(program); err != nil {
			rig.Missing(t, "needs "+program)
		}
	}
	if os.Geteuid() == 0 {
		// Debian's sshd confines itself there, and leaves it to the init system to make it.
		must.Succeed(t, os.MkdirAll("/run/sshd", 0o755))
	}
	home := t.TempDir()
	s.configure(home, sftpOptions)
	s.Start()
	t.Cleanup(s.Stop)
	s.Dir = filepath.Join(home, "ivy")
	s.URL = "sftp://" + must.Get(user.Current()).Username + "@" + s.address + s.Dir
	s.Env = []string{"IVY_SSH_COMMAND=ssh -F '" + s.File("ssh_config") + "'"}
	return s
}

// File returns the path of known_hosts, authorized_keys, ssh_config or another of its files.
func (s *SSHServer) File(name string) string {
	return filepath.Join(s.files, name)
}

func (s *SSHServer) configure(home string, sftpOptions []string) {
	for _, key := range []string{"host", "user"} {
		must.Do(exec.Command("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", s.File(key)).Run())
	}
	subsystem := fmt.Sprintf("internal-sftp -d %q", home)
	for _, option := range sftpOptions {
		subsystem += " " + option
	}
	for name, text := range map[string]string{
		"authorized_keys": string(must.Get(os.ReadFile(s.File("user.pub")))),
		"known_hosts":     "ivy-test " + string(must.Get(os.ReadFile(s.File("host.pub")))),
		"sshd_config":     fmt.Sprintf(sshdConfig, s.File("host"), s.File("authorized_keys"), subsystem),
		"ssh_config":      fmt.Sprintf(sshConfig, s.File("user"), s.File("known_hosts")),
	} {
		must.Do(os.WriteFile(s.File(name), []byte(text), 0o600))
	}
}

const sshdConfig = `HostKey %q
AuthorizedKeysFile %q
Subsystem sftp %s
AuthenticationMethods publickey
StrictModes no
UsePAM no
UseDNS no
PermitUserRC no
DisableForwarding yes
`

const sshConfig = `IdentityFile %q
UserKnownHostsFile %q
GlobalKnownHostsFile /dev/null
HostKeyAlias ivy-test
IdentitiesOnly yes
IdentityAgent none
UpdateHostKeys no
KexAlgorithms curve25519-sha256
`

// Start brings a stopped server back on its port. As under inetd, each connection has its own
// sshd, so that Stop can end them all.
func (s *SSHServer) Start() {
	listener := must.Get(net.Listen("tcp", s.address))
	s.mu.Lock()
	s.listener, s.address = listener, listener.Addr().String()
	s.mu.Unlock()
	s.running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			s.serve(listener, conn.(*net.TCPConn))
		}
	})
}

func (s *SSHServer) serve(from net.Listener, conn *net.TCPConn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.listener != from {
		_ = conn.Close()
		return
	}
	socket := must.Get(conn.File())
	defer socket.Close()
	cmd := exec.Command(s.program, "-i", "-f", s.File("sshd_config"), "-E", s.File("log"))
	cmd.Stdin, cmd.Stdout, cmd.SysProcAttr = socket, socket, withParent()
	must.Do(cmd.Start())
	s.connections = append(s.connections, conn)
	s.running.Go(func() {
		_ = cmd.Wait()
		_ = conn.Close()
	})
}

// Logins returns how many connections the server has taken.
func (s *SSHServer) Logins() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.connections)
}

// Stop cuts all connections, and refuses new ones.
func (s *SSHServer) Stop() {
	s.mu.Lock()
	if s.listener != nil {
		_ = s.listener.Close()
	}
	s.listener = nil
	for _, conn := range s.connections {
		_ = conn.CloseRead()
		_ = conn.CloseWrite()
	}
	s.mu.Unlock()
	s.running.Wait()
}
