package tree

import (
	"errors"
	"slices"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
)

// maxLinks bounds the names of a file, since a change to one costs as much as all.
const maxLinks = 2048

// New describes a name to be made.
type New struct {
	Dir  Entry
	Name string
	Attrs
	// Ino, if set, must have come from [Tree.NewIno].
	Ino Ino
	// Exclusive makes it a conflict if another member does the same meanwhile, even
	// where the two would otherwise merge.
	Exclusive bool
	// Beside goes ahead if the name exists, as if this member had not seen it.
	Beside bool
}

// NewIno reserves an i-number for a file that is yet to be made.
func (t *Tree) NewIno(typ Type) Ino { return t.series.Nth(t.inodes.Add(1), typ) }

// slot checks that name can go in dir.
func (tx *Txn) slot(dir Entry, name string) (Slot, error) {
	p := dir.Path.Join(name)
	switch {
	case !dir.IsDir():
		return Slot{}, refuse(dir.Path, syscall.ENOTDIR)
	case len(name) > MaxName:
		return Slot{}, refuse(p, syscall.ENAMETOOLONG)
	case record.CheckName(name) != nil:
		return Slot{}, fault.Usage.Errorf("%q is not a valid name: %w", name, syscall.EINVAL)
	case p.Depth() > MaxDepth:
		return Slot{}, fault.Usage.Errorf("%.40s…: a path has at most %d levels: %w", p, MaxDepth, syscall.ENAMETOOLONG)
	}
	for _, c := range fold.BasisOf(dir).Claims {
		if !c.Here.Revived {
			return tx.slotIn(c.Ino, p)
		}
	}
	return tx.slotIn(dir.Ino, p)
}

// slotIn refuses a directory that only left-out records had made, as an old entry can name
// one. No path would lead to what is put there.
func (tx *Txn) slotIn(dir Ino, p Path) (Slot, error) {
	at := Slot{Dir: dir, Name: p.Name()}
	if dir == record.Root {
		return at, nil
	}
	node, err := tx.folded.Node(dir)
	if err == nil && len(node.Places) == 0 {
		err = notFound(p.Dir())
	}
	return at, err
}

// vacant returns the slot for n, or an error if the name is taken.
func (tx *Txn) vacant(n New) (Slot, error) {
	at, err := tx.slot(n.Dir, n.Name)
	if err != nil || n.Beside {
		return at, err
	}
	if old, err := tx.Child(n.Dir, n.Name); err != nil {
		return at, err
	} else if old.Exists() {
		return at, refuse(old.Path, syscall.EEXIST)
	}
	return at, nil
}

// create makes an inode, fills it by write if it is a file, and names it.
func (tx *Txn) create(n New, typ Type, target string, write record.Op) (Entry, error) {
	at, err := tx.vacant(n)
	if err != nil {
		return Entry{}, err
	}
	if n.Ino.Type() != typ {
		n.Ino = tx.tree.NewIno(typ)
	}
	inode := record.Op{Kind: record.Inode, Ino: n.Ino, Nonce: tx.tree.nonce, Target: target, Mode: n.Mode, Owner: n.Owner}
	if typ != File {
		inode.Mtime = n.mtime()
	}
	err = tx.Apply(inode)
	if err == nil && typ == File {
		write.Kind = record.Write
		write.Ino = n.Ino
		write.Mtime = n.mtime()
		err = tx.Apply(write)
	}
	if err == nil {
		err = tx.Apply(record.Op{Kind: record.Link, Ino: n.Ino, At: at, Exclusive: n.Exclusive})
	}
	if err != nil {
		return Entry{}, err
	}
	return tx.entryAt(n.Dir.Path.Join(n.Name), n.Ino, fold.Shown{At: at})
}

func (tx *Txn) entryAt(p Path, ino Ino, here fold.Shown) (Entry, error) {
	node, err := tx.folded.Node(ino)
	if err != nil {
		return Entry{}, err
	}
	return tx.folded.Derive(p, []fold.Claim{{Node: node, Here: here}}, nil)
}

