package daemon

import (
	"context"
	"fmt"
	"net"
	"runtime/debug"

	"example.org/ivy/internal/daemon/link"
)

// FileService is a [Service] that also answers programs which use the public package client.
type FileService interface {
	// ServeFiles answers one request. Of call, only [Call.Endless] has a meaning.
	ServeFiles(ctx context.Context, call *Call, conn net.Conn)
}

// handleFiles serves a request of a client of any build. It counts as a call, so that the
// daemon neither idles out nor closes its service under it.
func (s *server) handleFiles(conn *link.Conn, socket net.Conn) {
	call := &Call{}
	call.ctx, call.cancel = context.WithCancelCause(context.Background())
	defer call.cancel(nil)
	service := s.admit(call, link.Request{Build: link.Build()})
	if service == nil {
		_ = conn.Send(link.Message{Kind: link.Refused})
		return
	}
	defer s.calls.finish(call, func() {})
	defer func() {
		if p := recover(); p != nil {
			s.log.Error("panic", "command", "client", "value", fmt.Sprint(p), "stack", string(debug.Stack()))
		}
	}()
	files, ok := service.(FileService)
	if ok && conn.Send(link.Message{Kind: link.Reply}) == nil {
		files.ServeFiles(call.ctx, call, socket)
	}
}
