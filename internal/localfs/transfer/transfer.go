// Package transfer copies local files into a view, and back.
//
// Storing has two phases: [Session.Scan] reads files and stores their contents
// with no lock held, and [Source.Apply] names them in a transaction. No file is
// stored torn. [Session.Extract] makes each local file appear whole or not at all.
// Below the directory that they start in, neither follows a symlink.
package transfer

import (
	"context"
	"errors"
	"io/fs"
	"slices"
	"strings"
	"sync"

	"example.org/ivy/internal/localfs/ignore"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Session is what the transfers of one command share. Its fields must not change
// once it is in use.
type Session struct {
	Vault *objects.Vault
	// Issuer, if set, stands in for Vault and for the state of a view, which are then nil.
	Issuer Issuer
	// Lineage keeps apart what the stat cache knows for each view.
	Lineage objects.ID
	// Self is the only member whose setuid and setgid bits reach the local disk.
	Self refs.Key
	// Home is a directory that is never read or written: it holds the secret key.
	Home string
	// Folders holds the directories that are kept in step with the view, and the path that each shows.
	Folders map[FileID]tree.Path
	// Progress may be nil.
	Progress Progress
	// Prefetch, if set, is given all that Extract is about to read, in batches.
	Prefetch func(context.Context, []objects.Content) error
	// Instead holds, by path, the entries that Extract writes in place of the view's.
	// It leaves out a path whose entry is zero.
	Instead map[tree.Path]tree.Entry
	// Exclude has the paths below its root that a [Copy] neither writes nor removes.
	Exclude *ignore.Rules

	mu      sync.Mutex
	skips   []Skip
	written map[FileID]bool   // what Extract made at the paths that it was given
	spelled map[string]string // those paths, by their folded form
}

// FolderState is the name of the directory that Ivy keeps in the root of a folder.
const FolderState = ".ivy"

// Skip is a local path that was left out.
type Skip struct {
	Path string
	Err  error
}

// Reasons for a [Skip], besides those of the system.
var (
	ErrSpecial     = errors.New("not a file, directory or symlink")
	ErrHome        = errors.New("it is the ivy home, which holds the secret key")
	ErrMount       = errors.New("it is a mount of ivy")
	ErrMountPoint  = errors.New("another file system is mounted there")
	ErrFolder      = errors.New("it is a folder that would receive its own copy")
	ErrFolderRoot  = errors.New("it holds .ivy, as a folder does")
	ErrFolderState = errors.New("it is what ivy keeps of a folder")
	ErrVanished    = errors.New("it was removed meanwhile")
	ErrUnstable    = errors.New("it kept changing while it was read")
	ErrClash       = errors.New("its name clashes with another on this disk")
	ErrInTheWay    = errors.New("a directory is in the way, and may hold files that the view lacks")
)

// Failed reports whether the path should have been copied.
func (s Skip) Failed() bool {
	harmless := []error{ErrSpecial, ErrHome, ErrMount, ErrMountPoint, ErrFolder, ErrFolderRoot, ErrFolderState, ErrVanished}
	return !slices.ContainsFunc(harmless, func(reason error) bool { return errors.Is(s.Err, reason) })
}

// Skips returns what has been left out so far, sorted by path.
func (s *Session) Skips() []Skip {
	s.mu.Lock()
	defer s.mu.Unlock()
	sorted := slices.SortedStableFunc(slices.Values(s.skips), func(a, b Skip) int { return strings.Compare(a.Path, b.Path) })
	// A survey and the writing after it may meet the same trouble.
	return slices.CompactFunc(sorted, func(a, b Skip) bool { return a.Path == b.Path && a.Failed() == b.Failed() })
}

func (s *Session) skip(path string, err error) {
	if e, ok := errors.AsType[*fs.PathError](err); ok && e.Path == path {
		err = e.Err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.skips = append(s.skips, Skip{path, err})
}

// homeID returns the zero FileID, which no directory has, if there is no home.
func (s *Session) homeID() FileID {
	info, _ := Stat(s.Home, true)
	return info.ID
}
