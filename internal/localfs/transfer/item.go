package transfer

import (
	"sort"
	"strings"
	"sync"
	"time"

	"example.org/ivy/internal/localfs/ignore"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

const setID = 0o6000

// item is a file, directory or symlink on its way in either direction.
type item struct {
	name string
	Info
	content objects.Content
	*extra  // nil for a file with one name, which most items are

	same    bool // the view had just this, and all under it, at the time of the scan
	unread  bool // content is yet to be stored
	stored  bool // content has been stored by this scan
	skipped bool
	implied bool // it is a directory of which a tar gives no mode or time
	shut    bool // it is a directory that was not entered
}

type extra struct {
	target   string
	links    *links
	issuer   *remoteFile
	children []item // sorted by name; see [shelf]
	shelved  shelved
	rules    *ignore.Rules // in force among the children
}

// links is what the names of one file share.
type links struct {
	mu      sync.Mutex
	count   int
	counted bool   // in the total of the progress bar
	first   *item  // a copy of the name under which it was read
	stash   string // a further name of the extracted file
}

// groups finds the names that belong to one file.
type groups[ID comparable] struct {
	mu sync.Mutex
	of map[ID]*links
}

func (g *groups[ID]) add(id ID) *links {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.of == nil {
		g.of = map[ID]*links{}
	}
	if g.of[id] == nil {
		g.of[id] = &links{}
	}
	g.of[id].count++
	return g.of[id]
}

func (it *item) linked() *links {
	if it.extra == nil {
		return nil
	}
	return it.links
}

func (it *item) find(name string) (int, bool) {
	return sort.Find(len(it.children), func(i int) int { return strings.Compare(name, it.children[i].name) })
}

func (it *item) has(name string) bool {
	_, ok := it.find(name)
	return ok
}

func (it *item) attrs() tree.Attrs {
	if it.implied {
		return tree.Attrs{}
	}
	return tree.Attrs{Mode: new(it.SharedMode()), Mtime: time.Unix(0, it.Mtime)}
}

// attrsOver leaves e its mode if the disk keeps none.
func (it *item) attrsOver(e tree.Entry) tree.Attrs {
	attrs := it.attrs()
	if it.NoMode {
		attrs.Mode = nil
	}
	if it.NoMode && e.Mode&setID != 0 && e.Type == tree.File { // nothing on the disk asks for these
		attrs.Mode = new(e.Mode &^ setID)
	}
	return attrs
}

// sameAttrs does not hold changes in a directory of the view against its time.
func (it *item) sameAttrs(e tree.Entry) bool {
	sameMode := it.Type == tree.Symlink || it.NoMode || it.SharedMode() == e.Mode
	return sameMode && (it.HasTime(e.Mtime) || e.IsDir() && it.HasTime(e.SetMtime()))
}

func join(dir, name string) string {
	if dir == "" || dir == "/" {
		return dir + name
	}
	return dir + "/" + name
}
