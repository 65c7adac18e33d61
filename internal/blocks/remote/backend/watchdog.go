package backend

import (
	"context"
	"time"

	"example.org/ivy/internal/fault"
)

// slowestDisk is the rate, in bytes a second, at which storage is still given time to make a
// file durable. It says nothing meanwhile.
const slowestDisk = 1 << 20

// watchdog ends a context once the other side has been silent for too long.
type watchdog struct {
	limit  time.Duration
	timer  *time.Timer
	cancel context.CancelCauseFunc
}

// watch returns a context whose cause, after silence, is an error that says so.
func watch(ctx context.Context, who URL, limit time.Duration) (context.Context, *watchdog) {
	ctx, cancel := context.WithCancelCause(ctx)
	timer := time.AfterFunc(limit, func() { cancel(silent(who, limit)) })
	return ctx, &watchdog{limit: limit, timer: timer, cancel: cancel}
}

func silent(who URL, limit time.Duration) error {
	return fault.Unreachable.Errorf("%s has not answered for %s", who, limit)
}

// heard starts the wait anew.
func (w *watchdog) heard() {
	w.allow(0)
}

// allow starts the wait anew, with time on top for storing so many bytes.
func (w *watchdog) allow(bytes int) {
	w.timer.Reset(w.limit + timeToStore(int64(bytes)))
}

func timeToStore(bytes int64) time.Duration {
	return time.Duration(bytes) * time.Second / slowestDisk
}

// pause stops the wait while nothing is expected.
func (w *watchdog) pause() {
	w.timer.Stop()
}

func (w *watchdog) stop() {
	w.timer.Stop()
	w.cancel(nil)
}
