package sync

const (
	// bulky is the bytes of blocks from which a frame is worth a goroutine.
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

type task struct {
	bytes int64
	done  chan struct{}
}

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

func (b *backlog) shrink(limit int64) {
	for ; b.bytes > limit; b.tasks = b.tasks[1:] {
		<-b.tasks[0].done
		b.bytes -= b.tasks[0].bytes
	}
}
