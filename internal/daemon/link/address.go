package link

import (
	"errors"
	"os"
	"path"
	"syscall"
)

// SocketName is the daemon's socket within the home.
const SocketName = "daemon.sock"

// maxAddress is the longest socket address that both Linux and macOS take.
const maxAddress = 103

// Home returns the absolute path of the home that the environment names.
func Home(getenv func(string) string) (string, error) {
	home := getenv("IVY_HOME")
	if home == "" {
		home = "~/.local/share/ivy"
		// The XDG specification has relative paths ignored.
		if data := getenv("XDG_DATA_HOME"); path.IsAbs(data) {
			home = data + "/ivy"
		}
	}
	// Unit files and quotes leave a tilde unexpanded.
	if len(home) >= 2 && home[:2] == "~/" {
		if getenv("HOME") == "" {
			return "", errors.New("HOME is not set")
		}
		home = getenv("HOME") + home[1:]
	}
	if path.IsAbs(home) {
		return path.Clean(home), nil
	}
	dir, err := syscall.Getwd()
	if err != nil {
		return "", os.NewSyscallError("getcwd", err)
	}
	return path.Join(dir, home), nil
}

// WithAddress calls use with a name for home's socket that is short enough to
// bind or connect to. The name is good only until use returns.
func WithAddress(home string, use func(address string) error) error {
	if address := home + "/" + SocketName; len(address) <= maxAddress {
		return use(address)
	}
	dir, err := os.Open(home)
	if err != nil {
		return err
	}
	defer dir.Close()
	alias := "/proc/self/fd/" + decimal(int64(dir.Fd()))
	if _, err := os.Stat(alias); err != nil {
		return throughSymlink(home, use)
	}
	return use(alias + "/" + SocketName)
}

func throughSymlink(home string, use func(address string) error) error {
	// TMPDIR may itself be too long.
	dir, err := os.MkdirTemp("/tmp", "ivy-")
	if err != nil {
		return err
	}
	defer os.Remove(dir)
	if err := os.Symlink(home, dir+"/home"); err != nil {
		return err
	}
	defer os.Remove(dir + "/home")
	return use(dir + "/home/" + SocketName)
}

// Dial connects to home's daemon, which must be this user's. Only a connection
// that is not blocking takes deadlines; a blocking one is quicker to set up.
func Dial(home string, blocking bool) (*Conn, error) {
	name := home + "/" + SocketName
	var st syscall.Stat_t
	if err := syscall.Lstat(name, &st); err != nil {
		return nil, &os.PathError{Op: "connect", Path: name, Err: err}
	}
	if int(st.Uid) != os.Geteuid() {
		return nil, &os.PathError{Op: "connect", Path: name, Err: syscall.EACCES}
	}
	syscall.ForkLock.RLock()
	fd, err := syscall.Socket(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err == nil {
		syscall.CloseOnExec(fd)
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	err = WithAddress(home, func(address string) error {
		if !blocking {
			if err := syscall.SetNonblock(fd, true); err != nil {
				return err
			}
		}
		_, err := Uninterrupted(func() (int, error) {
			return 0, syscall.Connect(fd, &syscall.SockaddrUnix{Name: address})
		})
		return err
	})
	if err != nil {
		_ = syscall.Close(fd)
		return nil, &os.PathError{Op: "connect", Path: name, Err: err}
	}
	return NewConn(os.NewFile(uintptr(fd), name))
}

// decimal formats n, which is not negative.
func decimal(n int64) string {
	digit := string(rune('0' + n%10))
	if n < 10 {
		return digit
	}
	return decimal(n/10) + digit
}
