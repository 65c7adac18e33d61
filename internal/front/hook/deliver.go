package hook

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"time"

	"example.org/ivy/internal/worker"
)

const (
	maxOutput = 64 << 10
	maxSaid   = 200
	// cannotRun is the status that a shell gives to a command which it cannot start.
	cannotRun = 127
)

func (h *hook) keepDelivering(ctx context.Context) {
	var backoff worker.Backoff
	for ctx.Err() == nil {
		if h.queue.pending() == 0 {
			select {
			case <-ctx.Done():
			case <-h.queue.added:
			}
			continue
		}
		done, err := h.deliver(ctx)
		h.note(func() { h.deliverErr = err })
		if done && err == nil {
			backoff.Reset()
		} else {
			worker.Sleep(ctx, time.Until(backoff.Next(maxBackoff)))
		}
	}
}

// deliver runs the command on one batch, and reports whether it succeeded.
func (h *hook) deliver(ctx context.Context) (done bool, err error) {
	events, pieces, err := h.queue.batch()
	if err != nil {
		return false, err
	}
	h.note(func() { h.running = true })
	defer h.note(func() { h.running = false })
	var output tail
	started := time.Now()
	exit, err := h.execute(ctx, events, &output)
	if err != nil {
		exit = cannotRun
		output = tail(err.Error() + "\n")
	}
	if exit != 0 && ctx.Err() != nil {
		return false, nil // it was stopped, which is no failure of its own
	}
	_ = os.WriteFile(filepath.Join(h.dir, outputFile), output, 0o600) // a full disk must not repeat the run
	err = h.save(func(s *saved) {
		s.Started = started.UnixNano()
		s.Exit = exit
		s.Said = output.lastLine()
	})
	if exit != 0 {
		h.set.home.Log().Warn("a hook has failed", "hook", h.spec.Name, "exit", exit)
		return false, err
	}
	if err := h.queue.drop(pieces); err != nil {
		return false, err
	}
	return true, err
}

// tail keeps the last bytes that were written to it.
type tail []byte

func (t *tail) Write(b []byte) (int, error) {
	*t = append(*t, b...)
	*t = (*t)[max(0, len(*t)-maxOutput):]
	return len(b), nil
}

func (t *tail) lastLine() []byte {
	text := bytes.TrimSpace(*t)
	line := text[bytes.LastIndexByte(text, '\n')+1:]
	return bytes.ToValidUTF8(line[:min(len(line), maxSaid)], nil)
}
