package scope

import (
	"syscall"
	"time"

	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/internal/share"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// setID are the bits that a stranger never sets or keeps on a file. Their write is the
// issuer's record, so the issuer's own disk would obey them.
const setID = 0o6000

func (ed *editor) attrs(st step) (attrs tree.Attrs) {
	if st.Mtime != nil {
		attrs.Mtime = time.Unix(0, *st.Mtime)
	}
	attrs.Mode = st.Mode
	if st.Mode != nil && ed.confined {
		attrs.Mode = new(*st.Mode &^ setID)
	}
	return attrs
}

func outcome(action share.Action, e tree.Entry, err error) (share.Outcome, error) {
	if err != nil {
		return share.Outcome{}, err
	}
	return share.Outcome{Action: action, Version: share.Version(e.Version())}, nil
}

// clear makes way for an entry of a type, as far as the step allows. The action is what
// making that entry then amounts to.
func (ed *editor) clear(at spot, typ tree.Type, st step) (spot, share.Action, error) {
	switch {
	case !at.Exists():
		return at, share.Added, nil
	case at.Type == typ:
		return at, share.Modified, nil
	case at.IsDir() && (!st.Replace || !st.Recursive):
		return at, "", refuse(at.path, syscall.EISDIR)
	case !st.Replace:
		return at, "", refuse(at.path, syscall.EEXIST)
	}
	at, err := ed.vacate(at)
	return at, share.Modified, err
}

func (ed *editor) write(at spot, st step) (share.Outcome, error) {
	at, action, err := ed.clear(at, tree.File, st)
	if err != nil {
		return share.Outcome{}, err
	}
	attrs := ed.attrs(st)
	if !at.Exists() {
		e, err := ed.create(at, st, attrs)
		return outcome(action, e, err)
	}
	same := st.content.Size == 0
	if st.Op == share.Put {
		same, err = transfer.Holds(ed.ctx, ed.tx.State, at.Entry, st.content)
	}
	if err != nil {
		return share.Outcome{}, err
	}
	if same {
		return ed.retouch(at, attrs)
	}
	e, err := ed.detach(at, st.content.Size)
	if err != nil {
		return share.Outcome{}, err
	}
	if ed.confined && attrs.Mode == nil && e.Mode&setID != 0 {
		attrs.Mode = new(e.Mode &^ setID)
	}
	if st.Op == share.Append {
		e, err = ed.tx.Append(e, st.content, attrs)
	} else {
		e, err = ed.tx.Write(e, st.content, attrs)
	}
	return outcome(action, e, err)
}

func (ed *editor) create(at spot, st step, attrs tree.Attrs) (tree.Entry, error) {
	n, err := ed.newAt(at, attrs, st.content.Size)
	if err != nil {
		return tree.Entry{}, err
	}
	n.Exclusive = st.exclusive()
	if st.Op == share.Append {
		return ed.tx.CreateAppending(n, st.content)
	}
	return ed.tx.Create(n, st.content)
}

// detach is called before an entry is changed, by size bytes. If it also has a name outside
// the scope, the name inside gets a copy, which is returned.
func (ed *editor) detach(at spot, size int64) (tree.Entry, error) {
	e := at.Entry
	if err := ed.spend(size); err != nil {
		return e, err
	}
	shared, err := ed.hasNameOutside(e)
	if err != nil || !shared {
		return e, err
	}
	if e.Conflict {
		return e, ed.checkRemovable(e)
	}
	var content objects.Content
	if e.Type == tree.File {
		content, err = ed.tx.Content(ed.ctx, e)
	}
	if err == nil {
		err = ed.tx.Displace(e)
	}
	if err != nil {
		return e, err
	}
	n := tree.New{Dir: at.dir, Name: at.name, Beside: true}
	n.Attrs = tree.Attrs{Mode: new(e.Mode &^ setID), Owner: e.Owner, Mtime: e.Mtime}
	if e.Type == tree.Symlink {
		return ed.tx.Symlink(n, e.Target)
	}
	return ed.tx.Create(n, content)
}

func (ed *editor) hasNameOutside(e tree.Entry) (bool, error) {
	if !ed.confined || e.IsDir() || e.Nlink <= 1 && !e.Conflict {
		return false, nil
	}
	names, err := ed.tx.Find(e.Ino)
	for _, name := range names {
		if _, inside := ed.inner(name.Path); !inside {
			return true, nil
		}
	}
	return false, err
}

func (ed *editor) retouch(at spot, attrs tree.Attrs) (share.Outcome, error) {
	sameMode := attrs.Mode == nil || at.Type == tree.Symlink || *attrs.Mode == at.Mode
	if sameMode && (attrs.Mtime.IsZero() || attrs.Mtime.Equal(at.Mtime)) {
		return outcome("", at.Entry, nil)
	}
	e, err := ed.detach(at, 0)
	if err == nil {
		e, err = ed.tx.SetAttrs(e, attrs)
	}
	return outcome(share.Retouched, e, err)
}

func (ed *editor) mkdir(at spot, st step) (share.Outcome, error) {
	if at.Exists() && st.exclusive() {
		return share.Outcome{}, refuse(st.path, syscall.EEXIST)
	}
	at, action, err := ed.clear(at, tree.Dir, st)
	switch {
	case err != nil:
		return share.Outcome{}, err
	case at.path == "/" && !at.Exists():
		return share.Outcome{}, ed.checkRemovable(at.Entry)
	case at.Exists() && st.Replace:
		return ed.retouch(at, ed.attrs(st))
	case at.Exists():
		return outcome("", at.Entry, nil)
	}
	n, err := ed.newAt(at, ed.attrs(st), 0)
	if err != nil {
		return share.Outcome{}, err
	}
	n.Exclusive = st.exclusive()
	e, err := ed.tx.Mkdir(n)
	return outcome(action, e, err)
}

func (ed *editor) symlink(at spot, st step) (share.Outcome, error) {
	at, action, err := ed.clear(at, tree.Symlink, st)
	switch {
	case err != nil:
	case at.path == "/":
		err = ed.checkRemovable(at.Entry)
	case at.Exists() && !st.Replace:
		err = refuse(st.path, syscall.EEXIST)
	case at.Exists() && at.Target == st.Target:
		return ed.retouch(at, ed.attrs(st))
	case at.Exists():
		at, err = ed.vacate(at)
	}
	if err != nil {
		return share.Outcome{}, err
	}
	n, err := ed.newAt(at, tree.Attrs{Mtime: ed.attrs(st).Mtime}, int64(len(st.Target)))
	if err != nil {
		return share.Outcome{}, err
	}
	n.Exclusive = st.exclusive()
	e, err := ed.tx.Symlink(n, st.Target)
	return outcome(action, e, err)
}
