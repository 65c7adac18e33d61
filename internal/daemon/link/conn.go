package link

import (
	"io"
	"sync"
	"syscall"
	"time"
)

// Socket is a Unix stream socket: an *os.File or a *net.UnixConn.
type Socket interface {
	syscall.Conn
	io.Closer
	SetDeadline(time.Time) error
}

// Conn carries messages. Any number of goroutines may send while one receives.
type Conn struct {
	Socket
	raw     syscall.RawConn
	sending sync.Mutex
}

// NewConn takes s over, even if it fails.
func NewConn(s Socket) (*Conn, error) {
	raw, err := s.SyscallConn()
	if err != nil {
		_ = s.Close()
		return nil, err
	}
	return &Conn{Socket: s, raw: raw}, nil
}

// Send writes m. The descriptors in it stay open.
func (c *Conn) Send(m Message) error {
	data := m.encode()
	var rights []byte
	if len(m.Files) > 0 {
		rights = syscall.UnixRights(m.Files...)
	}
	c.sending.Lock()
	defer c.sending.Unlock()
	for len(data) > 0 {
		n, err := transfer(c.raw.Write, func(fd int) (int, error) {
			return syscall.SendmsgN(fd, data, rights, nil, 0)
		})
		if err != nil {
			return err
		}
		data, rights = data[n:], nil
	}
	return nil
}

// Receive reads the next message.
func (c *Conn) Receive() (Message, error) {
	var files []int
	control := make([]byte, syscall.CmsgSpace(4*maxFiles))
	m, err := decode(func(b []byte) error {
		for len(b) > 0 {
			n, err := transfer(c.raw.Read, func(fd int) (int, error) {
				n, controlLen, _, _, err := syscall.Recvmsg(fd, b, control, receiveFlags)
				if err == nil {
					files = appendRights(files, control[:controlLen])
				}
				return n, err
			})
			switch {
			case err != nil:
				return err
			case n == 0:
				return io.EOF
			case len(files) > maxFiles:
				return ErrMalformed
			}
			b = b[n:]
		}
		return nil
	})
	m.Files = files
	if err != nil {
		m.CloseFiles()
		return Message{}, err
	}
	return m, nil
}

// CloseFiles closes the descriptors of a message that has no use for them.
func (m Message) CloseFiles() {
	for _, fd := range m.Files {
		_ = syscall.Close(fd)
	}
}

// transfer runs op until it neither is interrupted nor would block.
func transfer(when func(func(uintptr) bool) error, op func(fd int) (int, error)) (n int, err error) {
	waitErr := when(func(fd uintptr) bool {
		n, err = Uninterrupted(func() (int, error) { return op(int(fd)) })
		return err != syscall.EAGAIN //nolint:errorlint // a bare errno
	})
	if waitErr != nil {
		return 0, waitErr
	}
	return n, err
}

// Uninterrupted repeats a system call for as long as signals interrupt it.
func Uninterrupted(call func() (int, error)) (int, error) {
	for {
		if n, err := call(); err != syscall.EINTR { //nolint:errorlint // a bare errno
			return n, err
		}
	}
}

func appendRights(files []int, control []byte) []int {
	messages, _ := syscall.ParseSocketControlMessage(control)
	for i := range messages {
		fds, _ := syscall.ParseUnixRights(&messages[i])
		for _, fd := range fds {
			syscall.CloseOnExec(fd)
		}
		files = append(files, fds...)
	}
	return files
}
