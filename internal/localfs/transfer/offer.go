package transfer

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"path/filepath"
	"slices"

	"example.org/ivy/internal/localfs/ignore"
	"example.org/ivy/tree"
)

// Edit is one step that brings a path of an [Issuer] in line with the local disk.
type Edit struct {
	// Action is empty for the step that sets a directory's time again, after those in it.
	Action Action
	Path   tree.Path
	Type   tree.Type
	// Old is what the path holds so far.
	Old    tree.Entry
	Attrs  tree.Attrs
	Target string

	dir *item // the one that it is in, or nil for the root
	it  *item
}

// HasBytes reports whether e needs [Offer.Open].
func (e Edit) HasBytes() bool {
	return e.Type == tree.File && (e.Action == Added || e.Action == Changed)
}

// Offer is what it takes to make a path of an [Issuer] equal to a local one.
type Offer struct {
	Edits []Edit
	// Removals counts the paths that go, also those in a directory that is replaced.
	Removals int

	sc     *scanner
	prunes bool
	parent Dir
	// above has the directory of each directory, and nil for that of the root.
	above map[*item]*item
	// open is the directory of the file that was last opened.
	open     Dir
	openItem *item
}

// Offer scans the file or tree at an absolute path by the rules of [Session.Scan], and
// compares it with opts.Previous in s.Issuer. The caller must close the result.
func (s *Session) Offer(ctx context.Context, path string, opts ScanOptions, prune bool) (*Offer, error) {
	parent, name, err := openParent(path)
	if err != nil {
		return nil, err
	}
	sc := &scanner{Session: s, pool: newPool(ctx), ScanOptions: opts, home: s.homeID()}
	o := &Offer{sc: sc, prunes: prune, parent: parent, above: map[*item]*item{}}
	if err := o.plan(path, &item{name: name}); err != nil {
		o.Close()
		return nil, err
	}
	return o, nil
}

// Close releases o.
func (o *Offer) Close() {
	o.sc.fail(nil)
	o.parent.Close()
	if o.openItem != nil {
		o.open.Close()
	}
}

func (o *Offer) plan(path string, root *item) (err error) {
	sc := o.sc
	root.Info, err = o.parent.Stat(root.name)
	if err != nil {
		return err
	}
	if within(o.parent.Path, sc.home) {
		sc.skipItem(o.parent, root, ErrHome)
		return nil
	}
	if root.Type == tree.Dir && sc.Home != "" {
		sc.ofHome = aliasesOfHome(path, sc.Home)
	}
	sc.scan(o.parent, root, place{depth: sc.Target.Depth()})
	if sc.stopped() {
		return sc.cause()
	}
	if err := sc.Issuer.Load(sc.Previous); err != nil {
		return err
	}
	same, err := sc.confirm(sc.ctx, o.findTwins(nil, o.parent, root, sc.Previous))
	if err != nil {
		return err
	}
	for _, t := range same {
		t.it.same = t.it.Unchanged(t.local)
	}
	o.compare(nil, root, sc.Previous, sc.Target, "")
	return sc.cause()
}

// entries returns what a directory of the issuer holds, and nothing for any other entry.
func (o *Offer) entries(dir tree.Entry) (entries []tree.Entry) {
	if !dir.IsDir() {
		return nil
	}
	for e, err := range o.sc.Issuer.List(dir) {
		if err != nil {
			o.sc.fail(err)
			return nil
		}
		entries = append(entries, e)
	}
	return entries
}

func (o *Offer) findTwins(twins []twin, d Dir, it *item, old tree.Entry) []twin {
	if it.skipped || it.Type != old.Type || it.Type == tree.Symlink || o.sc.stopped() {
		return twins
	}
	if it.Type == tree.File {
		if it.Mode != old.Mode {
			it.withheld = ofPath(filepath.Join(d.Path, it.name)).withheld()
		}
		if t, ok := twinOf(o.sc.ctx, d, it, Wanted{old.Path, old.Size}); ok {
			return append(twins, t)
		}
		return twins
	}
	sub, err := d.Sub(it.name)
	if err != nil { // it shows when its files are opened
		return twins
	}
	defer sub.Close()
	for _, e := range o.entries(old) {
		if i, ok := it.find(e.Name()); ok {
			twins = o.findTwins(twins, sub, &it.children[i], e)
		}
	}
	return twins
}

