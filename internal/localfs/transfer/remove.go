package transfer

import (
	"errors"
	"io/fs"

	"example.org/ivy/tree"
)

// openWritable opens a directory, and lets its owner write there.
func openWritable(parent Dir, name string, info Info) (Dir, error) {
	d, err := parent.Sub(name)
	if errors.Is(err, fs.ErrPermission) && chmodShut(parent.fd, name, info.Mode|0o700) == nil {
		return parent.Sub(name)
	}
	if err == nil && !d.disk.NoModes && info.Mode&0o700 != 0o700 {
		_ = chmod(d.fd, info.Mode|0o700) // if it matters, each file will say so
	}
	return d, err
}

// removeKnown removes a local directory, unless that would lose anything.
func (x *extractor) removeKnown(parent Dir, name string) error {
	if err := x.checkKnown(parent, name); err != nil {
		return err
	}
	return removeAll(parent, name)
}

func (x *extractor) checkKnown(parent Dir, name string) error {
	d, err := parent.Sub(name)
	if err != nil {
		return err
	}
	defer d.Close()
	names, err := d.Names()
	known := x.recall(d.Path)
	for i := 0; i < len(names) && err == nil; i++ {
		var info Info
		info, err = d.Stat(names[i])
		switch {
		case err != nil:
		case info.Type == tree.Dir:
			err = x.checkKnown(d, names[i])
		case !known.knows(info):
			err = ErrInTheWay
		}
	}
	return err
}

func removeAll(parent Dir, name string) error {
	info, err := parent.Stat(name)
	if err != nil || info.Type != tree.Dir {
		return parent.Remove(name, false)
	}
	d, err := openWritable(parent, name, info)
	if err != nil {
		return err
	}
	defer d.Close()
	names, err := d.Names()
	for i := 0; i < len(names) && err == nil; i++ {
		err = removeAll(d, names[i])
	}
	if err != nil {
		return err
	}
	return parent.Remove(name, true)
}
