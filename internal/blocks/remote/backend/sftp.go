package backend

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"path"
	"sync"
	"time"

	"example.org/ivy/internal/fault"
)

const sftpIdle = 5 * time.Minute

// account is a remote on an SFTP server. It keeps one session while it is in use.
type account struct {
	address sftpAddress
	access  sshAccess
	opts    Options
	maxIdle time.Duration

	mu      sync.Mutex
	session *session
	calls   int
	idle    *time.Timer
	closed  bool
}

func openSFTP(rest string, access sshAccess, opts Options) (Backend, error) {
	address, err := parseSFTP(rest)
	if err != nil {
		return nil, err
	}
	return &account{address: address, access: access, opts: opts, maxIdle: sftpIdle}, nil
}

func (a *account) Create(ctx context.Context, marker []byte) error {
	// The work may outlive the call.
	marker = bytes.Clone(marker)
	return a.call(ctx, func(root sftpRoot) error {
		mode, err := root.create()
		if err != nil {
			return err
		}
		return root.store(ctx, Marker, mode, bytes.NewReader(marker))
	})
}

func (a *account) Put(ctx context.Context, name Name, data []byte) error {
	if err := checkNames(name); err != nil {
		return err
	}
	source := bytes.NewReader(data)
	forCall := &loan{source: source}
	defer forCall.Close()
	return a.call(ctx, func(root sftpRoot) error {
		source.Reset(data)
		// What is left running of a failed attempt must take no bytes from the next.
		lent := &loan{source: forCall}
		defer lent.Close()
		found, err := root.survey(name.parent())
		if err != nil {
			return err
		}
		if err := root.makeDirs(found); err != nil {
			return err
		}
		return root.store(ctx, name, found.mode, lent)
	})
}

func (a *account) Read(ctx context.Context, name Name, offset, n int64) ([]byte, error) {
	if err := checkRange(name, offset, n); err != nil {
		return nil, err
	}
	var data []byte
	err := a.call(ctx, func(root sftpRoot) (err error) {
		data, err = root.read(name, offset, n)
		return err
	})
	if err != nil {
		return nil, err
	}
	return data, nil
}

func (a *account) List(ctx context.Context, dir Name) ([]File, error) {
	if err := checkDir(dir); err != nil {
		return nil, err
	}
	var entries []fs.FileInfo
	err := a.call(ctx, func(root sftpRoot) (err error) {
		entries, err = root.list(ctx, dir)
		return err
	})
	if err != nil {
		return nil, err
	}
	return filesOf(dir, entries), nil
}

func (a *account) Remove(ctx context.Context, names ...Name) error {
	if err := checkNames(names...); err != nil {
		return err
	}
	byDir := map[Name][]string{}
	for _, name := range names {
		byDir[name.parent()] = append(byDir[name.parent()], string(name))
	}
	return a.call(ctx, func(root sftpRoot) error {
		for dir, files := range byDir {
			if _, err := root.survey(dir); err != nil {
				return err
			}
			if err := root.remove(ctx, files); err != nil {
				return err
			}
		}
		return nil
	})
}

func (a *account) Tidy(ctx context.Context, dir Name, prefix string) error {
	if err := checkDir(dir); err != nil {
		return err
	}
	return a.call(ctx, func(root sftpRoot) error {
		entries, err := root.list(ctx, dir)
		if err != nil {
			return err
		}
		var temps []string
		for _, entry := range entries {
			if !entry.IsDir() && isTemp(entry.Name(), prefix) {
				temps = append(temps, path.Join(string(dir), entry.Name()))
			}
		}
		return root.remove(ctx, temps)
	})
}

func (a *account) Close() error {
	a.mu.Lock()
	a.closed = true
	s := a.session
	a.mu.Unlock()
	if s != nil {
		s.end(closed(s.url))
		<-s.gone
	}
	return nil
}

// call runs work on a goroutine of its own, because a request cannot be taken back, and others
// share the session. After an error, work may still be running.
func (a *account) call(ctx context.Context, work func(sftpRoot) error) error {
	if err := context.Cause(ctx); err != nil {
		return err
	}
	done := make(chan error, 1)
	go func() {
		reused, err := a.attempt(work)
		// A connection may have died unnoticed while it was idle, and all work can be repeated.
		if _, broke := errors.AsType[brokenError](err); broke && reused && ctx.Err() == nil {
			_, err = a.attempt(work)
		}
		done <- err
	}()
	select {
	case err := <-done:
		if err != nil && ctx.Err() != nil {
			return context.Cause(ctx)
		}
		return a.explain(err)
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (a *account) attempt(work func(sftpRoot) error) (reused bool, err error) {
	s, err := a.acquire()
	if err != nil {
		return false, err
	}
	defer a.release()
	select {
	case <-s.ready:
		reused = true
	default:
	}
	return reused, s.run(a.opts.timeout(), func() error { return work(sftpRoot{s, a.address.root}) })
}

func (a *account) acquire() (*session, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.closed {
		return nil, closed(a.address.url())
	}
	if a.session == nil || a.session.life.Err() != nil {
		s, err := startSession(a.address.url(), a.access.command(a.address))
		if err != nil {
			return nil, err
		}
		a.session = s
	}
	a.calls++
	return a.session, nil
}

func (a *account) release() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.calls--
	if a.calls > 0 {
		return
	}
	a.session.allowance.Store(maxUnasked)
	if a.idle != nil {
		a.idle.Stop()
	}
	a.idle = time.AfterFunc(a.maxIdle, a.hangUp)
}

func (a *account) hangUp() {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.calls == 0 {
		a.session.end(closed(a.session.url))
	}
}

func (a *account) explain(err error) error {
	if _, known := errors.AsType[*fault.Error](err); known || err == nil {
		return err
	}
	kind := fault.Failure
	if errors.Is(err, fs.ErrPermission) {
		kind = fault.Denied
	}
	return kind.Errorf("%s: %s", a.address.url(), printable(err.Error()))
}
