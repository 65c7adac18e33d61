package guest

import (
	"strings"
	"sync"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
	"example.org/ivy/tree"
)

var types = map[share.Type]tree.Type{share.File: tree.File, share.Dir: tree.Dir, share.Symlink: tree.Symlink}

// cache holds the entries that have come so far.
type cache struct {
	mu       *sync.Mutex
	facts    map[typedPath]facts
	children map[tree.Path][]tree.Entry
	whole    map[tree.Path]bool // the directories under which all is known
}

// typedPath tells a symlink from what it leads to, which has the same path.
type typedPath struct {
	path tree.Path
	typ  tree.Type
}

type facts struct {
	version share.Version
	size    int64
}

func newCache() cache {
	return cache{&sync.Mutex{}, map[typedPath]facts{}, map[tree.Path][]tree.Entry{}, map[tree.Path]bool{}}
}

// add checks an entry, and returns it under the path p.
func (c cache) add(p tree.Path, sent share.Entry) (tree.Entry, error) {
	e := tree.Entry{
		Path: p, Type: types[sent.Type], Size: sent.Size, Mode: sent.Mode & 0o7777, Mtime: sent.ModTime(),
		Target: sent.Target, Nlink: 1, Conflict: sent.Conflict,
	}
	if !e.Exists() || e.Size < 0 || (e.Target != "") != (e.Type == tree.Symlink) || strings.Contains(e.Target, "\x00") {
		return tree.Entry{}, malformed("the entry of %s", p)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.facts) == maxEntries {
		return tree.Entry{}, fault.Usage.Errorf("one command takes at most %d entries through a link", maxEntries).WithHint("take one directory at a time")
	}
	c.facts[typedPath{p, e.Type}] = facts{sent.Version, e.Size}
	return e, nil
}

func (c cache) factsOf(p tree.Path, t tree.Type) facts {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.facts[typedPath{p, t}]
}

func (c cache) setChildren(of map[tree.Path][]tree.Entry, whole bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for dir, entries := range of {
		c.children[dir] = entries
		c.whole[dir] = whole
	}
}

func (c cache) childrenOf(dir tree.Path) (entries []tree.Entry, known bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	entries, known = c.children[dir]
	return entries, known
}

func (c cache) isWhole(dir tree.Path) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.whole[dir]
}
