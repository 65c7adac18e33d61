package tree

import (
	"context"
	"encoding/binary"
	"iter"
	"strings"
	"sync/atomic"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"lukechampine.com/blake3"
)

const maxSymlinks = 40

// State is the file system as of a set of records. It never changes, and is safe
// for concurrent use. Errors about a path wrap the errno that a local disk gives.
type State struct {
	folded  *fold.State
	version uint64 // of the lineage, when this was the present
	stalls  []Stall
	digest  atomic.Pointer[objects.ID]
}

// Folded returns the registers behind s, for the other packages of this module.
// What it returns may change in any release.
func (s *State) Folded() *fold.State { return s.folded }

// View returns the members under which s was folded.
func (s *State) View() *refs.View { return s.folded.View }

// Tips returns the newest records that s holds.
func (s *State) Tips() refs.Vector { return s.folded.Tips() }

// Stalls returns the records that have arrived and could not be applied.
func (s *State) Stalls() []Stall { return s.stalls }

// Root returns the top directory.
func (s *State) Root() (Entry, error) { return s.folded.Root() }

// Child returns what shows under name in dir, or the zero Entry.
func (s *State) Child(dir Entry, name string) (Entry, error) {
	if !dir.IsDir() {
		return Entry{}, refuse(dir.Path, syscall.ENOTDIR)
	}
	return s.folded.Child(dir, name)
}

// Lookup returns the entry at p. It follows symlinks on the way, but not at the end.
func (s *State) Lookup(p Path) (Entry, error) { return s.resolve(p, false) }

// Follow is [State.Lookup] that follows a symlink at the end too. No symlink leads
// out of the view: an absolute one starts at its root.
func (s *State) Follow(p Path) (Entry, error) { return s.resolve(p, true) }

func (s *State) resolve(p Path, followLast bool) (Entry, error) {
	root, err := s.Root()
	if err != nil {
		return Entry{}, err
	}
	way, names := []Entry{root}, p.Names()
	for links := 0; len(names) > 0; {
		name, dir := names[0], way[len(way)-1]
		names = names[1:]
		if !dir.IsDir() {
			return Entry{}, fault.Missing.Errorf("%s: %s is %w", p, dir.Path, syscall.ENOTDIR)
		}
		if name == ".." {
			way = way[:max(1, len(way)-1)]
		}
		if name == "" || name == "." || name == ".." {
			continue
		}
		e, err := s.folded.Child(dir, name)
		switch {
		case err != nil:
			return Entry{}, err
		case !e.Exists():
			return Entry{}, notFound(p)
		case e.Type != Symlink || len(names) == 0 && !followLast:
			way = append(way, e)
		case links == maxSymlinks:
			return Entry{}, refuse(p, syscall.ELOOP)
		default:
			links++
			names = append(strings.Split(e.Target, "/"), names...)
			if strings.HasPrefix(e.Target, "/") {
				way = way[:1]
			}
		}
	}
	return way[len(way)-1], nil
}

// Find returns the entries of an inode, one for each of its names.
func (s *State) Find(ino Ino) ([]Entry, error) { return s.folded.Find(ino) }

// List yields the entries of a directory, sorted by name.
func (s *State) List(dir Entry) iter.Seq2[Entry, error] { return s.folded.List(dir) }

// Names is [State.List] without the cost of reading inodes.
func (s *State) Names(dir Entry) iter.Seq2[Name, error] { return s.folded.Names(dir) }

// Walk yields e and all under it, each directory before its entries.
func (s *State) Walk(e Entry) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) { s.walk(e, 0, yield) }
}

func (s *State) walk(e Entry, depth int, yield func(Entry, error) bool) bool {
	// Moves can stack directories deeper than they could be made.
	if depth > 4*MaxDepth {
		yield(Entry{}, fault.Usage.Errorf("%.60s…: directories are nested more than %d deep", e.Path, 4*MaxDepth))
		return false
	}
	if more := yield(e, nil); !more || !e.IsDir() {
		return more
	}
	for child, err := range s.List(e) {
		if err != nil {
			yield(Entry{}, err)
			return false
		}
		if !s.walk(child, depth+1, yield) {
			return false
		}
	}
	return true
}

// Content returns the bytes of a file, for a [objects.Vault] to read.
func (s *State) Content(ctx context.Context, e Entry) (objects.Content, error) {
	if e.IsDir() {
		return objects.Content{}, refuse(e.Path, syscall.EISDIR)
	}
	return s.folded.Content(ctx, e)
}

// Conflicted returns the entries with open conflicts, sorted by path.
func (s *State) Conflicted() ([]Entry, error) { return s.folded.Conflicted() }

// Digest is equal for two states of a view exactly when they show the same names,
// types, modes, owners, times and contents. It leaves out the times that changes
// in a directory give it. Contents go by their sums, so the same bytes count as other
// ones if a small edit has cut them differently. It reads the whole tree, once.
func (s *State) Digest(ctx context.Context) (objects.ID, error) {
	if id := s.digest.Load(); id != nil {
		return *id, nil
	}
	root, err := s.Root()
	if err != nil {
		return objects.ID{}, err
	}
	hash := blake3.New(32, nil)
	var b []byte
	for e, err := range s.Walk(root) {
		if err == nil {
			b, err = s.describe(ctx, b, e)
		}
		if err != nil {
			return objects.ID{}, err
		}
		if len(b) > 256<<10 {
			_, _ = hash.Write(b) // never fails
			b = b[:0]
		}
	}
	_, _ = hash.Write(b)
	id := objects.ID(hash.Sum(nil))
	s.digest.Store(&id)
	return id, nil
}

// describe appends what [State.Digest] covers of one entry to b.
func (s *State) describe(ctx context.Context, b []byte, e Entry) ([]byte, error) {
	b = append(b, e.Path...)
	b = append(b, 0)
	b = append(b, e.Target...)
	b = append(b, 0, byte(e.Type))
	mtime, owner := e.Mtime, int64(-1)
	if e.IsDir() {
		mtime = e.SetMtime()
	}
	if e.Owner != nil {
		owner = int64(e.Owner.UID)<<32 | int64(e.Owner.GID)
	}
	for _, n := range []int64{int64(e.Mode), owner, mtime.Unix(), int64(mtime.Nanosecond()), e.Size} {
		b = binary.AppendVarint(b, n)
	}
	if e.Type != File {
		return b, ctx.Err()
	}
	c, err := s.folded.Identity(ctx, e)
	return append(b, c.Sum[:]...), err
}
