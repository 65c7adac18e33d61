package daemon

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"
	"sync"
	"syscall"

	"example.org/ivy/internal/daemon/link"
	"example.org/ivy/internal/fault"
	"github.com/mattn/go-isatty"
)

var errClientGone = errors.New("the command was interrupted")

// remote asks a client to do what only its own process can.
type remote struct {
	conn *link.Conn
	pid  int           // 0 if it is not known
	gone chan struct{} // closed when the connection ends

	// A batch names many paths, and these are the same for all.
	sameMounts, sameDir finding

	mu      sync.Mutex
	lastID  uint32
	waiting map[uint32]chan link.Message
}

// finding is something that is found out at most once.
type finding struct {
	once sync.Once
	yes  bool
}

func (f *finding) get(find func() bool) bool {
	f.once.Do(func() { f.yes = find() })
	return f.yes
}

// remoteCall takes over the client's three descriptors. The function that it
// returns cancels the call and closes them.
func remoteCall(conn *link.Conn, pid int, request link.Request, fds []int) (*Call, func(), error) {
	wake, waker, err := os.Pipe()
	if err != nil {
		link.Message{Files: fds}.CloseFiles()
		return nil, nil, err
	}
	ctx, cancel := context.WithCancelCause(context.Background())
	context.AfterFunc(ctx, func() { _ = waker.Close() })
	var streams []*stream
	for i, name := range []string{"stdin", "stdout", "stderr"} {
		streams = append(streams, newStream(ctx, name, fds[i], int(wake.Fd())))
	}
	call := newCall(request, streams...)
	call.ctx, call.cancel = ctx, cancel
	call.remote = &remote{conn: conn, pid: pid, gone: make(chan struct{}), waiting: map[uint32]chan link.Message{}}
	if isatty.IsTerminal(call.Fd(0)) {
		call.Stdin = &terminal{stream: streams[0], remote: call.remote}
	}
	if isatty.IsTerminal(call.Fd(1)) {
		call.Stdout = &terminal{stream: streams[1], remote: call.remote, number: 1}
	}
	if isatty.IsTerminal(call.Fd(2)) {
		call.Stderr = &terminal{stream: streams[2], remote: call.remote, number: 2}
	}
	go func() {
		call.remote.listen()
		cancel(errClientGone)
		close(call.remote.gone)
	}()
	return call, func() {
		cancel(nil)
		for _, s := range streams {
			s.close()
		}
		_ = wake.Close()
	}, nil
}

// listen hands out replies until the connection ends.
func (r *remote) listen() {
	for {
		m, err := r.conn.Receive()
		if err != nil {
			return
		}
		r.mu.Lock()
		if reply := r.waiting[m.ID]; reply != nil {
			reply <- m
			delete(r.waiting, m.ID)
		} else {
			m.CloseFiles()
		}
		r.mu.Unlock()
	}
}

// request returns the client's reply to m. If ctx ends first it gives up,
// except on an Exec, which it cancels and sees to its end.
func (r *remote) request(ctx context.Context, m link.Message) (link.Message, error) {
	if err := ctx.Err(); err != nil {
		return link.Message{}, err
	}
	reply := make(chan link.Message, 1)
	r.mu.Lock()
	r.lastID++
	m.ID = r.lastID
	r.waiting[m.ID] = reply
	r.mu.Unlock()
	defer r.forget(m.ID, reply)
	// A stopped client reads nothing, and Send may wait for it.
	sent := make(chan struct{})
	go func() {
		_ = r.conn.Send(m) // a broken connection ends listen
		close(sent)
	}()
	for done := ctx.Done(); ; done = nil {
		select {
		case answer := <-reply:
			return answer, nil
		case <-r.gone:
			return link.Message{}, errClientGone
		case <-done:
			if m.Kind != link.Exec {
				return link.Message{}, ctx.Err()
			}
			<-sent
			_ = r.conn.Send(link.Message{Kind: link.Cancel, ID: m.ID})
		}
	}
}

func (r *remote) forget(id uint32, reply chan link.Message) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.waiting, id)
	if len(reply) > 0 {
		(<-reply).CloseFiles()
	}
}

// open returns a file that is closed, at the latest, when ctx ends.
func (r *remote) open(ctx context.Context, path string, flag int, perm fs.FileMode) (*os.File, error) {
	m, err := r.request(ctx, link.Message{Kind: link.Open, Fields: []string{path, link.Number(flag), link.Number(int(perm.Perm()))}})
	if err == nil && len(m.Files) != 1 {
		m.CloseFiles()
		err = errnoIn(m)
		if err == nil {
			err = syscall.EMFILE // the kernel dropped the descriptor
		}
	}
	if err != nil {
		return nil, &os.PathError{Op: "open", Path: path, Err: err}
	}
	fd := m.Files[0]
	// Close interrupts a read only on a descriptor that does not block.
	var st syscall.Stat_t
	if syscall.Fstat(fd, &st) == nil && st.Mode&syscall.S_IFMT == syscall.S_IFIFO {
		if own, err := reopenPipe(fd); err == nil {
			m.CloseFiles()
			fd = own
		}
	}
	f := os.NewFile(uintptr(fd), path)
	context.AfterFunc(ctx, func() { _ = f.Close() })
	return f, nil
}

func (r *remote) exec(ctx context.Context, argv, extraEnv []string) (int, error) {
	m, err := r.request(ctx, link.Message{Kind: link.Exec, Fields: slices.Concat([]string{link.Number(len(argv))}, argv, extraEnv)})
	if err != nil {
		return int(fault.Failure), err
	}
	if m.Field(1) != "" {
		return m.Int(0), fault.Usage.Errorf("%s", m.Field(1))
	}
	return m.Int(0), nil
}

func errnoIn(m link.Message) error {
	if m.Int(0) == 0 {
		return nil
	}
	return syscall.Errno(m.Int(0))
}