// compare adds the edits for an item in dir, and reports whether they make or replace its name.
func (o *Offer) compare(dir, it *item, old tree.Entry, path tree.Path, rel string) (renamed bool) {
	if it.skipped {
		return false
	}
	e := Edit{Path: path, Type: it.Type, Old: old, Attrs: it.attrs(), dir: dir, it: it}
	if it.Type == tree.Symlink {
		e.Target = it.target
	}
	renamed = it.Type != old.Type || e.Target != old.Target
	if !renamed {
		e.Attrs = it.attrsOver(old)
	}
	switch {
	case !old.Exists():
		e.Action = Added
	case renamed || it.Type == tree.File && !it.same:
		e.Action = Changed
	case it.Type != tree.Dir && !it.sameAttrs(old):
		e.Action = Retouched
	}
	if e.Action != "" {
		o.Edits = append(o.Edits, e)
	}
	if e.HasBytes() {
		o.sc.progress().AddTotal(it.Size)
	}
	if it.Type == tree.Dir {
		o.above[it] = dir
		o.compareDir(e, rel)
	} else {
		o.Removals += o.countBelow(old)
	}
	return renamed
}

func (o *Offer) countBelow(dir tree.Entry) (n int) {
	for _, e := range o.entries(dir) {
		n += 1 + o.countBelow(e)
	}
	return n
}

func (o *Offer) compareDir(e Edit, rel string) {
	it, touched := e.it, false
	olds := map[string]tree.Entry{}
	for _, old := range o.entries(e.Old) {
		olds[old.Name()] = old
	}
	if o.prunes && !it.shut {
		touched, _ = o.prune(e.Old, rel, it.rules, it.has)
	}
	for i := range it.children {
		child := &it.children[i]
		touched = o.compare(it, child, olds[child.name], e.Path.Join(child.name), join(rel, child.name)) || touched
	}
	switch {
	case touched:
		e.Action = ""
	case e.Action == "" && !it.sameAttrs(e.Old):
		e.Action = Retouched
	default:
		return
	}
	o.Edits = append(o.Edits, e)
}

// prune is [applier.removeEntries] for an issuer.
func (o *Offer) prune(dir tree.Entry, rel string, rules *ignore.Rules, keep func(string) bool) (removed, left bool) {
	for _, e := range slices.Backward(o.entries(dir)) {
		if keep != nil && keep(e.Name()) {
			continue
		}
		here := join(rel, e.Name())
		stays := o.sc.ScanOptions.Exclude.Match(here, e.IsDir()) || rules.Match(here, e.IsDir())
		if !stays {
			_, stays = o.prune(e, here, rules, nil)
		}
		if !stays {
			o.Edits = append(o.Edits, Edit{Action: Removed, Path: e.Path, Type: e.Type, Old: e})
			o.Removals++
		}
		removed, left = removed || !stays, left || stays
	}
	return removed, left
}

// Open returns the bytes for an edit, and gives it the attributes of that very version.
// They are nil if the file has to be left out: see [Session.Skips].
func (o *Offer) Open(e *Edit) io.ReadCloser {
	d, err := o.enter(e.dir)
	var r io.ReadCloser
	if err == nil {
		r, e.it.Info, err = o.sc.openSteady(o.sc.ctx, d, e.it.name)
	}
	if errors.Is(err, fs.ErrNotExist) {
		err = ErrVanished
	}
	if err != nil {
		o.sc.skip(filepath.Join(o.localPath(e.dir), e.it.name), err)
		return nil
	}
	e.Attrs = e.it.attrs()
	if e.Old.Type == tree.File {
		e.Attrs = e.it.attrsOver(e.Old)
	}
	return r
}

func (o *Offer) localPath(dir *item) string {
	if dir == nil {
		return o.parent.Path
	}
	return filepath.Join(o.localPath(o.above[dir]), dir.name)
}

// enter opens a directory one name at a time, so that it follows no symlink.
func (o *Offer) enter(dir *item) (Dir, error) {
	switch dir {
	case nil:
		return o.parent, nil
	case o.openItem:
		return o.open, nil
	}
	parent, err := o.enter(o.above[dir])
	if err != nil {
		return parent, err
	}
	d, err := parent.Sub(dir.name)
	if err != nil {
		return d, err
	}
	if o.openItem != nil {
		o.open.Close()
	}
	o.open, o.openItem = d, dir
	return d, nil
}
