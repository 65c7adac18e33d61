package wire

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
)

const patience = time.Minute

// memory is files that all have the same content. The tests of package client use real ones.
type memory struct {
	content []byte
	// refusal, if set, fails each change at once, and each read.
	refusal error
	// delay comes before each read.
	delay time.Duration

	mu        sync.Mutex
	version   share.Version
	committed []string
}

func (m *memory) Info(context.Context) (share.Info, error) {
	return share.Info{Type: share.Dir}, m.refusal
}
func (m *memory) Hold(context.Context) (share.Moment, error) { return "now", nil }

func (m *memory) entry(p share.Path) share.Entry {
	m.mu.Lock()
	defer m.mu.Unlock()
	return share.Entry{Path: p, Type: share.File, Size: int64(len(m.content)), Version: "v" + m.version}
}

func (m *memory) List(_ context.Context, q share.Query, visit func(share.Entry) error) error {
	return visit(m.entry(q.Path))
}

func (m *memory) Read(_ context.Context, _ share.Moment, parts []share.Part, to share.Sink) (err error) {
	time.Sleep(m.delay)
	for _, p := range parts {
		if err := m.send(p, to); err != nil {
			return err
		}
	}
	return nil
}

func (m *memory) send(p share.Part, to share.Sink) error {
	e := m.entry(p.Path)
	if p.Version != "" && p.Version != e.Version || p.Offset < 0 {
		return to.Fail(fault.Precondition.Errorf("changed"))
	}
	data := m.content[min(p.Offset, e.Size):]
	if p.Length >= 0 {
		data = data[:min(p.Length, int64(len(data)))]
	}
	if err := to.Begin(e, p.Offset); err != nil {
		return err
	}
	if _, err := to.Write(data); err != nil {
		return err
	}
	return to.End()
}

func (m *memory) Apply(_ context.Context, _ share.Change, next func() (share.Step, error)) (applied share.Applied, err error) {
	var staged []string
	for err = m.refusal; err == nil; {
		var step share.Step
		step, err = next()
		if err != nil {
			break
		}
		var data []byte
		if step.Data != nil {
			data, err = io.ReadAll(step.Data)
		}
		staged = append(staged, fmt.Sprintf("%s=%s", step.Path, data))
		applied.Outcomes = append(applied.Outcomes, share.Outcome{Action: share.Added})
	}
	if err != io.EOF { //nolint:errorlint // as the contract says
		return share.Applied{}, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.committed = append(m.committed, staged...)
	return applied, nil
}

func (m *memory) Watch(ctx context.Context, q share.WatchQuery, visit func(share.Event) error) error {
	if err := visit(share.Event{Changes: []share.Changed{{Action: share.Added, Path: q.Path}}}); err != nil {
		return err
	}
	<-ctx.Done()
	return ctx.Err()
}

func (m *memory) open(context.Context, []byte) (share.Files, error) { return m, nil }

// connect returns a client of m, and a function that waits for its servers to return. wrap
// may spoil the server's end of each stream.
func connect(t *testing.T, m *memory, idle time.Duration, wrap func(net.Conn) Stream) (*Client, func()) {
	var servers sync.WaitGroup
	t.Cleanup(servers.Wait)
	return NewClient(func(context.Context) (Stream, error) {
		ours, theirs := net.Pipe()
		var s Stream = theirs
		if wrap != nil {
			s = wrap(theirs)
		}
		servers.Go(func() { Serve(context.Background(), s, m.open, idle) })
		return ours, nil
	}, []byte("secret"), idle), servers.Wait
}

// cutWrites breaks a stream once some bytes were written to it.
type cutWrites struct {
	net.Conn
	left int
}

func (c *cutWrites) Write(p []byte) (int, error) {
	if len(p) <= c.left {
		c.left -= len(p)
		return c.Conn.Write(p)
	}
	n, _ := c.Conn.Write(p[:c.left])
	_ = c.Close()
	return n, io.ErrClosedPipe
}

// script is a stream whose other side says fixed bytes, and then hangs up.
type script struct {
	io.Reader
	mu    sync.Mutex
	heard bytes.Buffer
}

func says(frames ...[]byte) *script { return &script{Reader: bytes.NewReader(bytes.Join(frames, nil))} }

func (s *script) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.heard.Write(p)
}

func (s *script) Close() error                     { return nil }
func (s *script) SetReadDeadline(time.Time) error  { return nil }
func (s *script) SetWriteDeadline(time.Time) error { return nil }

// scripted returns a client whose server says these frames on the first stream, and is then gone.
func scripted(frames ...[]byte) *Client {
	dialled := false
	return NewClient(func(context.Context) (Stream, error) {
		if dialled {
			return nil, fault.Denied.Errorf("gone")
		}
		dialled = true
		return says(frames...), nil
	}, nil, patience)
}

func raw(k kind, payload []byte) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{byte(k)}, uint32(len(payload))), payload...)
}

func framed[T any](k kind, message T) []byte { return raw(k, codec.Encode(message)) }

// collector is a sink that keeps everything.
type collector struct {
	bytes.Buffer
	begun, ended int
	failures     []error
}

func (c *collector) Begin(share.Entry, int64) error {
	c.begun++
	return nil
}

func (c *collector) End() error {
	c.ended++
	return nil
}

func (c *collector) Fail(err error) error {
	c.failures = append(c.failures, err)
	return nil
}
