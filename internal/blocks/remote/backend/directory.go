package backend

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"syscall"

	"example.org/ivy/internal/fault"
)

// maxDiskCalls bounds the threads that a disk which hangs can tie up.
const maxDiskCalls = 32

// directory is a remote on a mounted disk. Each call opens the root anew and works below that
// descriptor, so an unmount cannot lead it into the mount point, nor a symlink out of the root.
type directory struct {
	path  string
	opts  Options
	slots chan struct{}
}

func newDirectory(path string, opts Options) *directory {
	return &directory{path: path, opts: opts, slots: make(chan struct{}, maxDiskCalls)}
}

func (d *directory) Create(ctx context.Context, marker []byte) error {
	return d.detach(ctx, func(ctx context.Context, _ *watchdog) error {
		err := os.Mkdir(d.path, 0o777)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return noParent(URL(d.path))
		case err == nil:
			err = syncOpened(os.Open(filepath.Dir(d.path)))
		case errors.Is(err, fs.ErrExist):
			err = nil
		}
		if err != nil {
			return err
		}
		root, err := d.open()
		if err != nil {
			return err
		}
		defer root.Close()
		return putFile(ctx, root, Marker, marker)
	})
}

func (d *directory) Put(ctx context.Context, name Name, data []byte) error {
	if err := checkNames(name); err != nil {
		return err
	}
	return d.within(ctx, func(ctx context.Context, root *os.Root, dog *watchdog) error {
		dog.allow(len(data))
		return putFile(ctx, root, name, data)
	})
}

func (d *directory) Read(ctx context.Context, name Name, offset, n int64) ([]byte, error) {
	if err := checkRange(name, offset, n); err != nil {
		return nil, err
	}
	var data []byte
	err := d.within(ctx, func(_ context.Context, root *os.Root, dog *watchdog) (err error) {
		dog.allow(int(n))
		data, err = readFile(root, name, offset, n)
		return err
	})
	if err != nil {
		return nil, err
	}
	return data, nil
}

func (d *directory) List(ctx context.Context, dir Name) ([]File, error) {
	if err := checkDir(dir); err != nil {
		return nil, err
	}
	var files []File
	err := d.within(ctx, func(ctx context.Context, root *os.Root, dog *watchdog) error {
		entries, err := readDir(ctx, root, dir, dog)
		files = filesOf(dir, entries)
		return err
	})
	if err != nil {
		return nil, err
	}
	return files, nil
}

func (d *directory) Remove(ctx context.Context, names ...Name) error {
	if err := checkNames(names...); err != nil {
		return err
	}
	return d.within(ctx, func(ctx context.Context, root *os.Root, dog *watchdog) error {
		for _, name := range names {
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := root.Remove(name.local()); err != nil && !isMissing(err) {
				return err
			}
			dog.heard()
		}
		return nil
	})
}

func (d *directory) Tidy(ctx context.Context, dir Name, prefix string) error {
	if err := checkDir(dir); err != nil {
		return err
	}
	return d.within(ctx, func(ctx context.Context, root *os.Root, dog *watchdog) error {
		entries, err := readDir(ctx, root, dir, dog)
		if err != nil {
			return err
		}
		for _, entry := range entries {
			if entry.IsDir() || !isTemp(entry.Name(), prefix) {
				continue
			}
			if err := root.Remove(path.Join(string(dir), entry.Name())); err != nil && !isMissing(err) {
				return err
			}
			dog.heard()
		}
		return nil
	})
}

func (d *directory) Close() error { return nil }

// open opens the root. The dot makes anything but a directory fail, where a FIFO might block.
func (d *directory) open() (*os.Root, error) {
	return os.OpenRoot(d.path + "/.")
}

// within runs work in the root, if the marker is there.
func (d *directory) within(ctx context.Context, work func(context.Context, *os.Root, *watchdog) error) error {
	return d.detach(ctx, func(ctx context.Context, dog *watchdog) error {
		root, err := d.open()
		if isMissing(err) {
			return absent(URL(d.path))
		}
		if err != nil {
			return err
		}
		defer root.Close()
		info, err := root.Lstat(string(Marker))
		if err != nil && !isMissing(err) {
			return err
		}
		if err != nil || !info.Mode().IsRegular() {
			return absent(URL(d.path))
		}
		return work(ctx, root, dog)
	})
}

