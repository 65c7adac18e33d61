package transfer

import (
	"context"
	"errors"
	"io/fs"
	"iter"
	"path/filepath"
	"slices"

	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"golang.org/x/sys/unix"
)

const prefetchBatch = 4096

type extractor struct {
	*Session
	*pool
	state *tree.State
	list  func(dir tree.Entry) iter.Seq2[tree.Entry, error]
	home  FileID

	top       tree.Path
	wholeView bool

	// What a survey has found to remove, by the item in which or in whose way it is.
	extras    map[*item][]*removal
	obstacles map[*item]*obstacle

	groups groups[tree.Ino]
	stash  *Dir // holds one more name for each file that has several
}

// Copy is an extraction that can be looked at before it is made.
type Copy struct {
	x    *extractor
	root *item // nil if there is nothing to write
	path string
}

// Plan prepares to make the absolute path a copy of e. The caller must close the result.
func (s *Session) Plan(ctx context.Context, state *tree.State, e tree.Entry, path string) (*Copy, error) {
	x := &extractor{
		Session: s, pool: newPool(ctx), state: state, home: s.homeID(), top: e.Path, wholeView: e.Path == "/",
		extras: map[*item][]*removal{}, obstacles: map[*item]*obstacle{},
	}
	c := &Copy{x: x, path: path}
	e = s.chosen(e)
	if !e.Exists() {
		return c, nil
	}
	x.list = state.List
	if s.Issuer != nil {
		x.list = s.Issuer.List
		x.check(s.Issuer.Load(e))
	}
	if x.stopped() {
		return nil, x.finish()
	}
	c.root = new(x.plan(e, 0))
	c.root.name = lastName(path)
	if s.Issuer != nil && !x.stopped() {
		x.check(x.match(path, c.root))
	}
	if s.Prefetch != nil && !x.stopped() {
		x.prefetch(c.root)
	}
	if x.stopped() {
		return nil, x.finish()
	}
	return c, nil
}

// Close releases c.
func (c *Copy) Close() { c.x.fail(nil) }

// Extract is [Session.Plan] and [Copy.Write].
func (s *Session) Extract(ctx context.Context, state *tree.State, e tree.Entry, path string) error {
	c, err := s.Plan(ctx, state, e, path)
	if err != nil {
		return err
	}
	defer c.Close()
	return c.Write()
}

// Write makes the copy, whose parent must exist. What a directory there holds besides is
// kept. What cannot be written is left out: see [Session.Skips].
func (c *Copy) Write() error {
	s, x, root := c.x.Session, c.x, c.root
	if root == nil {
		return nil
	}
	parent, name, err := openParent(c.path)
	if err != nil {
		return err
	}
	defer parent.Close()
	if s.Issuer != nil {
		s.Issuer.Expect(root.wanted(nil))
	}
	old, err := parent.Stat(name)
	folded := join(parent.Path, parent.disk.Fold(name))
	twin, seen := s.spelled[folded]
	switch {
	case x.stopped():
	case within(parent.Path, x.home):
		x.handleError(parent, root, ErrHome)
	case s.written[old.ID] && old.Type != tree.Dir, err == nil && seen && twin != name && parent.lacks(name):
		x.handleError(parent, root, ErrClash)
	default:
		x.handleError(parent, root, x.write(parent, root, spot{taken: err == nil, top: true}))
		if now, err := parent.Stat(name); err == nil && !root.skipped {
			if s.written == nil {
				s.written = map[FileID]bool{}
				s.spelled = map[string]string{}
			}
			s.written[now.ID] = true
			s.spelled[folded] = name
		}
	}
	return x.cause()
}

// lacks reports whether d does not list a name of its own in just this spelling.
func (d Dir) lacks(name string) bool {
	readable, err := d.Sub(".")
	if err != nil || d.disk.Respells {
		readable.Close()
		return true
	}
	defer readable.Close()
	names, _ := readable.Names()
	return !slices.Contains(names, name)
}

func (s *Session) chosen(e tree.Entry) tree.Entry {
	if other, ok := s.Instead[e.Path]; ok {
		return other
	}
	return e
}

// plan reads from the view all but the bytes of files.
func (x *extractor) plan(e tree.Entry, depth int) item {
	it, err := x.itemOf(x.ctx, x.state, e)
	if depth > 4*tree.MaxDepth { // moves can stack directories deeper than they could be made
		err = fault.Usage.Errorf("%.60s…: directories are nested more than %d deep", e.Path, 4*tree.MaxDepth)
	}
	switch {
	case err != nil:
		x.fail(err)
	case e.IsDir():
		var dirs []tree.Entry
		var at []int
		for child, err := range x.list(e) {
			if err != nil {
				x.fail(err)
			} else if x.Exclude != nil && x.Exclude.Match(x.top.Rel(child.Path), child.IsDir()) {
				continue
			} else if child.IsDir() {
				dirs = append(dirs, child)
				at = append(at, len(it.children))
				it.children = append(it.children, item{})
			} else {
				child = x.chosen(child)
				if child.Exists() {
					it.children = append(it.children, x.plan(child, depth+1))
				}
			}
		}
		x.each(len(dirs), func(i int) { it.children[at[i]] = x.plan(dirs[i], depth+1) })
	case e.Type == tree.File:
		x.progress().AddTotal(e.Size)
		if e.Nlink > 1 {
			it.extra = &extra{links: x.groups.add(e.Ino)}
		}
	}
	return it
}

func (x *extractor) prefetch(root *item) {
	var batch []objects.Content
	flush := func() {
		if len(batch) > 0 && !x.stopped() {
			if err := x.Prefetch(x.ctx, batch); err != nil {
				x.fail(err)
			}
		}
		batch = nil
	}
	var visit func(*item)
	visit = func(it *item) {
		if it.Type == tree.Dir {
			for i := range it.children {
				visit(&it.children[i])
			}
		} else if !it.content.Block.IsZero() {
			batch = append(batch, it.content)
			if len(batch) == prefetchBatch {
				flush()
			}
		}
	}
	visit(root)
	flush()
}

// handleError decides whether an error ends the work, or only costs one item.
func (x *extractor) handleError(d Dir, it *item, err error) {
	if err == nil {
		return
	}
	it.skipped = true
	_, local := errors.AsType[*fs.PathError](err)
	switch {
	case errors.Is(err, unix.ENOSPC) && local:
		x.fail(disk.Full(d.Path))
	case errors.Is(err, fs.ErrExist):
		x.skip(filepath.Join(d.Path, it.name), ErrClash)
	case local || objects.IsLost(err) && fault.KindOf(err) == fault.Failure,
		errors.Is(err, ErrHome), errors.Is(err, disk.ErrUnfit), errors.Is(err, ErrClash), errors.Is(err, ErrInTheWay):
		x.skip(filepath.Join(d.Path, it.name), err)
	default:
		x.fail(err)
	}
}
