package backend

import (
	"net/netip"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"example.org/ivy/internal/fault"
)

const sftpScheme = "sftp://"

// sshAccess is how the user runs ssh, kept because the daemon does so long after their command.
type sshAccess struct {
	// Command is a line for the shell. If it is empty, Program is run.
	Command string `json:"command,omitempty"`
	Program string `json:"program,omitempty"`
	Home    string `json:"home,omitempty"`
	Path    string `json:"path,omitempty"`
	Agent   string `json:"agent,omitempty"`
}

type sftpAddress struct {
	user, host, port string
	// root is absolute, or relative to where the account starts.
	root string
}

// These admit nothing that ssh could take for an option, or a ProxyCommand for shell syntax.
var (
	userPattern = regexp.MustCompile(`^\w[\w.@+-]*$`)
	hostPattern = regexp.MustCompile(`^(\w[\w.-]*|\[[0-9A-Fa-f:.]+\])(?::(\d*))?$`)
)

func parseSFTP(rest string) (sftpAddress, error) {
	var a sftpAddress
	authority, root, hasPath := strings.Cut(rest, "/")
	if at := strings.LastIndex(authority, "@"); at >= 0 {
		a.user, authority = authority[:at], authority[at+1:]
		if strings.Contains(a.user, ":") {
			return a, fault.Usage.Errorf("a remote's address cannot hold a password").
				WithHint("log in with a key: ssh-copy-id installs one")
		}
		if !userPattern.MatchString(a.user) {
			return a, badURL("the user in the remote's address is not valid")
		}
	}
	match := hostPattern.FindStringSubmatch(authority)
	if match == nil {
		return a, badURL("the host or port in the remote's address is not valid")
	}
	a.host, a.port = strings.Trim(match[1], "[]"), match[2]
	if _, err := netip.ParseAddr(a.host); err != nil && a.host != match[1] {
		return a, badURL("the IPv6 address of the remote is not valid")
	}
	if port, err := strconv.ParseUint(a.port, 10, 16); a.port != "" && (err != nil || port == 0) {
		return a, badURL("the port in the remote's address is not valid")
	}
	if !hasPath {
		return a, fault.Usage.Errorf("the remote's address has no path").
			WithHint("end it with /srv/ivy, or with /~/ivy for a directory in the account's home")
	}
	a.root = path.Clean("/" + root)
	if first, below, _ := strings.Cut(root, "/"); first == "~" {
		a.root = path.Clean("./" + below)
	}
	return a, nil
}

func (a sftpAddress) url() URL {
	authority := a.host
	if strings.Contains(a.host, ":") {
		authority = "[" + a.host + "]"
	}
	if a.user != "" {
		authority = a.user + "@" + authority
	}
	if a.port != "" {
		authority += ":" + a.port
	}
	switch {
	case path.IsAbs(a.root):
		return URL(sftpScheme + authority + a.root)
	case a.root == ".":
		return URL(sftpScheme + authority + "/~")
	default:
		return URL(sftpScheme + authority + "/~/" + a.root)
	}
}

func locateSFTP(rest string, caller Caller) (Location, error) {
	address, err := parseSFTP(rest)
	if err != nil {
		return Location{}, err
	}
	access := &sshAccess{
		Command: strings.TrimSpace(caller.Getenv("IVY_SSH_COMMAND")),
		Home:    caller.Getenv("HOME"),
		Path:    caller.Getenv("PATH"),
		Agent:   callerPath(caller, "SSH_AUTH_SOCK"),
	}
	if access.Command == "" {
		access.Program, err = findSSH(access.Path)
	}
	if err != nil {
		return Location{}, err
	}
	return Location{URL: address.url(), SSH: access}, nil
}

func findSSH(searchPath string) (string, error) {
	for _, dir := range filepath.SplitList(searchPath) {
		if !filepath.IsAbs(dir) {
			continue
		}
		if program, err := exec.LookPath(filepath.Join(dir, "ssh")); err == nil {
			return program, nil
		}
	}
	return "", fault.Usage.Errorf("an SFTP remote needs ssh, which is not in PATH").
		WithHint("install OpenSSH, or set IVY_SSH_COMMAND")
}

// command returns the ssh that speaks SFTP with an account on its standard streams.
func (s sshAccess) command(to sftpAddress) *exec.Cmd {
	args := []string{
		"-T", "-x", "-a",
		"-oBatchMode=yes", "-oClearAllForwardings=yes", "-oPermitLocalCommand=no", "-oRemoteCommand=none",
		// Ivy ends this process at will, so the user's own sessions must not come to rest on it.
		"-oControlMaster=no",
	}
	if to.user != "" {
		args = append(args, "-l", to.user)
	}
	if to.port != "" {
		args = append(args, "-p", to.port)
	}
	args = append(args, "-s", "--", to.host, "sftp")
	program := s.Program
	if s.Command != "" {
		program = "/bin/sh"
		args = append([]string{"-c", s.Command + ` "$@"`, "IVY_SSH_COMMAND"}, args...)
	}
	cmd := exec.Command(program, args...)
	cmd.Dir = "/"
	cmd.Env = append(os.Environ(), "HOME="+s.Home, "PATH="+s.Path, "SSH_AUTH_SOCK="+s.Agent)
	return cmd
}
