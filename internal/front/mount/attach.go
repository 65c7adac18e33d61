package mount

import (
	"context"
	"errors"
	"slices"

	"example.org/ivy/internal/home"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// source is the view that a layer shows. That of a mount changes when the view is replaced.
type source struct {
	view  *home.View
	fetch *home.Fetcher
	// former are the views that it showed before, from which open files may still have bytes.
	former []*home.View
}

func newSource(v *home.View, former []*home.View) *source {
	return &source{view: v, fetch: v.Fetcher(0), former: former}
}

func (l *layer) source() *source { return l.from.Load() }

// view returns the mounted view.
func (fs *fileSystem) view() *home.View { return fs.top.source().view }

// spec returns the mount as it is now.
func (m *mount) spec() Spec {
	spec := m.Spec
	if v := m.fs.view(); !v.Historic() {
		spec.View = v.Key().String()
	}
	return spec
}

// attacher lets mounts follow their view. They stay mounted, and their files open, since
// a derived view has the same i-numbers.
func (s *Set) attacher() home.Attacher {
	return home.Attacher{List: s.attached, Pause: s.pause, Move: s.move, Detach: s.detach}
}

func (s *Set) of(view objects.ID) []*mount {
	return slices.DeleteFunc(slices.Clone(s.all()), func(m *mount) bool { return m.fs.view().Key() != view })
}

func (s *Set) attached(view objects.ID) (list []home.Attachment, _ error) {
	for _, m := range s.of(view) {
		list = append(list, home.Attachment{Kind: "mount", Name: m.Dir, Busy: true, Fixed: m.fs.view().Historic()})
	}
	return list, nil
}

func (s *Set) detach(_ context.Context, view objects.ID) (err error) {
	for _, m := range s.of(view) {
		_, failure := s.Unmount(m.Dir, true)
		err = errors.Join(err, failure)
	}
	return err
}

// pause also keeps mounts from coming and going, so move runs with s.mu held.
func (s *Set) pause(view objects.ID) (resume func()) {
	s.mu.Lock()
	mounts := s.of(view)
	for _, m := range mounts {
		m.fs.switching.Lock()
	}
	return func() {
		for _, m := range mounts {
			m.fs.switching.Unlock()
		}
		s.mu.Unlock()
		s.Show()
	}
}

func (s *Set) move(ctx context.Context, from, to *home.View) error {
	if _, err := to.Tree.State(ctx); err != nil {
		return err
	}
	for _, m := range s.of(from.Key()) {
		if fs := m.fs; !fs.view().Historic() {
			fs.unwatch()
			fs.unwatch = to.Tree.Watch(fs.watch)
			fs.top.from.Store(newSource(to, append(slices.Clone(fs.top.source().former), from)))
			fs.watch(tree.Update{Reset: true})
		}
	}
	return s.save(s.all())
}

// follow makes the base of a draft readable in the mounted view, if that has changed.
func (d *draft) follow(ctx context.Context) error {
	now := d.fs.top.source()
	if d.readableIn == now || len(now.former) == 0 {
		return nil
	}
	base, err := now.view.Bring(ctx, d.base, now.former...)
	if err != nil {
		return err
	}
	if base != d.base {
		releaseOld := d.release
		d.release = now.view.KeepForWriting(base)
		releaseOld()
		d.base = base
	}
	d.readableIn = now
	return nil
}

// rehome prepares a draft that may have begun in a former view for its record in the
// mounted one. It needs f.mu, and reports whether that view lacks the draft's base.
func (fs *fileSystem) rehome(ctx context.Context, f *file) (foreign bool, err error) {
	d, now := f.draft, fs.top.source()
	if len(now.former) == 0 {
		return false, nil
	}
	if err := d.follow(ctx); err != nil {
		return false, err
	}
	d.source = tree.Entry{}
	if f.pending != nil || f.base.in == now {
		return false, nil
	}
	s, err := now.view.Tree.State(ctx)
	if err != nil {
		return false, err
	}
	if current, err := find(s, f.inode.ino); err == nil && current.Nlink > 0 && !current.Conflict {
		if c, err := s.Content(ctx, current); err == nil && c.Same(f.base.content) {
			f.base.entry = current // if its record was carried over, it has another ID here
			return false, nil
		}
	}
	d.cut = true // so that it is stored whole
	return true, nil
}

// writeForeign stores a draft whose base the view lacks, beside whatever the view has.
func (fs *fileSystem) writeForeign(tx *tree.Txn, f *file, a fuse.Attr, c objects.Content) (tree.Entry, error) {
	attrs := fs.initial(a)
	attrs.Mtime = a.ModTime()
	if current, err := find(tx.State, f.inode.ino); err == nil && current.Nlink > 0 {
		return tx.Write(f.base.entry, c, attrs)
	}
	path := f.base.entry.Path
	dir, err := tx.MkdirAll(path.Dir())
	if err != nil {
		return dir, err
	}
	return tx.Create(tree.New{Dir: dir, Name: path.Name(), Attrs: attrs, Beside: true}, c)
}
