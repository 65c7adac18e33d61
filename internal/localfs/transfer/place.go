package transfer

import (
	"errors"
	"io/fs"
	"slices"
	"time"

	"example.org/ivy/tree"
	"golang.org/x/sys/unix"
)

// spot is what is known of the place where an item goes.
type spot struct {
	hidden bool // its directory is new, and nobody sees it yet
	taken  bool // something has exactly its name
	top    bool
	known  marks
}

func (x *extractor) write(d Dir, it *item, at spot) (err error) {
	if it.skipped { // by a survey
		return nil
	}
	if err := d.CheckFit(it.name, it.Type); err != nil {
		return err
	}
	var old Info
	if at.taken {
		old, err = d.Stat(it.name)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		at.taken = err == nil
	}
	switch {
	case it.Type == tree.Dir && old.Type == tree.Dir:
		return x.refill(d, it, old, at)
	case it.Type == tree.Dir && x.Issuer != nil:
		return x.buildInPlace(d, it, at)
	case it.Type == tree.Dir:
		return x.build(d, it, at)
	case it.Type == tree.File && old.Type == tree.File && (at.known.holds(old, it.content) || it.isHeldBy(old)) && (old.NoMode || old.Mode == it.Mode) && old.HasTime(time.Unix(0, it.Mtime)) && it.linked() == nil:
		x.progress().Add(it.Size)
		it.Info = old
		return nil
	case old.Type == tree.Dir && x.obstacles[it] != nil:
		return x.queue(d, it)
	case it.Type == tree.File && x.Issuer != nil:
		return x.download(d, it, old, at)
	case at.hidden:
		err = x.createOrLink(d, it.name, it, nil)
	default:
		err = x.replace(d, it, old, at)
	}
	if err == nil {
		it.Info, err = d.Stat(it.name)
		it.Racy = it.Blurred()
	}
	return err
}

// queue writes an item beside the directory in its way, which only a sweep removes.
func (x *extractor) queue(d Dir, it *item) error {
	temp := tempName()
	err := x.createOrLink(d, temp, it, nil)
	if err == nil {
		x.obstacles[it].temp = temp
	}
	return err
}

func (x *extractor) replace(d Dir, it *item, old Info, at spot) error {
	temp := tempName()
	var before *unix.Stat_t
	if at.taken {
		before = d.predecessor(it)
	}
	err := x.createOrLink(d, temp, it, before)
	if err != nil {
		return err
	}
	if old.Type == tree.Dir {
		err = x.removeKnown(d, it.name)
	}
	if err == nil {
		err = d.Rename(temp, it.name, at.taken || at.top)
	}
	if err != nil || it.linked() != nil { // a rename between two names of one file does nothing
		_ = d.Remove(temp, false)
	}
	return err
}

// build makes a new directory. It is filled out of sight, which spares each file
// in it a rename.
func (x *extractor) build(parent Dir, it *item, at spot) error {
	name := it.name
	if !at.hidden {
		name = tempName()
	}
	d, err := parent.mkdir(name)
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return parent.failure("make", it.name, e.Err)
	}
	defer d.Close()
	d.Path = join(parent.Path, it.name)
	x.fill(d, it, nil, spot{hidden: true, top: at.top})
	if !at.hidden {
		if at.taken {
			err = parent.Remove(it.name, false)
		}
		if err == nil {
			err = parent.Rename(name, it.name, false)
		}
		if err != nil {
			_ = removeAll(parent, name)
			return err
		}
	}
	return finishDir(parent, d, it, it.Mode, parent.initMode)
}

// refill updates a directory that exists.
func (x *extractor) refill(parent Dir, it *item, old Info, at spot) error {
	if old.ID == x.home {
		return ErrHome
	}
	d, err := openWritable(parent, it.name, old)
	if err != nil {
		return err
	}
	defer d.Close()
	names, err := d.Names()
	if err != nil {
		return err
	}
	x.fill(d, it, names, spot{top: at.top, known: x.recall(d.Path)})
	if at.top && x.wholeView { // nobody chose the mode of the root
		return d.failure("set the mode of", ".", d.changeMode(d.fd, old.Mode))
	}
	return finishDir(parent, d, it, it.Mode|old.Mode&unix.S_ISGID, d.changeMode) // that bit passes the local group on
}

// fill writes the children of a directory that holds the sorted names. Any other
// name that turns out to exist is one that the disk folds onto another.
func (x *extractor) fill(d Dir, it *item, names []string, at spot) {
	if at.top {
		defer x.openStash(d)()
	}
	respelled := map[string]bool{}
	if d.disk.Respells {
		for _, name := range names {
			respelled[d.disk.Fold(name)] = true
		}
	}
	write := func(i int) {
		child, here := &it.children[i], spot{hidden: at.hidden, known: at.known}
		_, here.taken = slices.BinarySearch(names, child.name)
		if d.disk.Respells { // the first to ask for it has it
			folded := d.disk.Fold(child.name)
			here.taken = respelled[folded]
			delete(respelled, folded)
		}
		x.handleError(d, child, x.write(d, child, here))
	}
	// Few disks that fold can claim a name and rename to it in one step. An issuer sends in order.
	if d.disk.Folds() || x.Issuer != nil {
		for i := 0; i < len(it.children) && !x.stopped(); i++ {
			write(i)
		}
	} else {
		x.each(len(it.children), write)
	}
	x.remember(d.Path, it.children)
}

func finishDir(parent, d Dir, it *item, mode uint32, set func(fd int, mode uint32) error) error {
	if err := parent.SetMtime(it.name, it.Mtime); err != nil && !errors.Is(err, unix.EPERM) {
		return err
	}
	return d.failure("set the mode of", ".", set(d.fd, mode))
}
