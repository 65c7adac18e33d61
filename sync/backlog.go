package sync

const (
	// bulky is the size of a frame's blocks from which they are stored on another
	// goroutine.
	bulky = 256 << 10
	// A backlog holds this many bytes of blocks, and one frame more.
	maxBacklog = 4 << 20
)

// backlog stores a transfer's frames, in order, while the next are read and hashed.
// It belongs to the goroutine that reads.
type backlog struct {
	tasks []task
	bytes int64
}

// task is one frame that a backlog is storing.
type task struct {
	bytes int64
	done  chan struct{}
}

// add runs work in the background after all earlier work. It first waits for room.
func (b *backlog) add(bytes int64, work func()) {
	b.shrink(maxBacklog)
	var before chan struct{}
	if n := len(b.tasks); n > 0 {
		before = b.tasks[n-1].done
	}
	t := task{bytes, make(chan struct{})}
	b.tasks = append(b.tasks, t)
	b.bytes += bytes
	go func() {
		defer close(t.done)
		if before != nil {
			<-before
		}
		work()
	}()
}

func (b *backlog) finish() { b.shrink(0) }

// shrink waits for the oldest tasks until at most limit bytes are left.
func (b *backlog) shrink(limit int64) {
	for b.bytes > limit {
		oldest := b.tasks[0]
		<-oldest.done
		b.bytes -= oldest.bytes
		b.tasks = b.tasks[1:]
	}
}
