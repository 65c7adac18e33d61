package transfer

import (
	"errors"
	"io/fs"

	"example.org/ivy/internal/fault"
	"example.org/ivy/tree"
	"golang.org/x/sys/unix"
)

// CheckRemovals refuses a change that removes more names than limit, which may be nil.
func CheckRemovals(n int, limit *int) error {
	if limit == nil || n <= *limit {
		return nil
	}
	return fault.Precondition.Errorf("nothing was changed: the number of paths to remove is %d, and --max-delete is %d", n, *limit).
		WithHint("--dry-run without --max-delete lists them")
}

// removal is a local name that the view lacks, as a survey found it.
type removal struct {
	name  string
	info  Info
	below []*removal
	stays bool // it is a directory with something in it that is spared
	done  bool
}

// obstacle is a local directory where a file or symlink belongs.
type obstacle struct {
	*removal
	temp string // the name under which that waits
}

func (sv *surveyor) spared(at site, isDir bool) bool {
	return sv.Exclude.Match(at.rel, isDir) || at.localRules.Match(at.rel, isDir) || at.viewRules.Match(at.rel, isDir)
}

// condemn plans the removal of a name in d. It returns nil if all of that stays.
func (sv *surveyor) condemn(d Dir, name string, at site, found func(Difference)) *removal {
	path := join(d.Path, name)
	info, err := d.Stat(name)
	isDir := info.Type == tree.Dir
	if sv.stopped() || IsTemp(name) || sv.spared(at, isDir) {
		return nil
	}
	r := &removal{name: name, info: info}
	diff := Difference{Action: Removed, Path: path, Rel: at.rel, removal: r}
	switch {
	case err != nil:
	case sv.ofHome[at.rel]:
		err = ErrHome
	case isDir && name == FolderState:
		err = ErrFolderState
	case info.Type == 0 && sv.BytesOnly:
		err = ErrSpecial
	default:
		diff.Local, err = localSide(d, name, info)
	}
	if err != nil {
		sv.leaveOut(path, err)
		return nil
	}
	r.stays = isDir && !sv.condemnBelow(d, r, at, found)
	if !r.stays {
		found(diff)
	}
	return r
}

// condemnBelow reports whether the directory will be empty.
func (sv *surveyor) condemnBelow(parent Dir, r *removal, at site, found func(Difference)) (whole bool) {
	d, names, err := sv.enterDir(parent, r.name, r.info, &at)
	if err != nil {
		sv.leaveOut(join(parent.Path, r.name), err)
		return false
	}
	defer d.Close()
	outer, _ := parent.MountOf(".") // both are open, and a failure only spares more
	if inner, _ := d.MountOf("."); inner != outer && !sv.BytesOnly {
		sv.skip(d.Path, ErrMountPoint)
		return false
	}
	// What goes from a folder goes for every member of its view.
	if state, _ := d.Stat(FolderState); state.Type == tree.Dir && !sv.BytesOnly {
		sv.skip(d.Path, ErrFolderRoot)
		return false
	}
	whole = true
	for _, name := range names {
		child := sv.condemn(d, name, at.child(name), found)
		if child != nil {
			r.below = append(r.below, child)
		}
		whole = whole && child != nil && !child.stays
	}
	return whole
}

// Sweep follows [Copy.Write]. It removes what the survey found or, with abandon, only what
// waits to take the place of a directory. A file that has changed since the survey stays.
func (c *Copy) Sweep(abandon bool) error {
	x := c.x
	if len(x.obstacles) == 0 && (abandon || len(x.extras) == 0) {
		return nil
	}
	parent, _, err := openParent(c.path)
	if err != nil {
		return err
	}
	defer parent.Close()
	x.markWork(c.root)
	x.sweep(parent, c.root, abandon)
	return x.cause()
}

// markWork sets same on the items at and under which there is nothing to sweep.
func (x *extractor) markWork(it *item) {
	it.same = x.obstacles[it] == nil && x.extras[it] == nil
	for i := 0; it.Type == tree.Dir && i < len(it.children); i++ {
		x.markWork(&it.children[i])
		it.same = it.same && it.children[i].same
	}
}

func (x *extractor) sweep(parent Dir, it *item, abandon bool) {
	var err error
	switch {
	case it.same:
	case it.Type != tree.Dir:
		err = x.clearObstacle(parent, it, abandon)
	default:
		err = editDir(parent, it.name, func(d Dir) {
			for _, r := range x.extras[it] {
				if !abandon {
					x.carryOut(d, r)
				}
			}
			for i := range it.children {
				x.sweep(d, &it.children[i], abandon)
			}
		})
	}
	if err != nil {
		x.skip(join(parent.Path, it.name), err)
	}
}

func (x *extractor) clearObstacle(d Dir, it *item, abandon bool) error {
	o := x.obstacles[it]
	if o.temp == "" {
		return nil
	}
	if !abandon {
		x.carryOut(d, o.removal)
	}
	err := ErrInTheWay
	if o.done {
		err = d.Rename(o.temp, it.name, false)
	}
	if err != nil {
		_ = d.Remove(o.temp, false)
	}
	return err
}

func (x *extractor) carryOut(parent Dir, r *removal) {
	now, err := parent.Stat(r.name)
	switch {
	case x.stopped():
		return
	case err != nil:
	// The ctime is left out, since removing one name of a file moves that of the others.
	case now.Type != r.info.Type, now.Type != tree.Dir && (now.Size != r.info.Size || now.Mtime != r.info.Mtime):
		err = ErrChanged
	case now.Type != tree.Dir:
		err = parent.Remove(r.name, false)
	default:
		err = editDir(parent, r.name, func(d Dir) {
			for _, child := range r.below {
				x.carryOut(d, child)
			}
		})
		if err == nil && !r.stays {
			err = parent.Remove(r.name, true)
		}
	}
	r.done = err == nil || errors.Is(err, fs.ErrNotExist)
	if !r.done {
		x.skip(join(parent.Path, r.name), err)
	}
}

// editDir lets edit change the names in a directory, which keeps its mode and time.
func editDir(parent Dir, name string, edit func(Dir)) error {
	old, err := parent.Stat(name)
	if err != nil {
		return err
	}
	d, err := openWritable(parent, name, old)
	if err != nil {
		return err
	}
	defer d.Close()
	edit(d)
	if err := parent.SetMtime(name, old.Mtime); err != nil && !errors.Is(err, unix.EPERM) {
		return err
	}
	if d.disk.NoModes || old.Mode&0o700 == 0o700 {
		return nil
	}
	return d.failure("set the mode of", ".", chmod(d.fd, old.Mode))
}

// Made returns the differences that writing and sweeping have done away with.
func (s *Session) Made(diffs []Difference) (made []Difference) {
	skipped := map[string]bool{}
	for _, skip := range s.Skips() {
		skipped[skip.Path] = true
	}
	for _, d := range diffs {
		done := d.removal == nil || d.removal.done
		for end := 1; end <= len(d.Path) && done && d.removal == nil; end++ {
			done = end < len(d.Path) && d.Path[end] != '/' || !skipped[d.Path[:end]]
		}
		if done {
			made = append(made, d)
		}
	}
	return made
}
