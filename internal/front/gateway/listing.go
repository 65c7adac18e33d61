package gateway

import (
	"context"
	"errors"
	"io/fs"
	"net/http"
	"os"
	"strings"
	"time"

	"example.org/ivy/internal/share"
	"golang.org/x/net/webdav"
)

// listing is a [webdav.FileSystem] of entries that were read already. It reads no file and
// changes nothing.
type listing map[share.Path]*node

func single(path string, e share.Entry) listing { return listing{share.Path(path): {entry: e}} }

// listingOf arranges what [share.Files.List] gave. WebDAV has no symlinks, so one to a file
// stands for that file. Others are left out, since a client would follow a loop for ever.
func (q *request) listingOf(entries []share.Entry) (listing, error) {
	if q.info.Type == share.File { // clients can mount only a directory
		file := entries[0]
		file.Path = q.ownName()
		entries = []share.Entry{{Path: root, Type: share.Dir, Mtime: file.Mtime}, file}
	}
	l := make(listing, len(entries))
	for _, e := range entries {
		if e.Type == share.Symlink {
			target, err := share.Stat(q.Context(), q.files, share.Query{Path: e.Path, Follow: true})
			if err != nil && statusOf(err) >= http.StatusInternalServerError {
				return nil, err
			}
			if target.Type != share.File {
				continue
			}
			e = target
		}
		n := &node{entry: e}
		if parent := l[parentOf(e.Path)]; parent != nil {
			parent.children = append(parent.children, n)
		}
		l[e.Path] = n
	}
	return l, nil
}

func (l listing) OpenFile(_ context.Context, name string, _ int, _ os.FileMode) (webdav.File, error) {
	if n := l[share.Path(name)]; n != nil {
		return n, nil
	}
	return nil, fs.ErrNotExist
}

func (l listing) Stat(_ context.Context, name string) (fs.FileInfo, error) {
	if n := l[share.Path(name)]; n != nil {
		return n, nil
	}
	return nil, fs.ErrNotExist
}

func (listing) Mkdir(context.Context, string, os.FileMode) error { return errors.ErrUnsupported }
func (listing) RemoveAll(context.Context, string) error          { return errors.ErrUnsupported }
func (listing) Rename(context.Context, string, string) error     { return errors.ErrUnsupported }

// node is an entry as a [webdav.File], and as its own [fs.FileInfo].
type node struct {
	entry    share.Entry
	children []fs.FileInfo
}

func (n *node) Stat() (fs.FileInfo, error)         { return n, nil }
func (n *node) Readdir(int) ([]fs.FileInfo, error) { return n.children, nil }
func (n *node) Close() error                       { return nil }
func (n *node) Read([]byte) (int, error)           { return 0, errors.ErrUnsupported }
func (n *node) Write([]byte) (int, error)          { return 0, errors.ErrUnsupported }
func (n *node) Seek(int64, int) (int64, error)     { return 0, errors.ErrUnsupported }

func (n *node) Name() string       { return baseName(n.entry.Path) }
func (n *node) Size() int64        { return n.entry.Size }
func (n *node) ModTime() time.Time { return n.entry.ModTime() }
func (n *node) IsDir() bool        { return n.entry.Type == share.Dir }
func (n *node) Sys() any           { return nil }

func (n *node) Mode() fs.FileMode {
	mode := fs.FileMode(n.entry.Mode).Perm()
	if n.IsDir() {
		mode |= fs.ModeDir
	}
	return mode
}

// ContentType keeps package webdav from reading the file to guess.
func (n *node) ContentType(context.Context) (string, error) {
	mediaType, _ := typeOf(n.Name())
	return mediaType, nil
}

// ETag goes into the XML as it is.
func (n *node) ETag(context.Context) (string, error) {
	return strings.ReplaceAll(etagOf(n.entry.Version), "&", "&amp;"), nil
}
