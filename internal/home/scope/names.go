package scope

import (
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
	"example.org/ivy/tree"
)

func (ed *editor) remove(at spot, recursive bool) error {
	if err := ed.checkRemovable(at.Entry); err != nil {
		return err
	}
	if err := ed.spend(0); err != nil {
		return err
	}
	if !recursive || !at.IsDir() {
		return ed.tx.Remove(at.Entry)
	}
	for e, err := range ed.tx.Walk(at.Entry) {
		if err == nil {
			err = ed.checkRemovable(e)
		}
		if err != nil {
			return err
		}
		ed.disputed.Note(e)
	}
	return ed.tx.RemoveAll(at.Entry)
}

// vacate removes all that has a name, and returns the free name.
func (ed *editor) vacate(at spot) (spot, error) {
	err := ed.remove(at, true)
	at.Entry = tree.Entry{}
	return at, err
}

// transfer moves or copies what is at from.
func (ed *editor) transfer(from spot, st step) (none share.Outcome, err error) {
	ed.at = st.to
	to, err := ed.locate(st.to, false, st.Parents)
	if err == nil {
		err = ed.expect(st.to, to.Entry, st.ToVersion)
	}
	switch {
	case err != nil:
		return none, err
	case to.path == from.path || to.Ino == from.Ino && st.Op == share.Move:
		return none, plain{fault.Precondition.Errorf("%s and %s are the same file", st.path, st.to)}
	case from.path.Contains(to.path):
		return none, plain{fault.Usage.Errorf("cannot %s %s into itself: %w", st.Op, st.path, syscall.EINVAL)}
	case to.path.Contains(from.path):
		return none, refuse(st.to, syscall.ENOTEMPTY)
	}
	action := share.Added
	if to.Exists() {
		ed.disputed.Note(to.Entry)
		action = share.Modified
		to, err = ed.makeWay(from.Entry, to, st)
		if err != nil {
			return none, err
		}
	}
	if st.Op == share.Copy {
		e, err := ed.copy(from.Entry, to)
		return outcome(action, e, err)
	}
	if err := ed.checkRemovable(from.Entry); err != nil {
		return none, err
	}
	if _, err := ed.newAt(to, tree.Attrs{}, 0); err != nil {
		return none, err
	}
	if err := ed.tx.Rename(from.Entry, to.dir, to.name); err != nil {
		return none, err
	}
	e, err := ed.tx.Child(to.dir, to.name)
	return outcome(share.Renamed, e, err)
}

// makeWay removes what stands where e is to go, as far as rename(2) would or the step
// allows. A file stays for a file to replace, which keeps the hidden sides of a conflict.
func (ed *editor) makeWay(e tree.Entry, to spot, st step) (spot, error) {
	switch {
	case to.IsDir() && st.Replace && st.Recursive:
	case to.IsDir() && !e.IsDir():
		return to, refuse(to.path, syscall.EISDIR)
	case to.IsDir():
		err := ed.remove(to, false)
		to.Entry = tree.Entry{}
		return to, err
	case e.IsDir() && !st.Replace:
		return to, refuse(to.path, syscall.ENOTDIR)
	case !e.IsDir() && st.Op == share.Move, e.Type == tree.File && to.Type == tree.File:
		return to, nil
	}
	return ed.vacate(to)
}

// copy makes a copy of e, which shares its blocks. What is at the spot is a file, or nothing.
func (ed *editor) copy(e tree.Entry, to spot) (tree.Entry, error) {
	ed.disputed.Note(e)
	mode := e.Mode &^ setID
	if e.Type == tree.File {
		content, err := ed.tx.Content(ed.ctx, e)
		if err != nil {
			return e, err
		}
		put := step{Step: share.Step{Op: share.Put, Mode: &mode}, content: content}
		if _, err := ed.write(to, put); err != nil {
			return e, err
		}
		return ed.tx.Child(to.dir, to.name)
	}
	n, err := ed.newAt(to, tree.Attrs{Mode: &mode}, int64(len(e.Target)))
	if err != nil {
		return e, err
	}
	if e.Type == tree.Symlink {
		n.Mode = nil
		return ed.tx.Symlink(n, e.Target)
	}
	// The transaction changes while the copies are made, so the directory is read first.
	var children []tree.Entry
	for child, err := range ed.tx.List(e) {
		if err != nil {
			return e, err
		}
		children = append(children, child)
	}
	dir, err := ed.tx.Mkdir(n)
	for i := 0; i < len(children) && err == nil; i++ {
		name := children[i].Name()
		_, err = ed.copy(children[i], spot{dir: dir, name: name, path: to.path.Join(name)})
	}
	return dir, err
}
