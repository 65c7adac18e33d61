package client

import (
	"bytes"
	"context"
	"io/fs"
	"slices"
	"strings"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
)

// Moment names a state of a view, as --at does: a tag, a time such as "2026-03-02 12:00" or
// "2h", a record, or the key of a historic view.
type Moment string

// FS is a tree of files, for reading. Its files are also an [io.ReaderAt] and an
// [io.Seeker], and never show other content than they had when they were opened. If a file
// has been written since, and the daemon no longer holds the old state, a read fails with
// [ErrPrecondition].
type FS struct {
	client *Client
	ctx    context.Context // the methods of io/fs take none
	files  share.Files
	// at is set if files could change, and this must not show it.
	at     share.Moment
	frozen bool
}

var (
	_ fs.StatFS     = (*FS)(nil)
	_ fs.ReadDirFS  = (*FS)(nil)
	_ fs.ReadFileFS = (*FS)(nil)
	_ fs.ReadLinkFS = (*FS)(nil)
)

// FS returns the files as they are at each call. It and its files work until ctx ends.
func (c *Client) FS(ctx context.Context) *FS { return &FS{client: c, ctx: ctx, files: c.files} }

// At returns the files as they were at a moment. It and its files work until ctx ends.
// The empty moment is now, and is the only one that a link has.
func (c *Client) At(ctx context.Context, moment Moment) (*FS, error) {
	f := &FS{client: c, ctx: ctx, files: c.files, frozen: true}
	err := c.do(ctx, func(ctx context.Context) (err error) {
		switch {
		case c.home != nil:
			f.files, err = c.home.at(ctx, moment)
		case moment == "":
			f.at, err = c.files.Hold(ctx)
		default:
			err = errNeedsHome
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return f, nil
}

// Open opens a file or directory. It follows symlinks.
func (f *FS) Open(name string) (opened fs.File, err error) {
	err = f.client.doAt(f.ctx, "open", name, func(ctx context.Context, p share.Path) (err error) {
		held := *f
		if !f.frozen {
			held.at, err = f.files.Hold(ctx)
			if err != nil {
				return err
			}
		}
		e, err := share.Stat(ctx, f.files, share.Query{At: held.at, Path: p, Follow: true})
		switch {
		case err != nil:
			return err
		case e.Type == share.Dir:
			opened = &directory{fs: f, name: name, info: fileInfo{e}}
		default:
			opened = newFile(held, name, e)
		}
		return nil
	})
	return opened, err
}

// Stat describes a file. It follows symlinks.
func (f *FS) Stat(name string) (fs.FileInfo, error) { return f.stat("stat", name, true) }

// Lstat describes a file, or a symlink itself.
func (f *FS) Lstat(name string) (fs.FileInfo, error) { return f.stat("lstat", name, false) }

func (f *FS) stat(op, name string, follow bool) (fs.FileInfo, error) {
	e, err := f.entry(op, name, follow)
	if err != nil {
		return nil, err
	}
	return fileInfo{e}, nil
}

func (f *FS) entry(op, name string, follow bool) (e share.Entry, err error) {
	err = f.client.doAt(f.ctx, op, name, func(ctx context.Context, p share.Path) (err error) {
		e, err = share.Stat(ctx, f.files, share.Query{At: f.at, Path: p, Follow: follow})
		return err
	})
	return e, err
}

// ReadLink returns the target of a symlink.
func (f *FS) ReadLink(name string) (string, error) {
	e, err := f.entry("readlink", name, false)
	if err == nil && e.Type != share.Symlink {
		err = pathError("readlink", name, public(fault.Usage.Errorf("not a symlink: %w", syscall.EINVAL)))
	}
	return e.Target, err
}

// ReadDir lists a directory, sorted by name, in one request.
func (f *FS) ReadDir(name string) ([]fs.DirEntry, error) {
	var entries []fs.DirEntry
	err := f.client.doAt(f.ctx, "readdir", name, func(ctx context.Context, p share.Path) error {
		return f.files.List(ctx, share.Query{At: f.at, Path: p, Depth: share.Children, Follow: true}, func(e share.Entry) error {
			switch {
			case e.Path != p:
				entries = append(entries, fs.FileInfoToDirEntry(fileInfo{e}))
			case e.Type != share.Dir:
				return syscall.ENOTDIR
			}
			return nil
		})
	})
	if err != nil {
		return nil, err
	}
	slices.SortFunc(entries, func(a, b fs.DirEntry) int { return strings.Compare(a.Name(), b.Name()) })
	return entries, nil
}

// ReadFile returns the bytes of a file, in one request.
func (f *FS) ReadFile(name string) ([]byte, error) {
	content := bytes.NewBuffer([]byte{})
	err := f.client.doAt(f.ctx, "read", name, func(ctx context.Context, p share.Path) error {
		return f.files.Read(ctx, f.at, []share.Part{{Path: p, Length: share.ToEnd}}, &partSink{to: content})
	})
	if err != nil {
		return nil, err
	}
	return content.Bytes(), nil
}