// detach runs work on a goroutine of its own, because a system call on a network disk can hang
// and cannot be interrupted. After an error, work may still be running.
func (d *directory) detach(ctx context.Context, work func(context.Context, *watchdog) error) error {
	if err := context.Cause(ctx); err != nil {
		return err
	}
	ctx, dog := watch(ctx, URL(d.path), d.opts.timeout())
	defer dog.stop()
	select {
	case d.slots <- struct{}{}:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	done := make(chan error, 1)
	go func() {
		done <- work(ctx, dog)
		<-d.slots
	}()
	select {
	case err := <-done:
		if err != nil && ctx.Err() != nil {
			return context.Cause(ctx)
		}
		return d.explain(err)
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (d *directory) explain(err error) error {
	if _, known := errors.AsType[*fault.Error](err); known || err == nil {
		return err
	}
	errno, _ := errors.AsType[syscall.Errno](err)
	switch errno {
	case syscall.ENOSPC, syscall.EDQUOT:
		return full(URL(d.path))
	case syscall.EACCES, syscall.EPERM, syscall.EROFS:
		return fault.Denied.Errorf("%s: %w", d.path, err)
	case syscall.ESTALE, syscall.ENOTCONN, syscall.ENODEV, syscall.ENXIO, syscall.EHOSTDOWN, syscall.ETIMEDOUT:
		return fault.Unreachable.Errorf("%s: %w", d.path, err)
	default:
		return fault.Failure.Errorf("%s: %w", d.path, err)
	}
}

func isMissing(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}

func putFile(ctx context.Context, root *os.Root, name Name, data []byte) error {
	top, err := root.Stat(".")
	if err != nil {
		return err
	}
	if err := makeDirs(root, name.parent(), dirMode(top.Mode())); err != nil {
		return err
	}
	temp := name.temp()
	file, err := root.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, fileMode(top.Mode()))
	if err != nil {
		return err
	}
	// FAT has no modes, and may refuse.
	_ = file.Chmod(fileMode(top.Mode()))
	_, err = file.Write(data)
	if err == nil {
		err = file.Sync()
	}
	// A caller that has given up may have changed data meanwhile.
	err = errors.Join(err, file.Close(), ctx.Err())
	if err == nil {
		err = root.Rename(temp, name.local())
	}
	if err != nil {
		_ = root.Remove(temp)
		return err
	}
	return syncOpened(openDir(root, name.parent()))
}

func makeDirs(root *os.Root, dir Name, mode fs.FileMode) error {
	if _, err := root.Stat(dir.local()); dir == "" || !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := makeDirs(root, dir.parent(), mode); err != nil {
		return err
	}
	if err := root.Mkdir(dir.local(), mode.Perm()); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	_ = root.Chmod(dir.local(), mode)
	return syncOpened(openDir(root, dir.parent()))
}

func openDir(root *os.Root, dir Name) (*os.File, error) {
	return root.OpenFile(dir.local(), os.O_RDONLY|syscall.O_DIRECTORY, 0)
}

// syncOpened makes the names in a directory durable, where the disk has a way to, and closes it.
func syncOpened(dir *os.File, err error) error {
	if err != nil {
		return err
	}
	defer dir.Close()
	err = dir.Sync()
	if errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}

func readFile(root *os.Root, name Name, offset, n int64) ([]byte, error) {
	// Without O_NONBLOCK, opening a FIFO waits for a writer.
	file, err := root.OpenFile(name.local(), os.O_RDONLY|syscall.O_NONBLOCK|syscall.O_NOCTTY, 0)
	if isMissing(err) {
		return nil, notFound(name)
	}
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	switch {
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, notFound(name)
	case info.Size() < offset+n:
		return nil, short(name)
	}
	data := make([]byte, n)
	_, err = file.ReadAt(data, offset)
	if errors.Is(err, io.EOF) {
		return nil, short(name)
	}
	return data, err
}

func readDir(ctx context.Context, root *os.Root, dir Name, dog *watchdog) ([]fs.FileInfo, error) {
	file, err := openDir(root, dir)
	if isMissing(err) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	defer file.Close()
	var entries []fs.FileInfo
	for len(entries) <= maxListed {
		batch, err := file.Readdir(256)
		entries = append(entries, batch...)
		if errors.Is(err, io.EOF) {
			return entries, nil
		}
		if err := errors.Join(err, ctx.Err()); err != nil {
			return nil, err
		}
		dog.heard()
	}
	return nil, errLongListing
}
