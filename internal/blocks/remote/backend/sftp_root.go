package backend

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"sync"

	"github.com/pkg/sftp"
	"golang.org/x/sync/errgroup"

	"example.org/ivy/internal/fault"
)

// inFlight is how many requests one call sends ahead. Writes are 32 KiB each.
const inFlight = 64

// sftpRoot does the file operations of a remote in one session.
type sftpRoot struct {
	*session
	dir string
}

func (r sftpRoot) path(below string) string {
	return path.Join(r.dir, below)
}

// findings is what one round trip tells of the way to a directory.
type findings struct {
	mode fs.FileMode // of the root
	// missing are the directories on the way that are not there, outermost first.
	missing []Name
}

// survey checks that the marker is there, and that no symlink lies on the way to dir.
func (r sftpRoot) survey(dir Name) (findings, error) {
	names := []Name{Marker}
	for ; dir != ""; dir = dir.parent() {
		names = slices.Insert(names, 1, dir)
	}
	infos, errs := make([]fs.FileInfo, len(names)), make([]error, len(names))
	var lookups sync.WaitGroup
	for i, name := range names {
		lookups.Go(func() { infos[i], errs[i] = r.client.Lstat(r.path(string(name))) })
	}
	top, err := r.client.Stat(r.dir)
	lookups.Wait()
	if isMissing(errs[0]) || (errs[0] == nil && !infos[0].Mode().IsRegular()) {
		return findings{}, absent(r.url)
	}
	if err := errors.Join(errs[0], err); err != nil {
		return findings{}, err
	}
	found := findings{mode: top.Mode()}
	for i := 1; i < len(names); i++ {
		switch {
		case isMissing(errs[i]):
			found.missing = append(found.missing, names[i])
		case errs[i] != nil:
			return findings{}, errs[i]
		case infos[i].Mode()&fs.ModeSymlink != 0:
			return findings{}, fault.Failure.Errorf("%s: %s is a symlink", r.url, names[i])
		case !infos[i].IsDir():
			found.missing = append(found.missing, names[i])
		}
	}
	return found, nil
}

// create makes the root if need be, and returns its mode.
func (r sftpRoot) create() (fs.FileMode, error) {
	made := r.client.Mkdir(r.dir)
	info, err := r.client.Stat(r.dir)
	switch {
	case err != nil && isMissing(made):
		return 0, noParent(r.url)
	case err != nil && made != nil:
		return 0, r.orFull(made)
	case err != nil:
		return 0, err
	case !info.IsDir():
		return 0, fault.Failure.Errorf("%s is not a directory", r.url)
	case made == nil:
		return info.Mode(), r.syncDir(r.path(".."))
	default:
		return info.Mode(), nil
	}
}

func (r sftpRoot) makeDirs(found findings) error {
	for _, name := range found.missing {
		dir := r.path(string(name))
		if made := r.client.Mkdir(dir); made != nil {
			// Another writer may have been first, and SFTP has no code for that.
			if info, err := r.client.Lstat(dir); err != nil || !info.IsDir() {
				return r.orFull(made)
			}
		}
		// Some servers have no modes.
		_ = r.client.Chmod(dir, dirMode(found.mode))
		if err := r.syncDir(r.path(string(name.parent()))); err != nil {
			return err
		}
	}
	return nil
}

func (r sftpRoot) store(ctx context.Context, name Name, rootMode fs.FileMode, data io.Reader) error {
	temp := r.path(name.temp())
	file, err := r.client.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL)
	if err != nil {
		return r.orFull(err)
	}
	var chmod sync.WaitGroup
	chmod.Go(func() { _ = r.client.Chmod(temp, fileMode(rootMode)) })
	n, err := file.ReadFromWithConcurrency(data, inFlight)
	chmod.Wait()
	r.allowance.Add(n / 256)
	r.syncing.Add(n)
	if err == nil && r.canSync() {
		err = file.Sync()
	}
	err = errors.Join(err, file.Close(), ctx.Err())
	r.syncing.Add(-n)
	if err == nil {
		err = r.rename(temp, r.path(string(name)))
	}
	if err != nil {
		err = r.orFull(err)
		_ = r.client.Remove(temp)
		return err
	}
	return r.syncDir(r.path(string(name.parent())))
}

