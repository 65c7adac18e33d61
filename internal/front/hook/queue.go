package hook

import (
	"fmt"
	"os"
	"path/filepath"
	"sync"

	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/worker"
)

// One run gets at most this much, unless a single event is larger.
const (
	maxBatchEvents = 1000
	maxBatchBytes  = 1 << 20
)

// piece is a file of the queue, and no larger than a batch.
type piece struct{ number, events, bytes int }

const pieceName = "%016d-%d-%d"

func (p piece) name() string { return fmt.Sprintf(pieceName, p.number, p.events, p.bytes) }

func (p piece) takes(events, bytes int) bool {
	return p.events == 0 || p.events+events <= maxBatchEvents && p.bytes+bytes <= maxBatchBytes
}

// queue keeps lines on disk, in order. Any goroutine may add, and one takes.
type queue struct {
	dir   string
	added worker.Signal

	mu     sync.Mutex // guards the fields below
	pieces []piece
	next   int
}

func openQueue(dir string) (*queue, error) {
	q := &queue{dir: dir, added: worker.NewSignal()}
	entries, err := os.ReadDir(dir)
	for _, e := range entries {
		var p piece
		if _, err := fmt.Sscanf(e.Name(), "%d-%d-%d", &p.number, &p.events, &p.bytes); err != nil {
			_ = os.Remove(filepath.Join(dir, e.Name())) // a crash left it half written
			continue
		}
		q.pieces = append(q.pieces, p)
		q.next = p.number + 1
	}
	return q, err
}

// add returns once the lines are durable.
func (q *queue) add(lines [][]byte) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(lines) > 0 {
		p := piece{number: q.next}
		var data []byte
		for len(lines) > 0 && p.takes(1, len(lines[0])) {
			data = append(data, lines[0]...)
			lines = lines[1:]
			p.events++
			p.bytes = len(data)
		}
		if err := disk.Replace(filepath.Join(q.dir, p.name()), data); err != nil {
			return err
		}
		q.next++
		q.pieces = append(q.pieces, p)
		q.added.Send()
	}
	return nil
}

// batch returns the oldest lines, and the number of pieces that they fill.
func (q *queue) batch() (data []byte, pieces int, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	var sum piece
	for _, p := range q.pieces {
		if !sum.takes(p.events, p.bytes) {
			break
		}
		b, err := os.ReadFile(filepath.Join(q.dir, p.name()))
		if err != nil {
			return nil, 0, err
		}
		data = append(data, b...)
		sum.events += p.events
		sum.bytes += p.bytes
		pieces++
	}
	return data, pieces, nil
}

// drop removes the oldest pieces. A power cut may bring them back.
func (q *queue) drop(pieces int) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	for range pieces {
		if err := os.Remove(filepath.Join(q.dir, q.pieces[0].name())); err != nil {
			return err
		}
		q.pieces = q.pieces[1:]
	}
	return nil
}

func (q *queue) pending() (events int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, p := range q.pieces {
		events += p.events
	}
	return events
}
