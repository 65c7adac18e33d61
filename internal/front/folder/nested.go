package folder

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"example.org/ivy/internal/disk"
	"example.org/ivy/tree"
)

// inside returns the folders that lie in dir, with one that is being added.
func (s *Set) inside(dir string) (inner []Spec) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, spec := range append(slices.Clone(s.specs), Spec{Dir: s.arriving}) {
		if spec.Dir != "" && spec.Dir != dir && within(dir, spec.Dir) {
			inner = append(inner, spec)
		}
	}
	return inner
}

// isInner reports whether an item is the root of another folder. One that was moved is known
// by its marker.
func (p *pass) isInner(it *item) bool {
	if len(p.inner) == 0 {
		return false
	}
	dir := filepath.Join(p.spec.Dir, string(it.path))
	return slices.ContainsFunc(p.inner, func(inner Spec) bool {
		if inner.Dir == dir || it.info.Type != tree.Dir {
			return inner.Dir == dir
		}
		_, err := os.Lstat(Spec{ID: inner.ID, Dir: dir}.marker())
		return err == nil
	})
}

// around returns the nearest folder that dir lies in, or nil.
func (s *Set) around(dir string) (outer *Folder) {
	for _, f := range s.folders() {
		if f.spec.Dir != dir && within(f.spec.Dir, dir) {
			outer = f
		}
	}
	return outer
}

// makeRoom has the folder around dir let go of it, before anything is put there. It holds
// until done is called, and needs s.changing.
func (s *Set) makeRoom(ctx context.Context, dir string) (done func(), err error) {
	arrive := func(dir string) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.arriving = dir
	}
	arrive(dir)
	if outer := s.around(dir); outer != nil {
		err = outer.sync(ctx, true)
	}
	return func() { arrive("") }, err
}

// Around returns the directory of the folder that another one lies in, or nothing.
func (s *Set) Around(dir string) string {
	if outer := s.around(resolve(dir)); outer != nil {
		return outer.spec.Dir
	}
	return ""
}

var patternSyntax = regexp.MustCompile(`[\\*?\[ ]`)

// keepOut lists dir in the private rules of the folder around it. Else detaching a folder
// would hand its files to the members of another view.
func (s *Set) keepOut(dir string) error {
	outer := s.around(dir)
	if outer == nil || outer.checkMarker() != nil {
		return nil
	}
	file := filepath.Join(outer.spec.Dir, stateDir, privateRules)
	rules, err := os.ReadFile(file)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	pattern := patternSyntax.ReplaceAllString("/"+tree.Path(outer.spec.Dir).Rel(tree.Path(dir)), `\$0`)
	pattern = strings.NewReplacer("\n", "?", "\r", "?").Replace(pattern)
	if err := disk.Replace(file, fmt.Appendf(rules, "\n# This was a folder of another view.\n%s\n", pattern)); err != nil {
		return fmt.Errorf("cannot keep %s out of the folder %s: %w", dir, outer.spec.Dir, err)
	}
	return nil
}
