package daemon

import (
	"io"
	"os"

	"example.org/ivy/internal/daemon/link"
)

const terminalChunk = 64 << 10

// terminal has the client do the reading and writing. Job control does not reach
// the daemon, which would take the shell's input after Ctrl-Z or `&`; and a
// write to a terminal can block for ever even when poll says that it is ready.
type terminal struct {
	*stream
	remote *remote
	number int // the client's descriptor
}

func (t *terminal) Read(b []byte) (int, error) {
	if len(b) == 0 {
		return 0, nil
	}
	m, err := t.request("read", link.Read, link.Number(min(len(b), terminalChunk)))
	if err == nil && m.Field(1) == "" {
		err = io.EOF
	}
	return copy(b, m.Field(1)), err
}

func (t *terminal) Write(b []byte) (written int, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for written < len(b) && err == nil {
		var m link.Message
		m, err = t.request("write", link.Write, link.Number(t.number), string(b[written:min(len(b), written+terminalChunk)]))
		written += max(m.Int(1), 0)
	}
	return written, err
}

func (t *terminal) request(op string, kind link.Kind, fields ...string) (link.Message, error) {
	m, err := t.remote.request(t.ctx, link.Message{Kind: kind, Fields: fields})
	if err == nil {
		err = errnoIn(m)
	}
	if err != nil {
		return m, &os.PathError{Op: op, Path: t.name, Err: err}
	}
	return m, nil
}