func (r sftpRoot) rename(from, to string) error {
	if _, ok := r.client.HasExtension("posix-rename@openssh.com"); ok {
		return r.client.PosixRename(from, to)
	}
	err := r.client.Rename(from, to)
	if err == nil {
		return nil
	}
	// The protocol's own rename does not replace. What is there is moved aside, and not deleted,
	// in case the rename failed for another reason.
	aside := from + "-old"
	if r.client.Rename(to, aside) != nil {
		return err
	}
	if err := r.client.Rename(from, to); err != nil {
		return errors.Join(err, r.client.Rename(aside, to))
	}
	return r.client.Remove(aside)
}

func (r sftpRoot) canSync() bool {
	version, _ := r.client.HasExtension("fsync@openssh.com")
	return version == "1"
}

// syncDir makes the names in dir durable, if the server can open a directory as OpenSSH does.
func (r sftpRoot) syncDir(dir string) error {
	if !r.canSync() {
		return nil
	}
	file, err := r.client.Open(dir)
	if err == nil {
		err = file.Sync()
		go file.Close()
	}
	if isLost(err) {
		return err
	}
	return nil
}

// orFull asks whether the disk is full, since SFTP has no code that says so.
func (r sftpRoot) orFull(err error) error {
	const nearlyNothing = 1 << 20
	if _, vague := errors.AsType[*sftp.StatusError](err); !vague {
		return err
	}
	space, failed := r.client.StatVFS(r.dir)
	if failed == nil && space.Blocks > 0 && space.Bavail*space.Frsize < nearlyNothing {
		return full(r.url)
	}
	return err
}

func (r sftpRoot) read(name Name, offset, n int64) ([]byte, error) {
	var surveyed error
	var survey sync.WaitGroup
	survey.Go(func() { _, surveyed = r.survey(name.parent()) })
	// Opening a FIFO would hang the server, and with it every call.
	info, err := r.client.Lstat(r.path(string(name)))
	survey.Wait()
	switch {
	case surveyed != nil:
		return nil, surveyed
	case isMissing(err), err == nil && !info.Mode().IsRegular():
		return nil, notFound(name)
	case err != nil:
		return nil, err
	case info.Size() < offset+n:
		return nil, short(name)
	}
	file, err := r.client.Open(r.path(string(name)))
	if isMissing(err) {
		return nil, notFound(name)
	}
	if err != nil {
		return nil, err
	}
	// Nothing depends on the answer, so it is not worth a round trip.
	defer func() { go file.Close() }()
	r.allowance.Add(n + n/256 + 1<<10)
	data := make([]byte, n)
	// Package sftp takes a short answer for the end of the file, so only an empty one is believed.
	for rest := data; len(rest) > 0; {
		got, err := file.ReadAt(rest, offset+n-int64(len(rest)))
		if err != nil && (isLost(err) || !errors.Is(err, io.EOF)) {
			return nil, err
		}
		if got == 0 {
			return nil, short(name)
		}
		rest = rest[got:]
	}
	return data, nil
}

func (r sftpRoot) list(ctx context.Context, dir Name) ([]fs.FileInfo, error) {
	var surveyed error
	var survey sync.WaitGroup
	survey.Go(func() { _, surveyed = r.survey(dir) })
	entries, err := r.client.ReadDirContext(ctx, r.path(string(dir)))
	survey.Wait()
	r.allowance.Add(int64(len(entries)+1) << 10)
	switch {
	case surveyed != nil:
		return nil, surveyed
	case isMissing(err):
		return nil, nil
	case len(entries) > maxListed:
		return nil, errLongListing
	default:
		return entries, err
	}
}

func (r sftpRoot) remove(ctx context.Context, files []string) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(inFlight)
	for _, file := range files {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := r.client.Remove(r.path(file)); !isMissing(err) {
				return err
			}
			return nil
		})
	}
	return group.Wait()
}
