package daemon

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime/debug"
	"time"

	"example.org/ivy/internal/daemon/client"
	"example.org/ivy/internal/daemon/link"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share/token"
)

// handle serves one connection, which carries one request.
func (s *server) handle(socket *net.UnixConn) {
	conn, err := link.NewConn(socket)
	if err != nil {
		return
	}
	defer conn.Close()
	uid, pid, err := peerOf(socket)
	if err != nil || uid != os.Geteuid() {
		s.log.Warn("refused another user", "uid", uid, "error", err)
		_ = conn.Send(client.Failure(fault.Denied.Errorf("the daemon in %s is another user's", s.Home)))
		return
	}
	m, err := conn.Receive()
	if err != nil {
		return
	}
	if m.Kind == link.Call {
		s.handleCall(conn, m, pid)
		return
	}
	m.CloseFiles()
	switch {
	case m.Kind == link.Files:
		s.handleFiles(conn, socket)
	case m.Kind == link.Stop:
		_ = conn.Send(link.Message{Kind: link.Reply})
		s.stop(errStopped)
	case m.Kind == link.Ping && s.ctx.Err() == nil:
		_ = conn.Send(link.Message{Kind: link.Reply})
	}
}

func (s *server) handleCall(conn *link.Conn, m link.Message, pid int) {
	request, err := link.ParseRequest(m)
	if err == nil && len(m.Files) != 3 {
		err = errors.New("the daemon did not get the standard streams; it may have too many files open")
	}
	if err != nil {
		m.CloseFiles()
		refusal := client.Failure(err)
		if errors.Is(err, link.ErrVersion) {
			refusal = link.Message{Kind: link.Foreign}
		}
		_ = conn.Send(refusal)
		return
	}
	call, release, err := remoteCall(conn, pid, request, m.Files)
	if err != nil {
		_ = conn.Send(client.Failure(err))
		return
	}
	service := s.admit(call, request)
	if service == nil {
		release()
		_ = conn.Send(link.Message{Kind: link.Refused})
		return
	}
	result := link.Message{Kind: link.Refused}
	// Without Accepted the client may try again, so the command must not run.
	if conn.Send(link.Message{Kind: link.Accepted}) == nil {
		result = s.runCall(service, call)
	}
	// A pipe's reader sees its end only once the daemon's copy is closed too.
	release()
	s.calls.finish(call, func() {
		_ = conn.SetDeadline(time.Now().Add(cancelTime))
		_ = conn.Send(result)
	})
}

// runCall returns the message that ends the call. Only the command's name is
// logged: its arguments may be tickets or private paths.
func (s *server) runCall(service Service, call *Call) (result link.Message) {
	name := token.Redact(link.Words(call.Args)[0])
	began := time.Now()
	defer func() {
		if p := recover(); p != nil {
			s.log.Error("panic", "command", name, "value", fmt.Sprint(p), "stack", string(debug.Stack()))
			result = client.Failure(fault.Failure.Errorf("internal error: the command met a bug in ivy").
				WithHint("please report it, with the last entry of %s", filepath.Join(s.Home, client.LogName)))
		}
	}()
	code := service.Run(call.ctx, call)
	s.log.Debug("command", "command", name, "exit", code, "seconds", time.Since(began).Seconds())
	switch {
	case code == RunHere:
		return link.Message{Kind: link.RunHere}
	case call.ctx.Err() != nil && (code != 0 || !finite(call)):
		// Its streams were shut, so it could not say this itself.
		return client.Failure(fault.Failure.Errorf("interrupted: %w", context.Cause(call.ctx)).
			WithHint("run the command again"))
	}
	return link.Message{Kind: link.Exit, Fields: []string{link.Number(code)}}
}

func peerOf(socket *net.UnixConn) (uid, pid int, err error) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return -1, 0, err
	}
	if err := raw.Control(func(fd uintptr) { uid, pid, err = socketPeer(int(fd)) }); err != nil {
		return -1, 0, err
	}
	return uid, pid, err
}
