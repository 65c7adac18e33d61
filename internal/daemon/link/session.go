package link

import (
	"errors"
	"io"
	"os"
	"syscall"
)

// Session is the command's side of one call.
type Session struct {
	*Conn
	// Accepted is set once the daemon has begun the call. If the connection
	// ends before that, the command has not run.
	Accepted bool

	again func() (Message, error) // set by Park, to repeat the last result of Next
}

// parked is a call begun during initialisation, for main to finish.
var parked *Session

// Begin asks home's daemon to run args in this process's surroundings.
func Begin(home string, args []string, policy Policy) (*Session, error) {
	conn, err := Dial(home, true)
	if err != nil {
		return nil, err
	}
	m := Here(args, policy).Message()
	m.Files = []int{0, 1, 2}
	if err := conn.Send(m); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return &Session{Conn: conn}, nil
}

// GoneDir stands for a working directory that was removed. Nothing can be found or made
// under it, as in such a directory.
const GoneDir = "/dev/null/(the working directory is gone)"

// Here describes args as typed in this process.
func Here(args []string, policy Policy) Request {
	umask := syscall.Umask(0o077)
	syscall.Umask(umask)
	dir, err := syscall.Getwd()
	if err != nil {
		dir = GoneDir
	}
	return Request{Build: Build(), Policy: policy, Umask: umask, Dir: dir, Args: args, Env: os.Environ()}
}

// Park keeps s for [Resume], and has its next Next return m and err again.
func (s *Session) Park(m Message, err error) {
	s.again = func() (Message, error) { return m, err }
	parked = s
}

// Resume returns the parked session, once, or nil.
func Resume() *Session {
	s := parked
	if s != nil {
		parked = nil
	}
	return s
}

// Next answers the daemon's simple requests, and returns the first other message.
func (s *Session) Next() (Message, error) {
	if again := s.again; again != nil {
		s.again = nil
		return again()
	}
	for {
		m, err := s.Receive()
		if err != nil {
			return m, err
		}
		switch m.Kind {
		case Accepted:
			s.Accepted = true
		case Ping:
			// On the main thread, which the kernel prefers for signals: a
			// pending Ctrl-C then ends the process before it can answer.
			s.Answer(m, Message{})
		case Open:
			go s.open(m)
		case Read:
			go s.read(m)
		case Write:
			go s.write(m)
		default:
			return m, nil
		}
	}
}

// Answer replies to request. A broken connection shows in Next.
func (s *Session) Answer(request, reply Message) {
	reply.Kind, reply.ID = Reply, request.ID
	_ = s.Send(reply)
}

func (s *Session) open(m Message) {
	fd, err := OpenPath(m.Field(0), m.Int(1), uint32(m.Int(2)))
	reply := Message{Fields: []string{errno(err)}}
	if err == nil {
		reply.Files = []int{fd}
	}
	s.Answer(m, reply)
	reply.CloseFiles()
}

// OpenPath is open(2), except that /dev/stdin and its like also work when they
// are sockets or another user's pipes, which Linux will not open by name.
func OpenPath(path string, flags int, mode uint32) (int, error) {
	fd, err := Uninterrupted(func() (int, error) {
		return syscall.Open(path, flags|syscall.O_CLOEXEC|syscall.O_NOCTTY, mode)
	})
	if err == nil || !errors.Is(err, syscall.ENXIO) && !errors.Is(err, syscall.EACCES) {
		return fd, err
	}
	for i, name := range []string{"/dev/stdin", "/dev/stdout", "/dev/stderr"} {
		if path == name || path == "/dev/fd/"+decimal(int64(i)) {
			fd, err = syscall.Dup(i)
			if err == nil {
				syscall.CloseOnExec(fd)
			}
		}
	}
	return fd, err
}

func (s *Session) read(m Message) {
	b := make([]byte, min(max(m.Int(0), 0), 64<<10))
	n, err := os.Stdin.Read(b)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	s.Answer(m, Message{Fields: []string{errno(err), string(b[:n])}})
}

func (s *Session) write(m Message) {
	to := os.Stderr
	if m.Int(0) == 1 {
		to = os.Stdout
	}
	n, err := to.WriteString(m.Field(1))
	s.Answer(m, Message{Fields: []string{errno(err), Number(n)}})
}

func errno(err error) string {
	code, ok := errors.AsType[syscall.Errno](err)
	if err != nil && !ok {
		code = syscall.EIO
	}
	return Number(int(code))
}
