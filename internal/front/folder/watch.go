package folder

import (
	"errors"
	"io/fs"
	"path/filepath"
	"strings"
	"syscall"

	"example.org/ivy/internal/localfs/ignore"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/tree"
	"github.com/fsnotify/fsnotify"
)

// watcher tells an inbox of changes on the disk. Only the folder's own goroutine
// calls it.
type watcher struct {
	root   string
	notify *fsnotify.Watcher // nil if the system gives none
	done   chan struct{}
	// err says why some directory is not watched.
	err   error
	paths map[transfer.FileID]tree.Path
	ids   map[tree.Path]transfer.FileID
	stale map[tree.Path]bool // in a rescan, the watches that it has not visited yet
}

func newWatcher(root string, in *inbox) *watcher {
	w := &watcher{root: root, done: make(chan struct{}), paths: map[transfer.FileID]tree.Path{}, ids: map[tree.Path]transfer.FileID{}}
	w.notify, w.err = fsnotify.NewWatcher()
	if w.err != nil {
		w.notify = nil
		return w
	}
	go func() {
		defer close(w.done)
		for open := true; open; {
			var event fsnotify.Event
			var err error
			select {
			case event, open = <-w.notify.Events:
				w.tell(in, event)
			case err, open = <-w.notify.Errors:
				if errors.Is(err, fsnotify.ErrEventOverflow) {
					in.addLocal("/", true, true)
				}
			}
		}
	}()
	return w
}

func (w *watcher) tell(in *inbox, event fsnotify.Event) {
	rel, ok := strings.CutPrefix(event.Name, w.root)
	p, err := tree.ParsePath("/" + rel)
	switch {
	case !ok || err != nil || transfer.IsTemp(p.Name()):
	case p == "/"+stateDir+"/"+privateRules:
		in.addLocal("/", true, false)
	case inStateDir(p) && event.Has(fsnotify.Write): // each pass writes the marker
	case p.Name() == ignore.FileName:
		in.addLocal(p.Dir(), true, false)
	default:
		// A directory's mode may have kept its entries from being read.
		in.addLocal(p, !event.Has(fsnotify.Write), event.Has(fsnotify.Remove) || event.Has(fsnotify.Rename))
	}
}

// add watches a directory. fsnotify knows a watch by the path that it was first
// given, so after a rename the old one has to go.
func (w *watcher) add(p tree.Path, id transfer.FileID) {
	if w.notify == nil {
		return
	}
	if old, ok := w.paths[id]; ok && old != p {
		w.remove(old)
	}
	if old, ok := w.ids[p]; ok && old != id {
		w.remove(p)
	}
	w.paths[id], w.ids[p] = p, id
	delete(w.stale, p)
	err := w.notify.Add(filepath.Join(w.root, string(p)))
	if errors.Is(err, syscall.ENOSPC) {
		w.err = errors.New("the limit fs.inotify.max_user_watches is reached")
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
		w.err = err
	}
	if p == "/" {
		_ = w.notify.Add(filepath.Join(w.root, stateDir)) // else the rescan finds new private rules
	}
}

func (w *watcher) remove(p tree.Path) {
	_ = w.notify.Remove(filepath.Join(w.root, string(p))) // it ends by itself with its directory
	delete(w.paths, w.ids[p])
	delete(w.ids, p)
}

// rescan runs a pass over the whole folder, and drops the watches that it did not need.
func (w *watcher) rescan(pass func() error) error {
	if w.notify == nil {
		return pass()
	}
	w.err, w.stale = nil, map[tree.Path]bool{}
	for p := range w.ids {
		w.stale[p] = true
	}
	err := pass()
	for p := range w.stale {
		if _, still := w.ids[p]; still && err == nil {
			w.remove(p)
		}
	}
	w.stale = nil
	return err
}

func (w *watcher) close() {
	if w.notify != nil {
		_ = w.notify.Close() // nothing depends on it
		<-w.done
	}
}
