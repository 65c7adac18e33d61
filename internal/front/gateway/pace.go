package gateway

import (
	"errors"
	"io"
	"net/http"
	"time"
)

// response gives the client a bounded time to take each piece of an answer.
type response struct {
	http.ResponseWriter
	control *http.ResponseController
	started bool
}

func (w *response) WriteHeader(status int) {
	w.started = true
	w.extend()
	w.ResponseWriter.WriteHeader(status)
}

func (w *response) extend() {
	_ = w.control.SetWriteDeadline(time.Now().Add(stallTimeout)) // if the connection is gone, the write says so
}

func (w *response) Write(p []byte) (written int, err error) {
	w.started = true
	for written < len(p) && err == nil {
		var n int
		w.extend()
		n, err = w.ResponseWriter.Write(p[written:min(len(p), written+minProgress)])
		written += n
	}
	return written, err
}

// body is that of a request. It fails if it stalls or drips, and a failure can never be
// taken for its end, as [io.ErrUnexpectedEOF] is by those who read in blocks.
type body struct {
	from    io.Reader
	control *http.ResponseController
	stall   time.Duration

	// waited is the time that the last got bytes took. The gateway's own work does not count.
	waited time.Duration
	got    int
	err    error
}

func (b *body) Read(p []byte) (int, error) {
	if b.err != nil {
		return 0, b.err
	}
	begin := time.Now()
	_ = b.control.SetReadDeadline(begin.Add(b.stall - b.waited)) // if the connection is gone, the read says so
	n, err := b.from.Read(p)
	b.waited += time.Since(begin)
	b.got += n
	if b.got >= minProgress {
		b.waited = 0
		b.got = 0
	}
	if err != nil && !errors.Is(err, io.EOF) {
		err = bodyRefusal(err)
	}
	b.err = err
	return n, err
}

// failure returns why the body is not whole, as far as it was read.
func (b *body) failure() error {
	if b.err == io.EOF { //nolint:errorlint // readers return it bare
		return nil
	}
	return b.err
}
