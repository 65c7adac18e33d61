package backend

import (
	"io"
	"sync"
)

// loan lends a reader to a goroutine that may outlive the call, until it is closed.
type loan struct {
	mu     sync.Mutex
	source io.Reader
}

func (l *loan) Read(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.source == nil {
		return 0, io.ErrClosedPipe
	}
	return l.source.Read(p)
}

func (l *loan) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.source = nil
	return nil
}
