package folder

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"

	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// ID names a folder's marker and its ledger.
type ID uint64

func (id ID) String() string { return fmt.Sprintf("%016x", uint64(id)) }

// Spec says what a folder keeps in step.
type Spec struct {
	ID   ID         `cbor:"1,keyasint"`
	Dir  string     `cbor:"2,keyasint"`
	View objects.ID `cbor:"3,keyasint"`
	Path tree.Path  `cbor:"4,keyasint"`
	// Held is the reason for a pause that only the user can end.
	Held string `cbor:"5,keyasint,omitempty"`
	// HeldFor is its cause. The first release knew only a mass change, and left it out.
	HeldFor Cause `cbor:"21,keyasint,omitempty"`
	// LeftOut is how many of this member's records did not count when it began.
	LeftOut int `cbor:"20,keyasint,omitempty"`
	// Direction is fixed for the life of the folder.
	Direction Direction `cbor:"22,keyasint,omitempty"`
}

// prepare makes both directories, and the marker of a new folder.
func prepare(ctx context.Context, v *home.View, dir string, p tree.Path, perm fs.FileMode, direction Direction) (spec Spec, err error) {
	if info, err := os.Stat(dir); err == nil && !info.IsDir() {
		return spec, fault.Precondition.Errorf("%s is not a directory", dir)
	}
	s, err := v.Read(ctx)
	if err != nil {
		return spec, err
	}
	e, err := s.Follow(p)
	if err == nil && !e.IsDir() {
		return spec, fault.Precondition.Errorf("%s is not a directory in the view", p)
	}
	if err != nil && fault.KindOf(err) != fault.Missing {
		return spec, err
	}
	if err != nil && direction == ReceiveOnly {
		return spec, fault.Missing.Errorf("%w, and a folder that only receives does not make it", err)
	}
	if err := v.CheckWritable(); err != nil && direction == SendOnly {
		return spec, err
	}
	spec = Spec{ID: ID(rand.Uint64()), Dir: dir, View: v.Key(), LeftOut: v.OwnLeftOut(s.View()), Direction: direction}
	err = spec.mark(perm)
	if err == nil && !e.Exists() {
		_, err = v.Write(ctx, home.WriteOptions{Async: true, OwnBase: true}, func(tx *tree.Txn) (err error) {
			e, err = tx.MkdirAll(p)
			return err
		})
	}
	spec.Path = e.Path
	if err == nil {
		err = spec.takeOver()
	}
	if err != nil {
		spec.unmark()
	}
	return spec, err
}

func (s Spec) mark(perm fs.FileMode) error {
	state := filepath.Dir(s.marker())
	if err := os.MkdirAll(s.Dir, perm); err != nil {
		return err
	}
	if err := os.Mkdir(state, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	if !isRealDir(state) {
		return fault.Precondition.Errorf("%s is in the way: a folder needs that name for itself", state)
	}
	return errors.Join(disk.Replace(s.marker(), nil), s.hideFromGit(), disk.SyncDir(s.Dir))
}

// hideFromGit keeps the marker out of a repository, where each checkout would turn it back.
func (s Spec) hideFromGit() error {
	return disk.Replace(filepath.Join(s.Dir, stateDir, gitIgnore), []byte("*\n"))
}

// unmark leaves the state directory if it holds anything else.
func (s Spec) unmark() {
	if state := filepath.Dir(s.marker()); isRealDir(state) {
		_ = os.Remove(s.marker())
		if left, _ := os.ReadDir(state); len(left) == 1 {
			_ = os.Remove(filepath.Join(state, gitIgnore))
		}
		_ = os.Remove(state)
	}
}

func isRealDir(path string) bool {
	info, err := os.Lstat(path)
	return err == nil && info.IsDir()
}

// resolve follows the symlinks in as much of an absolute path as exists.
func resolve(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	if filepath.Dir(path) == path {
		return path
	}
	return filepath.Join(resolve(filepath.Dir(path)), filepath.Base(path))
}

func within(dir, path string) bool { return tree.Path(dir).Contains(tree.Path(path)) }
