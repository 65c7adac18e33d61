//go:build linux

package main

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"example.org/ivy/internal/testing/must"
)

const gitConfig = `[user]
name = a
email = a@example.org
[init]
defaultBranch = main
[gc]
auto = 0
[maintenance]
auto = false
[feature]
manyFiles = true
[checkout]
workers = 0
`

func (m *machine) withGit() *machine {
	m.write(".gitconfig", gitConfig)
	return m
}

// git works on the machine's own repository, whose work tree is dir.
func (m *machine) git(dir string, args ...string) string {
	return m.run(append([]string{"git", "-C", dir, "--git-dir", m.path("repo"), "--work-tree", dir}, args...)...)
}

func (m *machine) gitCommit(dir string) {
	m.git(dir, "add", "-Af")
	m.git(dir, "commit", "-qm", "all")
}

// gitServe packs the repository as a server would, and returns its URL.
func (m *machine) gitServe(dir string) string {
	m.git(dir, "init", "-q")
	m.git(dir, "-c", "core.looseCompression=0", "add", "-Af") // the pack is compressed all the same
	m.git(dir, "commit", "-qm", "all")
	m.git(dir, "repack", "-adbq")
	m.serve(9418, "git", "daemon", "--export-all", "--base-path="+m.Dir)
	return "git://" + m.Addr + "/repo"
}

func (m *machine) rsyncServe(dir string) string {
	config := m.write("rsyncd.conf", "use chroot = no\nreverse lookup = no\nuid = 0\ngid = 0\nlog file = /dev/null\n[data]\npath = "+dir+"\n")
	m.serve(873, "rsync", "--daemon", "--no-detach", "--config", config)
	return "rsync://" + m.Addr + "/data/"
}

func (m *machine) withKubo() *machine {
	m.run("ipfs", "init", "--profile", "test,autoconf-off,announce-off")
	m.run("ipfs", "config", "Routing.Type", "none")
	m.run("ipfs", "config", "--json", "Addresses", fmt.Sprintf(`{"API": "/ip4/127.0.0.1/tcp/5001", "Swarm": ["/ip4/%s/tcp/4001"]}`, m.Addr))
	return m
}

func (m *machine) kuboAdd(dir string) (cid string) {
	return m.run("ipfs", "add", "-rQ", "--hidden", "--cid-version=1", "--chunker=size-1048576", dir)
}

func (m *machine) kuboServe() {
	m.serve(5001, "ipfs", "daemon")
	await(20*time.Millisecond, func() bool {
		_, err := os.Stat(m.path("kubo/api"))
		return err == nil
	})
}

// sshServe lets in the holder of the key that it returns.
func (m *machine) sshServe() (key string) {
	key = m.path("key")
	m.run("ssh-keygen", "-qt", "ed25519", "-N", "", "-f", key)
	sshd := must.Get(exec.LookPath("sshd"))
	must.Do(unix.Mount("tmpfs", "/run", "tmpfs", 0, "")) // only this trial sees it
	must.Do(os.Mkdir("/run/sshd", 0o755))
	config := fmt.Sprintf("HostKey %s\nAuthorizedKeysFile %[1]s.pub\nStrictModes no\nPasswordAuthentication no\nSubsystem sftp internal-sftp\n", key)
	m.serve(22, sshd, "-De", "-f", m.write("sshd.conf", config))
	return key
}

// sshfs mounts the server's directory "export".
func (m *machine) sshfs(server *machine, key string) (dir string) {
	dir = m.mkdir("mnt")
	known := m.write("known", server.Addr+" "+string(must.Get(os.ReadFile(key+".pub"))))
	m.serve(0, "sshfs", "-f", "-F", "/dev/null", "root@"+server.Addr+":"+server.mkdir("export"), dir, "-o",
		"auto_cache,entry_timeout=20,attr_timeout=20,negative_timeout=20,Compression=no,Ciphers=aes128-gcm@openssh.com,BatchMode=yes,IdentityFile="+key+",UserKnownHostsFile="+known)
	await(20*time.Millisecond, func() bool { return strings.Contains(string(must.Get(os.ReadFile("/proc/self/mounts"))), " "+dir+" ") })
	return dir
}
