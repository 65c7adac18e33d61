package wire

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
)

const (
	headerSize  = 5
	bufferSize  = 32 << 10
	defaultIdle = 30 * time.Second
	// A side pings four times in the time for which it bears silence, within these bounds.
	fastestPing = 10 * time.Millisecond
	slowestPing = 2 * time.Second
)

// conn sends and receives frames. Any goroutines may send while one receives.
//
// Only reads time out. A write may wait for as long as the other side pings, since that
// may be feeding a pager; the reader closes the stream when it falls silent.
type conn struct {
	stream Stream
	idle   time.Duration

	in      *bufio.Reader
	payload []byte

	sending sync.Mutex
	out     *bufio.Writer

	closing sync.Once
	closed  chan struct{}
}

func newConn(s Stream, idle time.Duration) *conn {
	return &conn{
		stream: s,
		idle:   idle,
		in:     bufio.NewReaderSize(patientReader{s, idle}, bufferSize),
		out:    bufio.NewWriterSize(s, bufferSize),
		closed: make(chan struct{}),
	}
}

func orDefault(idle time.Duration) time.Duration {
	if idle <= 0 {
		return defaultIdle
	}
	return idle
}

// patientReader fails a read that brings nothing for a time.
type patientReader struct {
	stream Stream
	idle   time.Duration
}

func (r patientReader) Read(p []byte) (int, error) {
	_ = r.stream.SetReadDeadline(time.Now().Add(r.idle)) // a stream that has ended may still hold data
	return r.stream.Read(p)
}

func (c *conn) close() {
	c.closing.Do(func() {
		close(c.closed)
		_ = c.stream.SetWriteDeadline(time.Now())
		_ = c.stream.SetReadDeadline(time.Now())
		_ = c.stream.Close()
	})
}

// keepAlive pings until c is closed. That also sends what waits in the buffer.
func (c *conn) keepAlive(idle time.Duration) {
	ticker := time.NewTicker(min(max(idle/4, fastestPing), slowestPing))
	defer ticker.Stop()
	for {
		select {
		case <-c.closed:
			return
		case <-ticker.C:
		}
		if c.send(kindPing, nil) != nil || c.flush() != nil {
			return
		}
	}
}

// send puts a frame in the buffer.
func (c *conn) send(k kind, payload []byte) error {
	if len(payload) > maxFrame {
		return fault.Usage.Errorf("a message of %d bytes is past the limit of %d", len(payload), maxFrame)
	}
	c.sending.Lock()
	defer c.sending.Unlock()
	header := binary.BigEndian.AppendUint32(append(c.out.AvailableBuffer(), byte(k)), uint32(len(payload)))
	_, _ = c.out.Write(header) // the next write repeats its error
	_, err := c.out.Write(payload)
	return c.broken(err)
}

func (c *conn) sendData(data []byte) error {
	for piece := range slices.Chunk(data, maxData) {
		if err := c.send(kindData, piece); err != nil {
			return err
		}
	}
	return nil
}

func (c *conn) flush() error {
	c.sending.Lock()
	defer c.sending.Unlock()
	return c.broken(c.out.Flush())
}

// frame is good until the next one is received.
type frame struct {
	kind    kind
	payload []byte
}

// receive returns the next frame that is not a ping.
func (c *conn) receive() (frame, error) {
	for {
		f, err := c.receiveAny(maxFrame)
		if err != nil || f.kind != kindPing {
			return f, err
		}
	}
}

func (c *conn) receiveAny(limit uint32) (frame, error) {
	var header [headerSize]byte
	if _, err := io.ReadFull(c.in, header[:]); err != nil {
		return frame{}, c.broken(err)
	}
	size := binary.BigEndian.Uint32(header[1:])
	if size > limit {
		return frame{}, malformed("a frame of %d bytes, where the limit is %d", size, limit)
	}
	c.payload = slices.Grow(c.payload[:0], int(size))[:size]
	if _, err := io.ReadFull(c.in, c.payload); err != nil {
		return frame{}, c.broken(err)
	}
	return frame{kind(header[0]), c.payload}, nil
}

// broken does not wrap err, lest anyone take a cut for the end of the data.
func (c *conn) broken(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, os.ErrDeadlineExceeded):
		return fault.Unreachable.Errorf("%w: nothing came for %v", ErrBroken, c.idle)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return fault.Unreachable.Errorf("%w: the other side closed it", ErrBroken)
	}
	return fault.Unreachable.Errorf("%w: %s", ErrBroken, plain(err.Error()))
}

// decode reads a frame that must be of this kind.
func decode[T any](f frame, want kind) (message T, err error) {
	if f.kind != want {
		return message, unexpected(f)
	}
	message, err = codec.DecodeMessage[T](f.payload)
	if err != nil {
		return message, malformed("a frame that cannot be read (%s)", plain(err.Error()))
	}
	return message, nil
}