func checkContent(c objects.Content) error {
	if !c.Valid() {
		return errors.New("the content did not come from a vault")
	}
	return nil
}

// Create makes a file.
func (tx *Txn) Create(n New, c objects.Content) (Entry, error) {
	if err := checkContent(c); err != nil {
		return Entry{}, err
	}
	return tx.create(n, File, "", record.Op{Content: &c})
}

// Mkdir makes a directory.
func (tx *Txn) Mkdir(n New) (Entry, error) { return tx.create(n, Dir, "", record.Op{}) }

// Symlink makes a symbolic link.
func (tx *Txn) Symlink(n New, target string) (Entry, error) {
	if len(target) > record.MaxTarget {
		return Entry{}, refuse(n.Dir.Path.Join(n.Name), syscall.ENAMETOOLONG)
	}
	n.Mode = nil
	return tx.create(n, Symlink, target, record.Op{})
}

// Link gives a file or symlink another name.
func (tx *Txn) Link(n New, e Entry) (Entry, error) {
	if !e.Exists() {
		return Entry{}, notFound(e.Path)
	}
	if e.IsDir() {
		return Entry{}, fault.Precondition.Errorf("%s: a directory cannot have a hard link: %w", e.Path, syscall.EPERM)
	}
	at, err := tx.vacant(n)
	if err != nil {
		return Entry{}, err
	}
	if n, err := tx.folded.Node(e.Ino); err != nil {
		return Entry{}, err
	} else if len(n.Shown) >= maxLinks {
		return Entry{}, fault.Usage.Errorf("%s: a file has at most %d names: %w", e.Path, maxLinks, syscall.EMLINK)
	}
	if err := tx.flatten(e); err != nil {
		return Entry{}, err
	}
	id, err := tx.tree.random()
	if err != nil {
		return Entry{}, err
	}
	here := fold.Shown{Link: record.LinkID(id | 1), At: at}
	if err := tx.Apply(record.Op{Kind: record.Link, Ino: e.Ino, Link: here.Link, At: at, Exclusive: n.Exclusive}); err != nil {
		return Entry{}, err
	}
	return tx.entryAt(n.Dir.Path.Join(n.Name), e.Ino, here)
}

// flatten makes the inode of e hold just what shows, so that a second name shows
// the same and leaves the first as it is.
func (tx *Txn) flatten(e Entry) error {
	b := fold.BasisOf(e)
	c := b.Claims[0]
	// A name that nobody has removed would bring these back into sight.
	removed := slices.DeleteFunc(slices.Clone(c.Bodies), fold.Basis{Bodies: c.Live()}.Has)
	_, plain := fold.Plain(e)
	spansInodes := !plain && len(b.Claims) > 1
	if spansInodes || len(removed) > 0 {
		content, err := tx.Content(tx.ctx, e)
		if err == nil {
			_, err = tx.write(e, record.Op{Content: &content, Supersedes: fold.Versions(removed)}, Attrs{Mtime: e.Mtime})
		}
		if err != nil {
			return err
		}
	} else if _, err := tx.absorb(e); err != nil {
		return err
	}
	if c.Here.Revived { // such a name shows only while the file has no other
		return tx.place(c, record.Op{Kind: record.Link, At: c.Here.At}, nil)
	}
	return nil
}

// MkdirAll returns the directory at p, and makes what is missing on the way.
func (tx *Txn) MkdirAll(p Path) (Entry, error) {
	dir, err := tx.Root()
	for _, name := range p.Names() {
		if err != nil {
			break
		}
		var e Entry
		e, err = tx.Child(dir, name)
		switch {
		case err == nil && !e.Exists():
			e, err = tx.Mkdir(New{Dir: dir, Name: name})
		case err == nil && e.Type == Symlink:
			e, err = tx.Follow(e.Path)
		}
		dir = e
		if err == nil && !dir.IsDir() {
			err = refuse(dir.Path, syscall.ENOTDIR)
		}
	}
	return dir, err
}
